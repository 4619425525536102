"""The screen on its own, for users who bring their own model."""

from collections.abc import Callable

import numpy as np

from hdbayes.core.columns import as_columns
from hdbayes.core.options import check_choice, check_integer, check_threshold
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes import Classes
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.survey import Scorer, Screen, survey_columns

_SCORERS: dict[str, Callable[[NDArray, NDArray], Scorer]] = {
    "f": FScorer,
    "correlation": CorrelationScorer,
}


def screen(
    X: Data,
    y: Data,
    k: int | None = None,
    *,
    threshold: float | None = None,
    score: str = "f",
    progress: bool = False,
) -> Screen:
    """Keep the features that best separate the classes, in one pass over the data.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        An array, data frame or sparse matrix, or anything that slices by columns. NaN is missing.
    y : array-like of shape (n_samples,)
        Class labels.
    k : int, optional
        Keep at most this many features.
    threshold : float, optional
        Keep only features that score above this.
    score : {"f", "correlation"}
        The one-way F statistic, or the absolute correlation of a binary feature with the class.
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
    check_choice("score", score, _SCORERS)
    if k is not None:
        check_integer("k", k)
    if threshold is not None:
        check_threshold(threshold)
    columns = as_columns(X)
    classes = Classes.of(y, columns.shape[0])
    everyone = np.ones((1, len(classes)), bool)
    scorer = _SCORERS[score](classes.codes, everyone)
    survey = survey_columns(
        columns, everyone, scorer, depth=k, threshold=threshold, progress=progress
    )
    return survey.screen(everyone[0], k, threshold)._replace(class_sizes=classes.sizes)
