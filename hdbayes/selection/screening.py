"""The screen on its own, for users who bring their own model."""

from collections.abc import Callable

import numpy as np

from hdbayes.core.columns import as_columns
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice, check_integer, check_number, check_threshold
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes import Classes
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.own_score import OwnScorer, Score
from hdbayes.selection.pearson_score import PearsonScorer, check_response
from hdbayes.selection.survey import Scorer, Screen, survey_columns

_CLASS_SCORERS: dict[str, Callable[[NDArray, NDArray], Scorer]] = {
    "f": FScorer,
    "correlation": CorrelationScorer,
}


def screen(
    X: Data,
    y: Data,
    k: int | None = None,
    *,
    threshold: float | None = None,
    score: str | Score = "f",
    progress: bool = False,
) -> Screen:
    """Keep the features that score best against `y`, in one pass over the data.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        An array, data frame or sparse matrix, or anything that slices by columns. NaN is missing.
    y : array-like of shape (n_samples,)
        Class labels; numbers for ``"pearson"``; or whatever your own score takes.
    k : int, optional
        Keep at most this many features.
    threshold : float, optional
        Keep only features that score above this.
    score : {"f", "correlation", "pearson"} or callable
        The one-way F statistic; the absolute correlation of a binary feature with the class; or
        that of any feature with a continuous response. Or ``score(block, y)``, which gives a
        number for each column of a float64 block, from that column alone: higher is better, and
        NaN is no candidate. scikit-learn's score functions will do.
    progress : bool
        Show a bar if the pass is long.

    Returns
    -------
    Screen

    Examples
    --------
    >>> X = [[0.1, 5.0, 1.0], [0.3, 4.0, 1.0], [2.1, 4.5, 1.0], [2.2, 4.9, 1.0]]
    >>> found = screen(X, ["a", "a", "b", "b"], k=1)
    >>> found.kept, found.n_dropped  # The constant feature is no candidate.
    (array([0]), 1)
    """
    if k is not None:
        k = check_integer("k", k)
    if threshold is not None:
        own = callable(score)
        threshold = check_number("threshold", threshold) if own else check_threshold(threshold)
    columns = as_columns(X)
    everyone = np.ones((1, columns.shape[0]), bool)
    scorer, class_sizes = _scorer(score, y, everyone)
    survey = survey_columns(
        columns, everyone, scorer, depth=k, threshold=threshold, progress=progress
    )
    return survey.screen(everyone[0], k, threshold)._replace(class_sizes=class_sizes)


def _scorer(score: str | Score, y: Data, everyone: NDArray) -> tuple[Scorer, NDArray]:
    """The scorer, and the sizes of the classes if it knows any."""
    n_samples, no_classes = everyone.shape[1], np.empty(0, np.intp)
    if callable(score):
        if np.shape(y)[:1] != (n_samples,):
            raise InputError(f"X has {n_samples} samples, but y has shape {np.shape(y)}.")
        return OwnScorer(score, np.asarray(y)), no_classes
    if check_choice("score", score, [*_CLASS_SCORERS, "pearson"]) == "pearson":
        return PearsonScorer(check_response(y, n_samples)), no_classes
    if np.asarray(y).dtype.kind == "f" and np.any(np.asarray(y) % 1 > 0):
        raise InputError("y is continuous, but this score needs classes. Pass score='pearson'.")
    classes = Classes.of(y, n_samples)
    return _CLASS_SCORERS[score](classes.codes, everyone), classes.sizes
