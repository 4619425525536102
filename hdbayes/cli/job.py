"""From flags to a study and an estimator, for ``cv`` and ``fit``."""

import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from sklearn.utils import get_tags

from hdbayes.cli.console import Console
from hdbayes.cli.options import Computing, Modelling, Reading
from hdbayes.core.columns import in_memory
from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.core.lazy import import_extra
from hdbayes.core.types import Data
from hdbayes.data import Study, read_study
from hdbayes.data.inputs.cluster import on_dask
from hdbayes.data.studies.side_tables import read_feature_groups
from hdbayes.data.studies.windowed import read_windows
from hdbayes.models.families import FAMILIES
from hdbayes.models.protocol import outcome_of, traits_of
from hdbayes.models.transformed import TransformedModel
from hdbayes.outcomes import Classes, Continuous, kind_of

_TASKS = {"classification": Classes, "regression": Continuous}
_SHARED_NAMES = (
    "threshold",
    "n_candidates",
    "order",
    "prior",
    "engine",
    "num_warmup",
    "num_samples",
    "num_chains",
)
_HISTORY = 5
_FEW_FEATURES = 1000
_CONNECTION_SECONDS = 10


@dataclass(frozen=True)
class Job:
    """A study, the model to fit to it, and the panel sizes to choose among, if several."""

    study: Study
    X: Data
    model: Any
    sizes: list[int] | None


def prepare(
    file: Path, reading: Reading, modelling: Modelling, computing: Computing, console: Console
) -> Job:
    """Read the study, say what was read, and build the estimator."""
    candidates = {outcome_of(cls()): cls() for cls in FAMILIES[modelling.model].classes()}
    if modelling.task is not None:
        if (kind := _TASKS[modelling.task]) not in candidates:
            raise InputError(f"--model {modelling.model} does no {modelling.task}.")
        candidates = {kind: candidates[kind]}
    options, sizes = _options(modelling, next(iter(candidates.values())))
    study = _read(file, reading, modelling, options, list(candidates.values()))
    console.note(f"Read {study}")
    assert study.y is not None
    model = candidates[kind_of(study.y)]
    _configure(model, modelling.model, options, modelling.seed, computing)
    if model.get_params().get("n_candidates", 0) is None and study.X.shape[1] < _FEW_FEATURES:
        console.note(
            "Were these features already chosen using the labels? If so, give --n-candidates: "
            "the correction knows only the features that it is shown."
        )
    if modelling.transform is not None:
        model = TransformedModel(model, modelling.transform, floor=modelling.floor)
    elif modelling.floor is not None:
        raise InputError("--floor needs a logarithm: add --transform log2.")
    if not (selects := traits_of(model).selects):
        study = replace(study, X=in_memory(study.X))
    X = on_dask(study) if computing.scheduler is not None and selects else study.X
    return Job(study, X, model, sizes)


def reading_options(reading: Reading) -> dict[str, Any]:
    """The flags as `read_study`'s keyword arguments."""
    ignored = [name.strip() for names in reading.ignore or [] for name in names.split(",")]
    return asdict(reading) | {"ignore": ignored, "drop_classes": reading.drop_classes or ()}


def _read(
    file: Path, reading: Reading, modelling: Modelling, options: dict[str, Any], models: list[Any]
) -> Study:
    traits = traits_of(models[0])
    if traits.sequences and reading.label is None:
        if reading != Reading(encoding=reading.encoding) or modelling.groups or modelling.task:
            raise InputError(
                f"Without --label, --model {modelling.model} reads text or FASTA, and of the flags "
                "for tables takes only --encoding."
            )
        return read_windows(file, options.get("order", _HISTORY), encoding=reading.encoding)
    study = read_study(
        file,
        groups=modelling.groups,
        target=_target(models),
        categorical=traits.categorical,
        check_scale=modelling.transform is None and traits.log_scale,
        **reading_options(reading),
    )
    if study.y is None:
        known = f" The file has {listing(study.fields, 10)}." * bool(study.fields)
        raise InputError(f"Name the column that holds the label, with --label.{known}")
    return study


def _target(models: list[Any]) -> str:
    """What the reader should take the label for, given the estimators that could fit it."""
    if len(models) == 1:
        return outcome_of(models[0]).target
    tags = [get_tags(model).classifier_tags for model in models]
    return "auto" if all(each.multi_class for each in tags if each) else "binary"


def _options(modelling: Modelling, model: Any) -> tuple[dict[str, Any], list[int] | None]:
    """The estimator's options that the user gave, and several panel sizes if they gave those."""
    options = {name: getattr(modelling, name) for name in _SHARED_NAMES}
    options = {name: value for name, value in options.items() if value is not None}
    if modelling.binarize is not None:
        options["binarize"] = parse_value(modelling.binarize)
    if modelling.feature_groups is not None:
        if "groups" not in model.get_params():
            raise InputError("--feature-groups is for --model spike-slab.")
        options["groups"] = read_feature_groups(modelling.feature_groups)
    sizes = None if modelling.k is None else _parse_sizes(modelling.k)
    if modelling.k is not None:
        options["k"] = max(sizes) if sizes else None
    for assignment in modelling.set or []:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}.")
        options[name.strip().replace("-", "_")] = parse_value(value.strip())
    return options, sizes if sizes and len(sizes) > 1 else None


def _parse_sizes(text: str) -> list[int] | None:
    if text.lower() in ("all", "none"):
        return None
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isascii() and part.isdigit() and int(part) > 0 for part in parts):
        raise InputError(
            "--k must be a whole number of at least 1, a list such as 5,10,20, or 'all', "
            f"not {text!r}."
        )
    return sorted(set(map(int, parts)))


def parse_value(text: str) -> Any:
    """A flag's text as the value that TOML would read, or else as text.

    >>> [parse_value(text) for text in ("3", "inf", "False", "none", "top")]
    [3, inf, False, None, 'top']
    """
    if text.lower() in ("none", "true", "false"):
        return {"none": None, "true": True, "false": False}[text.lower()]
    try:
        return tomllib.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _configure(
    model: Any, name: str, options: dict[str, Any], seed: int, computing: Computing
) -> None:
    known = model.get_params()
    for option in options.keys() - known.keys():
        raise InputError(
            f"--model {name} has no option {option!r}.{suggestion(option, known)} It has "
            f"{', '.join(known)}."
        )
    common = {"random_state": seed, "progress": not computing.quiet, "n_jobs": n_jobs(computing)}
    model.set_params(**{option: v for option, v in common.items() if option in known} | options)


def n_jobs(computing: Computing) -> int | None:
    """The tasks to run at once: on a cluster, as many as it has room for."""
    if computing.n_jobs == 0:
        raise InputError("--n-jobs must be at least 1, or -1 for one on each core.")
    return computing.n_jobs or (None if computing.scheduler is None else -1)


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
