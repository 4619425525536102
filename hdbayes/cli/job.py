"""From flags to a study and an estimator, for ``cv`` and ``fit``."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.utils import get_tags

from hdbayes.cli.console import Console
from hdbayes.cli.estimator import all_options, configure, design_options, given_options, n_jobs
from hdbayes.cli.flags import NONE, decision_rule, reading_options, split_names
from hdbayes.cli.options import Aiming, Computing, Deciding, Modelling, Reading
from hdbayes.core.columns import in_memory
from hdbayes.core.errors import InputError, import_extra, listing
from hdbayes.data import Study, join_studies, read_study
from hdbayes.data.inputs.cluster import on_dask
from hdbayes.data.inputs.joining import JOINED
from hdbayes.data.studies.sequences import read_windows
from hdbayes.evaluation.analyses.learning import LearningCurve, learning_curve
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.results import Validation
from hdbayes.evaluation.validation import cross_validate
from hdbayes.models.families import FAMILIES
from hdbayes.outcomes import Classes, Continuous, Ordered, Outcome, Survival, kind_of

_TASKS = {kind.task: outcome for outcome, kind in KINDS.items()}
_HISTORY = 5
_FEW_FEATURES = 1000
_CONNECTION_SECONDS = 10


@dataclass(frozen=True)
class Job:
    """A study, the model to fit to it, and the options of `cross_validate` that the user gave."""

    study: Study
    model: Any
    rule: DecisionRule
    design: dict[str, Any]
    options: dict[str, Any]

    @property
    def needs_folds(self) -> bool:
        """Whether a size or a cutoff is to be chosen."""
        return (self.options["k"], self.rule.sensitivity, self.rule.specificity) != (None,) * 3

    def cross_validate(self, **options: Any) -> Validation:
        study, options = self.study, self.rule._asdict() | self.design | self.options | options
        return cross_validate(self.model, study, study.y, **options)

    def learning_curve(self, size: int | None, **options: Any) -> LearningCurve:
        """At that size of panel, or else at the model's own."""
        model = self.model if size is None else clone(self.model).set_params(k=size)
        options |= {name: value for name, value in self.options.items() if name != "k"}
        return learning_curve(model, self.study, self.study.y, **self.design, **options)

    def fit(self) -> Any:
        study, decision = self.study, None
        if issubclass(self.model.kind, Classes):  # A misspelt class should not cost a fit.
            outcome: Any = self.model.kind.of(study.y, len(study.samples))
            decision = self.rule.for_classes(outcome.classes, outcome.sizes)
        else:
            self.rule.refuse()
        model = self.model.fit(study, study.y, **self.design)
        return model.with_fit(model.fitted._replace(decision=decision))


def inputs_of(
    files: list[Path], reading: Reading, modelling: Modelling, deciding: Deciding
) -> list[Path | None]:
    """The files that a job reads."""
    lists = [modelling.feature_groups, modelling.candidates, deciding.loss]
    return [*files, reading.labels, reading.annotation, *lists]


def prepare(
    files: list[Path],
    reading: Reading,
    modelling: Modelling,
    aiming: Aiming,
    deciding: Deciding,
    computing: Computing,
    console: Console,
) -> Job:
    """Read the study, say what was read, and build the estimator."""
    console.seed, rule = modelling.seed, decision_rule(deciding, aiming)
    if modelling.reference is not None:
        modelling = replace(modelling, model=modelling.model or KINDS[Continuous].family)
    name, study, model = _choose(files, reading, modelling, console)
    console.note(f"Read {study}")
    options, sizes = all_options(modelling, model, study, console)
    configure(
        model,
        name,
        options | ({"ordered": True} if modelling.ordered else {}),
        modelling.seed,
        computing,
    )
    unscreened = model.get_params().get("n_candidates", 0) is None
    if unscreened and study.X.shape[1] < _FEW_FEATURES:
        console.note(
            "Were these features already chosen using the labels? If so, give --n-candidates: "
            "the correction knows only the features that it is shown."
        )
    if not model.traits.selects:
        study = replace(study, X=in_memory(study.X))
    elif computing.scheduler is not None:
        study = replace(study, X=on_dask(study))
    options = {"k": sizes, "n_jobs": n_jobs(computing), "progress": not computing.quiet}
    design = design_options(modelling, study)
    return Job(study, model, rule, design, options | {"random_state": modelling.seed})


