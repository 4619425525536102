"""`cross_validate`: honest scores, with every choice made inside the folds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.features import in_common_form
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_integer, check_seed
from hdbayes.core.parallel import parallel_map
from hdbayes.core.progress import progress_bar
from hdbayes.core.targets import is_measured
from hdbayes.core.types import Data, Seed
from hdbayes.data.design.batches import FEWEST_BATCHES, require_overlap
from hdbayes.data.design.preparing import with_batches
from hdbayes.data.studies.study import sample_ids
from hdbayes.evaluation.analyses.features import tabulate_features
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.cutoffs import Aim
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.folds import FoldTask
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.splits import Plan, by_sample, gather, overlap_gap
from hdbayes.models.decision import Decision
from hdbayes.models.families import FAMILIES
from hdbayes.models.inputs.annotations import annotate_table, annotations_in
from hdbayes.models.inputs.covariates import can_learn_from, complete_rows
from hdbayes.models.protocol import as_model
from hdbayes.models.state import Promise
from hdbayes.outcomes import Classes, Continuous, Outcome, Survival


def cross_validate(
    model: Any,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    transform: Any = "auto",
    keep: Any = None,
    folds: int | str = DEFAULT_FOLDS,
    repeats: int = 1,
    k: Sequence[int] | None = None,
    positive: Any = None,
    sensitivity: float | None = None,
    specificity: float | None = None,
    priors: Mapping[Any, float] | None = None,
    loss: Any = None,
    no_call_below: float | None = None,
    compare: bool = True,
    refit: bool = True,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Any:
    """Score a model on held-out samples, repeating every step of its fit in each fold.

    A sample's fold is its rank within its class, modulo `folds`. Windows of a sequence go in
    contiguous blocks instead, and those that overlap a block are left out of its training.
    A model that keeps a panel reads the data for all folds together.

    Parameters
    ----------
    model : estimator
        Any hdbayes estimator, or any scikit-learn classifier with ``predict_proba``.
    X, y : array-like
        As the model's ``fit`` takes them.
    groups : array-like or False, optional
        Samples that belong together. Neither outer nor inner folds separate them. By default they
        are found from the study's columns, ids and values.
    transform, keep : optional
        As in the model's ``fit``.
    folds : int, "loo" or "batch"
        The number of folds; "loo" to leave out one sample (or one group) at a time; or "batch" to
        leave out one of the model's batches, which is then aligned as by `align`.
    repeats : int
        Repeats after the first shuffle the samples. Scores are averaged over repeats.
    k : sequence of int, optional
        Panel sizes to compare. Each fold then chooses its own by an inner cross-validation, so
        the overall score is nested.
    positive : class, optional
        The class that sensitivity and the other scores of calls refer to. Of two, by default the
        disease (or 1, yes, true) if the names tell, and otherwise the rarer.
    sensitivity, specificity : float, optional
        Call by a cutoff that aims at this. Each fold sets its own by an inner cross-validation.
    priors, loss, no_call_below : optional
        As in `decide`. The calls of the whole rule are scored, and the refitted model carries it.
    compare : bool
        For a model that keeps a panel, also score its rivals: a model of all the features, the
        covariates alone and the panel alone; for classes, the uncorrected model and shrunken
        centroids too.
    refit : bool
        Also fit the model to all samples.
    random_state : int, RandomState or None
        Seeds the shuffles.
    n_jobs : int, optional
        Folds to fit at once, through joblib.
    progress : bool
        Show a bar if the work is long.

    Returns
    -------
    ClassifierValidation, RegressorValidation or SurvivalValidation

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> result = cross_validate(GaussianClassifier(k=10), study.X, study.y)
    >>> result.has_signal, result.scores["error"] < 0.1
    (True, True)
    """
    X = in_common_form(X)
    sizes, samples, model = _sizes(model, k), sample_ids(X), as_model(model)
    data = model.prepare(X, y, groups, transform, keep)
    if folds == "batch":
        data = with_batches(data, data.idle_batches, None)
    outcome, n_samples = data.outcome, len(data.outcome)
    rule = DecisionRule(priors, loss, no_call_below, positive, sensitivity, specificity)
    decision, aim = _rule_for(outcome, rule)
    batches, gap = None if data.batches is None else data.batches.codes, overlap_gap(model, data.X)
    plan = Plan(folds, repeats, check_seed(random_state), data.groups, gap, batches)
    by_batch = folds == "batch" and data.design.n_batches > FEWEST_BATCHES
    inner_plan = replace(plan, folds=folds if by_batch else DEFAULT_FOLDS, repeats=1)
    splits = plan.splits(outcome.strata)
    everyone, outer = np.ones(n_samples, bool), [split.train for split in splits]
    for split in splits:
        if data.batches and not np.isin(data.batches.codes, data.batches.codes[split.train]).all():
            require_overlap(data.batches, outcome, split.train)
    choosing = outer if FoldTask.needs_inner_folds(sizes, aim) else []
    inner = [split.train for rows in choosing for split in inner_plan.splits(outcome.strata, rows)]
    complete = complete_rows(data.covariates) if compare else None
    gapless = [] if complete is None else [rows & complete for rows in outer]
    gapless = gapless if all(can_learn_from(data, rows) for rows in gapless) else []
    refitter = model.refitter(data, [everyone, *outer, *inner, *gapless], sizes, compare)
    outcome.check_folds(outer)

    done, judges = [], complete if gapless else None
    task = FoldTask(
        refitter, outcome, sizes, inner_plan, compare, decision, aim, judges, data.batches
    )
    with progress_bar(len(splits), "Validating", show=progress, unit=" folds") as bar:
        for fold in parallel_map(task, splits, n_jobs):
            done.append(fold)
            bar.update()
    assessment = Assessment(
        outcome,
        gather(splits, [fold.predictions for fold in done]),
        plan.describe(stratified=bool(outcome.strata.any())),
        data.groups,
        plan.seed,
        by_size=gather(splits, [fold.by_size for fold in done]) if len(sizes) > 1 else {},
        panels=tuple(fold.panel for fold in done if fold.panel is not None),
        notes=getattr(refitter, "notes", ()) if compare else (),
        group_names=data.group_names,
        design=data.design,
        batches=data.batches,
        transform=data.transform,
        complete=complete,
        without_gaps=gather(splits, [fold.without_gaps for fold in done]),
        folds=by_sample(splits, [np.array(split.fold) for split in splits]),
        calls=None if decision is None else by_sample(splits, [fold.calls for fold in done]),
    )
    size = assessment.suggested_size or sizes[0]
    if decision is not None and aim is not None and isinstance(outcome, Classes):
        held_out = assessment.by_size.get(size or 0, assessment.predictions[MODEL])
        decision = aim.fix(decision, held_out.mean(axis=0), outcome)
    assessment = replace(assessment, decision=decision)
    samples = np.arange(n_samples) if samples is None else samples
    if not refit:
        return KINDS[type(outcome)].results(assessment, samples, None, {})
    fitted = refitter.fit(everyone, size)
    options = {"k": size} if model.traits.selects else {}
    values = refitter.inputs(fitted, everyone) if model.traits.selects else None
    fit = model.completed(as_model(fitted).fitted, data).annotated(X)
    scores = KINDS[type(outcome)].results(assessment, samples, None, {}).scores
    promise = Promise.of(
        assessment.scheme, outcome, assessment.predictions[MODEL].mean(axis=0), scores
    )
    fitted = model.with_fit(fit._replace(decision=decision, promise=promise), **options)
    rivals = refitter.rivals(everyone, size) if compare else {}
    return KINDS[type(outcome)].results(
        assessment, samples, fitted, rivals, values, data, annotations_in(X)
    )


def feature_table(
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    covariates: Sequence[str | int] | None = None,
    batch: Any = None,
    transform: Any = "auto",
    keep: Any = None,
    positive: Any = None,
) -> pd.DataFrame:
    """Test every feature on its own, under the design that `cross_validate` would find.

    Classes and numbers are tested by least squares, as by R's ``lm``, and survival by Cox's score
    test. Data on disk are read in blocks.

    Parameters
    ----------
    X, y : array-like
        As a model's ``fit`` takes them. Floats are a response, unless they have only two values.
    groups, transform, keep : optional
        As in `cross_validate`. Where the outcome varies within groups, as in pairs, samples are
        compared within them.
    covariates : list of str or int, optional
        Columns to adjust for.
    batch : str, int or False, optional
        The column of batches, as on the estimators. By default it is found.
    positive : class, optional
        The class to compare with the rest. More than two classes otherwise get one F test, and the
        effect of the class that stands out most.

    Returns
    -------
    DataFrame
        A row for each ``feature``, by rising p and indexed by its position: the ``effect`` with
        its 95% interval from ``low`` to ``high``, its t or z ``statistic``, ``p``, Benjamini and
        Hochberg's ``q``, and the ``samples`` that have a value.

    Examples
    --------
    >>> from hdbayes import load_srbct
    >>> study = load_srbct()
    >>> table = feature_table(study.X, study.y, positive="EWS")
    >>> len(table), bool(table["q"].iloc[0] < 1e-6)
    (2308, True)
    """
    kind = _kind_in(y)
    models = (
        each(covariates=covariates, batch=batch) for each in FAMILIES[KINDS[kind].family].classes()
    )
    model = next(each for each in models if each.kind is kind)
    data = model.prepare(in_common_form(X), y, groups, transform, keep)
    decision, _ = _rule_for(data.outcome, DecisionRule(positive=positive))
    table = tabulate_features(data, decision and decision.positive).table
    return annotate_table(table, annotations_in(X))


def _kind_in(y: Data) -> type[Outcome]:
    values = np.asarray(y)
    if isinstance(y, Mapping | pd.DataFrame) or values.dtype.names:
        return Survival
    if values.dtype.kind not in "iuf" or str(getattr(y, "dtype", "")) == "category":
        return Classes
    is_float = values.dtype.kind == "f" and len(np.unique(values)) > 2
    return Continuous if is_float or is_measured(values) else Classes


def _rule_for(outcome: Outcome, rule: DecisionRule) -> tuple[Decision | None, Aim | None]:
    if isinstance(outcome, Classes):
        decision = rule.for_classes(outcome.classes, outcome.sizes)
        return decision, rule.aim(decision, outcome.classes)
    rule.refuse()
    return None, None


def _sizes(model: Any, k: Sequence[int] | None) -> tuple[int | None, ...]:
    if k is None:
        return (model.k if as_model(model).traits.selects else None,)
    if not as_model(model).traits.selects:
        raise InputError(f"k applies to models that keep a panel, not to {type(model).__name__}.")
    sizes = sorted({check_integer("k", size) for size in np.atleast_1d(k).tolist()})
    if not sizes:
        raise InputError("k must list at least one panel size.")
    return tuple(sizes)
