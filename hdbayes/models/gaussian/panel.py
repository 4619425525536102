"""The features that a model predicts from, and the greedy choice among the screened ones."""

import math
from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.posterior import Moments, summarise


@record("gaussian.panel")
class Panel(NamedTuple):
    """Some features' posterior moments, and their correlations within classes."""

    class_sizes: NDArray
    root: NDArray  # R'R is the correlation. A feature with no spread inside the classes has zeros.
    mean: NDArray  # (classes, features), of the class means
    variance: NDArray  # (classes, features), of the class means
    noise_variance: NDArray  # (features,)

    @classmethod
    def of(cls, values: NDArray, y: NDArray, moments: Moments) -> "Panel":
        """Its root is the samples' scaled residuals, with 0 in a gap, until it is `rotated`."""
        _, means, within = summarise(values, y, len(moments.mean))
        residuals = np.nan_to_num(values - means[y]) / np.sqrt(within)
        return cls(np.bincount(y, minlength=len(means)), residuals, *moments)

    def take(self, features: NDArray) -> "Panel":
        """The panel of some of these features."""
        return Panel(self.class_sizes, *(part[..., features] for part in self[1:]))

    def rotated(self) -> "Panel":
        """With a triangular root, which depends on the correlations alone and holds no sample."""
        return self._replace(root=np.asarray(np.linalg.qr(self.root, mode="r")))


class Covariance(NamedTuple):
    """The matrix ``diag(diagonal) + factor.T @ factor``, in units of each feature's noise."""

    diagonal: NDArray  # (features,)
    factor: NDArray  # (rank, features)


def shrunk_covariance(panel: Panel, shrinkage: float) -> Covariance:
    """Shrink the correlations towards zero, and add the uncertainty of the class means."""
    factor = np.sqrt(1 - shrinkage) * panel.root
    uncertainty = panel.variance[panel.class_sizes > 0].mean(axis=0) / panel.noise_variance
    return Covariance(1 - (factor**2).sum(axis=0) + uncertainty, factor)


def choose_greedily(panel: Panel, k: int, shrinkage: float, n_forced: int = 0) -> NDArray:
    """Add, one at a time, the feature that most lowers a bound on the errors between classes.

    The bound sums ``sqrt(n_a n_b) / (1 + D / 4)`` over pairs of classes, where D is the squared
    Mahalanobis distance between their means. Each step is one of a pivoted Cholesky factorisation.
    The first `n_forced` features are taken whatever they add.
    """
    diagonal, factor = shrunk_covariance(panel, shrinkage)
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