def _choose(
    files: list[Path], reading: Reading, modelling: Modelling, console: Console
) -> tuple[str, Study, Any]:
    """The family, the study as it needs it read, and its estimator for the study's outcome."""
    wanted = Survival if reading.time or reading.event else _TASKS.get(modelling.task or "")
    wanted = Ordered if modelling.ordered else wanted
    name = modelling.model or KINDS[wanted or Classes].family
    study, model = _read(files, reading, modelling, name, Classes if wanted is Ordered else wanted)
    if wanted is Ordered:
        study = replace(study, y=_in_order(study.y, split_names(modelling.ordered)))
    if not (modelling.model or wanted) and model.kind is Continuous:
        name = KINDS[Continuous].family
        console.note(
            f"The label is a number, so the model is --model {name}. If its numbers stand for "
            "classes, give --task classification."
        )
    return name, study, model


def _read(
    files: list[Path],
    reading: Reading,
    modelling: Modelling,
    name: str,
    wanted: type[Outcome] | None,
) -> tuple[Study, Any]:
    names = [name] if modelling.model else [KINDS[Continuous].family, name]
    models = {m.kind: m for m in (cls() for each in names for cls in FAMILIES[each].classes())}
    if wanted is not None and wanted not in models:
        raise InputError(
            f"--model {name} does no {KINDS[wanted].task}. Try --model {KINDS[wanted].family}."
        )
    # Survival is asked for by its own flags, and never read from a label.
    possible = [models[wanted]] if wanted else [m for k, m in models.items() if k is not Survival]
    traits = possible[0].traits
    if files[1:] and not traits.selects:
        raise InputError(f"--model {name} cannot allow for batches, so it takes one file.")
    if traits.sequences and reading.label is None:
        if reading != Reading(encoding=reading.encoding) or modelling.groups or modelling.task:
            raise InputError(
                f"Without --label, --model {name} reads text or FASTA, and of the flags for tables "
                "takes only --encoding."
            )
        order = given_options(modelling).get("order", _HISTORY)
        return read_windows(files[0], order, encoding=reading.encoding), models[Classes]
    batch = [] if modelling.batch in (None, NONE, *[JOINED] * len(files[1:])) else [modelling.batch]
    study = _read_all(
        files,
        groups=None if modelling.groups == NONE else modelling.groups,
        covariates=list(dict.fromkeys([*split_names(modelling.covariates), *batch])),
        total_column=modelling.total_column,
        target=wanted.target if wanted else _target(possible),
        categorical=traits.categorical,
        **reading_options(reading),
    )
    if study.y is None:
        known = f" The file has {listing(study.fields, 10)}." * bool(study.fields)
        raise InputError(f"Name the column that holds the label, with --label.{known}")
    if kind_of(study.y) not in models:
        raise InputError(
            f"The label looks continuous, and --model {name} needs classes. Leave --model out; or, "
            "if its numbers stand for classes, give --task classification."
        )
    return study, models[kind_of(study.y)]


def _read_all(files: list[Path], annotation: Path | None, **options: Any) -> Study:
    """One annotation serves them all, so it need not know every file's platform."""
    studies, faults = [], []
    for file in files:
        try:
            studies.append(read_study(file, annotation=annotation, **options))
        except InputError as fault:
            faults.append(fault)
            if annotation is None or len(faults) == len(files):
                raise
            studies.append(read_study(file, **options))
    return join_studies(studies)


def _in_order(labels: Any, order: list[str]) -> Any:
    if len(set(order)) < len(order) or not set(labels) <= set(order):
        raise InputError(
            f"--ordered must list each class once: {listing(sorted(set(labels)), 12)}."
        )
    return pd.Categorical(labels, order, ordered=True)


def _target(models: list[Any]) -> str:
    """What the reader should take the label for, given the estimators that could fit it."""
    if len(models) == 1 and models[0].kind is not Classes:
        return models[0].kind.target
    tags = [get_tags(model).classifier_tags for model in models]
    binary = len(models) > 1 and not all(each.multi_class for each in tags if each)
    return "binary" if binary else "auto"


@contextmanager
def resources(computing: Computing) -> Iterator[None]:
    """Connect to the cluster and turn on checkpoints, if the user asked for them."""
    with ExitStack() as stack:
        if computing.checkpoint is not None:
            from hdbayes.kernels import checkpoints

            stack.enter_context(checkpoints(computing.checkpoint))
        if computing.scheduler is not None:
            from joblib import parallel_config

            stack.enter_context(_connect(computing.scheduler))
            stack.enter_context(parallel_config("dask"))
        yield


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", extra="dask", purpose="Running on a cluster")
    try:
        return distributed.Client(address, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, as in tcp://host:8786."
        ) from error
