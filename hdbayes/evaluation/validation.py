"""`cross_validate`: honest scores, with every choice made inside the folds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hdbayes.core.errors import InputError
from hdbayes.core.features import in_common_form
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_integer, check_seed
from hdbayes.core.parallel import parallel_map
from hdbayes.core.progress import progress_bar
from hdbayes.core.targets import encode_groups
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.inputs.checks import check_samples
from hdbayes.evaluation.assessment import Assessment
from hdbayes.evaluation.folds import FoldTask
from hdbayes.evaluation.results import RESULTS
from hdbayes.evaluation.splits import Plan, Split, overlap_gap
from hdbayes.models.covariates import check_covariates, sample_ids
from hdbayes.models.protocol import (
    outcome_of,
    peel_transform,
    refitter_for,
    training_inputs,
    traits_of,
)
from hdbayes.outcomes import Dataset


def cross_validate(
    model: Any,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    folds: int | str = DEFAULT_FOLDS,
    repeats: int = 1,
    k: Sequence[int] | None = None,
    compare: bool = True,
    refit: bool = True,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Any:
    """Score a model on held-out samples, repeating every step of its fit in each fold.

    A sample's fold is its rank within its class, modulo `folds`. Windows of a sequence go in
    contiguous blocks instead, and those that overlap a block are left out of its training.
    A screened classifier reads the data once, for all folds together.

    Parameters
    ----------
    model : estimator
        Any hdbayes estimator, or any scikit-learn classifier with ``predict_proba``.
    X, y : array-like
        As the model's ``fit`` takes them.
    groups : array-like, optional
        Samples that belong together. Neither outer nor inner folds separate them.
    folds : int or "loo"
        The number of folds, or "loo" to leave out one sample (or one group) at a time.
    repeats : int
        Repeats after the first shuffle the samples. Scores are averaged over repeats.
    k : sequence of int, optional
        Panel sizes to compare. Each fold then chooses its own by an inner cross-validation, so
        the overall score is nested.
    compare : bool
        For a screened classifier, also score the uncorrected model and shrunken centroids.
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
    ClassifierValidation or RegressorValidation

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> result = cross_validate(GaussianClassifier(k=10), study.X, study.y)
    >>> result.has_signal, result.scores["error"] < 0.1
    (True, True)
    """
    X = in_common_form(X)
    samples = sample_ids(X)
    # A transform treats each sample alone, so it need not be repeated in the folds.
    model, X, with_transform = peel_transform(model, X)
    X = training_inputs(model, X)
    n_samples, sizes = X.shape[0], _sizes(model, k)
    outcome = outcome_of(model).of(y, n_samples)
    data = Dataset(X, outcome, encode_groups(groups, n_samples))
    if not traits_of(model).sequences:
        check_samples(X, data.groups, samples)
    if data.covariates is not None:
        check_covariates(data.covariates, outcome)
    plan = Plan(folds, repeats, check_seed(random_state), data.groups, overlap_gap(model, X))
    inner_plan, splits = replace(plan, folds=DEFAULT_FOLDS, repeats=1), plan.splits(outcome.strata)
    everyone, outer = np.ones(n_samples, bool), [split.train for split in splits]
    choosing = outer if len(sizes) > 1 else []
    inner = [split.train for rows in choosing for split in inner_plan.splits(outcome.strata, rows)]
    refitter = refitter_for(model, data, [everyone, *outer, *inner], sizes, compare)
    outcome.check_folds(outer)

    done, task = [], FoldTask(refitter, outcome, sizes, inner_plan, compare)
    with progress_bar(len(splits), "Validating", show=progress, unit=" folds") as bar:
        for fold in parallel_map(task, splits, n_jobs):
            done.append(fold)
            bar.update()
    assessment = Assessment(
        outcome,
        _gather(splits, [fold.predictions for fold in done]),
        plan.describe(stratified=bool(outcome.strata.any())),
        data.groups,
        plan.seed,
        by_size=_gather(splits, [fold.by_size for fold in done]) if choosing else {},
        panels=tuple(fold.panel for fold in done if fold.panel is not None),
    )
    size = assessment.suggested_size or sizes[0]
    refitted = with_transform(refitter.fit(everyone, size)) if refit else None
    rivals = refitter.rivals(everyone, size) if refit and compare else {}
    samples = np.arange(n_samples) if samples is None else samples
    return RESULTS[type(outcome)](assessment, samples, refitted, rivals)


def _gather(splits: list[Split], parts: list[dict[Any, NDArray]]) -> dict[Any, NDArray]:
    """Each predictor's (repeats, samples, columns) array, from its part of every fold."""
    shape = (splits[-1].repeat + 1, len(splits[0].test))
    whole = {name: np.empty((*shape, part.shape[-1])) for name, part in parts[0].items()}
    for split, predictions in zip(splits, parts, strict=True):
        for name, part in predictions.items():
            whole[name][split.repeat, split.test] = part
    return whole


def _sizes(model: Any, k: Sequence[int] | None) -> tuple[int | None, ...]:
    if k is None:
        return (model.k if traits_of(model).selects else None,)
    if not traits_of(model).selects:
        raise InputError(f"k applies to models that keep a panel, not to {type(model).__name__}.")
    sizes = sorted({check_integer("k", size) for size in np.atleast_1d(k).tolist()})
    if not sizes:
        raise InputError("k must list at least one panel size.")
    return tuple(sizes)
