"""`cross_validate`: honest scores, with every choice made inside the folds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone, is_classifier

from hdbayes.core.columns import Columns, as_columns, in_memory
from hdbayes.core.errors import InputError, listing, warn
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_integer, check_seed
from hdbayes.core.parallel import parallel_map
from hdbayes.core.progress import progress_bar
from hdbayes.core.targets import encode_classes, encode_groups, numeric_target
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.evaluation.baselines import class_frequencies, training_mean
from hdbayes.evaluation.plain_folds import LEVEL, PlainFolds
from hdbayes.evaluation.results import (
    FREQUENCIES,
    TRAINING_MEAN,
    ClassifierValidation,
    RegressorValidation,
)
from hdbayes.evaluation.screened_folds import Fold, ScreenedFolds
from hdbayes.evaluation.splits import Plan, Split, overlap_gap
from hdbayes.models.screened import ScreenedClassifier
from hdbayes.models.transformed import TransformedModel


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
) -> ClassifierValidation | RegressorValidation:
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
    wrapper = model if isinstance(model, TransformedModel) else None
    samples = np.asarray(X.index) if isinstance(X, pd.DataFrame) else None
    if wrapper is not None:
        # A transform treats each sample alone, so it need not be repeated in the folds.
        model, (transform, X) = wrapper.model, wrapper._learn(X)
    screened = isinstance(model, ScreenedClassifier)
    X = as_columns(X) if screened else _by_rows(in_memory(X))
    n_samples, gap = X.shape[0], overlap_gap(model, X)
    plan = Plan(folds, repeats, check_seed(random_state), encode_groups(groups, n_samples), gap)
    run = _Runner(plan, np.arange(n_samples) if samples is None else samples, n_jobs, progress)
    result: ClassifierValidation | RegressorValidation
    if screened:
        result = _validate_screened(model, X, y, run, _sizes(model, k), compare, refit)
    elif k is not None:
        raise InputError(f"k applies to screened classifiers, not to {type(model).__name__}.")
    else:
        result = (_validate_classifier if is_classifier(model) else _validate_regressor)(
            model, X, y, run
        )
        result.model = clone(model).fit(X, y) if refit else None
    if wrapper is not None and result.model is not None:
        adopter = TransformedModel(clone(result.model), wrapper.logarithm, floor=wrapper.floor)
        result.model = adopter._adopt(transform, result.model)
    return result


class _Runner:
    """Runs the folds, and gathers their predictions in the order of the samples."""

    def __init__(self, plan: Plan, samples: NDArray, n_jobs: int | None, progress: bool) -> None:
        self.plan, self.samples, self.n_jobs, self.progress = plan, samples, n_jobs, progress

    def __call__(self, fit: Callable[[Split], Fold], splits: list[Split]) -> list[Fold]:
        done = []
        with progress_bar(len(splits), "Validating", show=self.progress, unit=" folds") as bar:
            for fold in parallel_map(fit, splits, self.n_jobs):
                done.append(fold)
                bar.update()
        return done

    def gather(self, splits: list[Split], parts: list[dict[Any, NDArray]]) -> dict[Any, NDArray]:
        """Each predictor's (repeats, samples, columns) array, from its part of every fold."""
        shape = (self.plan.repeats, len(self.samples))
        whole = {name: np.empty((*shape, part.shape[-1])) for name, part in parts[0].items()}
        for split, predictions in zip(splits, parts, strict=True):
            for name, part in predictions.items():
                whole[name][split.repeat, split.test] = part
        return whole


def _by_rows(X: Data) -> Data:
    if sparse.issparse(X):
        return sparse.csr_array(X)
    return X if isinstance(X, pd.DataFrame) else np.asarray(X)


def _sizes(model: ScreenedClassifier, k: Sequence[int] | None) -> list[int | None]:
    if k is None:
        return [model.k]
    sizes = sorted({check_integer("k", size) for size in np.atleast_1d(k).tolist()})
    if not sizes:
        raise InputError("k must list at least one panel size.")
    return list(sizes)


def _validate_screened(
    model: ScreenedClassifier,
    columns: Columns,
    y: Data,
    run: _Runner,
    sizes: list[int | None],
    compare: bool,
    refit: bool,
) -> ClassifierValidation:
    training = model._training(y, run.plan.groups, columns.shape[0])
    splits = _class_splits(training.classes, training.y, run.plan)
    fitter = ScreenedFolds.prepare(model, sizes, columns, training, run.plan, compare)
    folds = run(fitter, splits)
    result = _classifier_result(training.classes, training.y, run, splits, folds)
    result._panels = [fold.panel for fold in folds if fold.panel is not None]
    if len(sizes) > 1:
        result._by_k = run.gather(splits, [fold.by_k for fold in folds])
    if refit:
        size = result.suggested_k or sizes[0]
        result.model = fitter.fit(training.rows, size)
        result.uncorrected = fitter.fit_uncorrected(training.rows, size) if compare else None
    return result


def _validate_classifier(model: Any, X: Data, y: Data, run: _Runner) -> ClassifierValidation:
    classes, codes = encode_classes(y, X.shape[0])
    splits = _class_splits(classes, codes, run.plan)
    folds = run(PlainFolds(model, X, classes[codes], classes), splits)
    return _classifier_result(classes, codes, run, splits, folds)


def _validate_regressor(model: Any, X: Data, y: Data, run: _Runner) -> RegressorValidation:
    if not hasattr(model, "log_predictive_density"):
        raise InputError(f"{type(model).__name__} gives no predictive distribution to score.")
    y = numeric_target(y, X.shape[0])
    splits = run.plan.splits(np.zeros(len(y), np.intp))
    parts = [
        fold.predictions | {TRAINING_MEAN: training_mean(y[split.train], y[split.test], LEVEL)}
        for split, fold in zip(splits, run(PlainFolds(model, X, y, None), splits), strict=True)
    ]
    return RegressorValidation(run.samples, y, run.plan, run.gather(splits, parts))


def _class_splits(classes: NDArray, codes: NDArray, plan: Plan) -> list[Split]:
    splits = plan.splits(codes)
    seen = np.array([np.bincount(codes[s.train], minlength=len(classes)) > 0 for s in splits])
    if seen.sum(axis=1).min() < 2:
        raise InputError(
            "One fold would learn from a single class, because the groups or blocks coincide "
            "with the classes. Such data cannot be cross-validated."
        )
    if not seen.all():
        warn(
            f"One fold holds every sample of {listing(classes[~seen.all(axis=0)])}, so its model "
            "cannot learn that class, and scores badly there."
        )
    return splits


def _classifier_result(
    classes: NDArray, codes: NDArray, run: _Runner, splits: list[Split], folds: list[Fold]
) -> ClassifierValidation:
    parts = [
        fold.predictions | {FREQUENCIES: class_frequencies(codes[split.train], len(classes))}
        for split, fold in zip(splits, folds, strict=True)
    ]
    return ClassifierValidation(run.samples, codes, run.plan, run.gather(splits, parts), classes)
