"""The screen on its own, for users who bring their own model, and the scores that only it uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hdbayes.core.columns import as_columns, dense
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_integer, check_number, check_threshold
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.outcomes import Classes
from hdbayes.selection.correlation_score import CorrelationScorer
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.partial_f import PartialFScorer
from hdbayes.selection.survey import Scorer, Screen, survey_columns

Score: TypeAlias = Callable[[NDArray, NDArray], Any]

_CLASS_SCORERS: dict[str, Callable[[NDArray, NDArray], Scorer]] = {
    "f": FScorer,
    "correlation": CorrelationScorer,
}
_HUGE = 1e300  # An infinite score would spoil the arithmetic of ties.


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
    if np.asarray(y).dtype.names or np.squeeze(np.asarray(y)).ndim > 1:
        raise InputError(
            "This score needs one class or number for each sample, but y has several columns, as "
            "a time and an event do. For survival, pass a function as score, or use PanelSurvival."
        )
    if check_choice("score", score, [*_CLASS_SCORERS, "pearson"]) == "pearson":
        return PearsonScorer(check_response(y, n_samples), everyone), no_classes
    if np.asarray(y).dtype.kind == "f" and np.any(np.asarray(y) % 1 > 0):
        raise InputError("y is continuous, but this score needs classes. Pass score='pearson'.")
    classes = Classes.of(y, n_samples)
    return _CLASS_SCORERS[score](classes.codes, everyone), classes.sizes


@dataclass(frozen=True)
class OwnScorer:
    """Calls ``score(block, y)`` on dense float64 blocks."""

    score: Score
    y: NDArray

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        # A copy, so that a score which works in place leaves the data alone.
        result = self.score(np.array(dense(block), np.float64), self.y)
        # scikit-learn's and SciPy's tests return p-values beside the scores.
        scores = np.asarray(result[0] if isinstance(result, tuple) else result, np.float64)
        if scores.shape != block.shape[1:]:
            raise InputError(
                f"score(block, y) must return one number for each column, but for a block of "
                f"shape {block.shape} it returned shape {scores.shape}."
            )
        return np.clip(scores, -_HUGE, _HUGE)[None]


def check_response(y: Data, n_samples: int) -> NDArray:
    """Return the centred response, which must leave a correlation some freedom."""
    values = numeric_target(y, n_samples)
    if n_samples < 3 or np.ptp(values) == 0:
        raise InputError(
            f"A correlation needs three samples and a y that varies, but y has "
            f"{counted(len(np.unique(values)), 'value')} in {counted(n_samples, 'sample')}."
        )
    return values - values.mean()


class PearsonScorer(PartialFScorer):
    """Scores a block by its absolute correlation with a response, through the slope's F."""

    def __init__(self, y: NDArray, everyone: NDArray) -> None:
        super().__init__(y[:, None] / np.abs(y).max(), everyone, [np.empty((len(y), 0))])

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        statistic = super().__call__(block, depth)
        return np.sqrt(statistic / (statistic + self.within_df))
