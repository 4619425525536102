"""The features that a model predicts from, and the greedy choice among the screened ones."""

import math
from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.posterior import Statistics, summarise


@record("gaussian.panel")
class Panel(NamedTuple):
    """Some features' training values and posterior moments."""

    values: NDArray  # (samples, features)
    y: NDArray
    mean: NDArray  # (classes, features), of the class means
    variance: NDArray  # (classes, features), of the class means
    noise_variance: NDArray  # (features,)

    @property
    def class_sizes(self) -> NDArray:
        return np.bincount(self.y, minlength=len(self.mean))

    def statistics(self) -> Statistics:
        return summarise(self.values, self.y, len(self.mean))

    def take(self, features: NDArray) -> "Panel":
        """The panel of some of these features."""
        values, y, *moments = self
        return Panel(values[:, features], y, *(part[..., features] for part in moments))


class Covariance(NamedTuple):
    """The matrix ``diag(diagonal) + factor.T @ factor``, in units of each feature's noise."""

    diagonal: NDArray  # (features,)
    factor: NDArray  # (rank, features)


def correlation_root(panel: Panel) -> NDArray:
    """A matrix R, with no more rows than columns, such that R'R is the correlation within classes.

    Missing residuals are 0. A feature with no spread inside the classes has a column of zeros.
    """
    _, means, within = panel.statistics()
    residuals = np.nan_to_num(panel.values - means[panel.y]) / np.sqrt(within)
    tall = len(residuals) > len(within) > 0
    return np.asarray(np.linalg.qr(residuals, mode="r")) if tall else residuals


def shrunk_covariance(panel: Panel, root: NDArray, shrinkage: float) -> Covariance:
    """Shrink the correlations towards zero, and add the uncertainty of the class means."""
    factor = np.sqrt(1 - shrinkage) * root
    uncertainty = panel.variance[panel.class_sizes > 0].mean(axis=0) / panel.noise_variance
    return Covariance(1 - (factor**2).sum(axis=0) + uncertainty, factor)


def choose_greedily(panel: Panel, k: int, shrinkage: float, n_forced: int = 0) -> NDArray:
    """Add, one at a time, the feature that most lowers a bound on the errors between classes.

    The bound sums ``sqrt(n_a n_b) / (1 + D / 4)`` over pairs of classes, where D is the squared
    Mahalanobis distance between their means. Each step is one of a pivoted Cholesky factorisation.
    The first `n_forced` features are taken whatever they add.
    """
    diagonal, factor = shrunk_covariance(panel, correlation_root(panel), shrinkage)
    first, second = np.triu_indices(len(panel.mean), 1)
    pair_weights = np.sqrt(panel.class_sizes[first] * panel.class_sizes[second])
    # Both are what remains once the chosen features are known.
    gaps = (panel.mean[first] - panel.mean[second]) / np.sqrt(panel.noise_variance)
    variances = diagonal + (factor**2).sum(axis=0)
    distances = np.full(len(first), 4.0)  # 4 + D
    cholesky = np.zeros((k, len(diagonal)))
    chosen = np.empty(k, np.intp)
    for step in range(k):
        gains = gaps**2 / variances
        # The fall of the bound, written so that tiny gains are not lost to rounding.
        falls = (pair_weights / distances) @ (gains / (distances[:, None] + gains))
        falls[chosen[:step]] = -1
        best = chosen[step] = step if step < n_forced else falls.argmax()
        pivot = math.sqrt(variances[best])
        row = (factor[:, best] @ factor - cholesky[:step, best] @ cholesky[:step]) / pivot
        cholesky[step] = row
        distances += gains[:, best]
        gaps -= gaps[:, best, None] / pivot * row
        variances -= row * row
        variances[best] = np.inf  # A chosen feature takes no further part.
    return chosen


def perfect_separators(panel: Panel) -> NDArray:
    """Which features have no spread inside the classes, though there are replicates to show it."""
    counts, means, within = panel.statistics()
    spread = np.nansum((panel.values - means[panel.y]) ** 2, axis=0)
    # `within` is floored at a small share of the total, and this is a small share of that.
    return (spread < 1e-6 * within) & (counts.max(axis=0) > 1)
