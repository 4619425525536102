"""Predictive distributions: for each row, an equal mixture of normal laws."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from hdbayes.core.types import NDArray

_BISECTIONS = 45


class NormalMixture(NamedTuple):
    """Means of shape (rows, components), and the (rows, 1) variances that components share."""

    means: NDArray
    variances: NDArray

    def adjusted(self, mean: NDArray, widening: float) -> "NormalMixture":
        """The same shape, with the given mean and `widening` times the variance."""
        offsets = self.means - self.means.mean(axis=1, keepdims=True)
        return NormalMixture(mean[:, None] + offsets * np.sqrt(widening), self.variances * widening)

    def std(self) -> NDArray:
        """The standard deviation."""
        return np.sqrt(self.means.var(axis=1) + self.variances[:, 0])

    def interval(self, level: float) -> NDArray:
        """The central interval, as two columns."""
        return np.column_stack([self._quantile((1 - level) / 2), self._quantile((1 + level) / 2)])

    def log_density(self, y: NDArray) -> NDArray:
        """The log density of one response for each row."""
        each = stats.norm.logpdf(y[:, None], self.means, np.sqrt(self.variances))
        return special.logsumexp(each, axis=1) - np.log(each.shape[1])

    def _quantile(self, probability: float) -> NDArray:
        """Bisect between the components' own quantiles, which enclose the mixture's."""
        sd = np.sqrt(self.variances)
        each = self.means + sd * special.ndtri(probability)
        low, high = each.min(axis=1), each.max(axis=1)
        for _ in range(_BISECTIONS if each.shape[1] > 1 else 0):
            middle = (low + high) / 2
            below = special.ndtr((middle[:, None] - self.means) / sd).mean(axis=1) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2
