"""The predictive distribution that every regressor shares: a mixture of t or normal laws."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from hdbayes.core.types import NDArray
from hdbayes.models.quantiles import central_interval


class Predictive(NamedTuple):
    """One mixture for each row. `location` and `scale` have the shape (components, rows)."""

    weights: NDArray
    location: NDArray
    scale: NDArray
    df: float = np.inf

    @classmethod
    def of_draws(cls, location: NDArray, variance: NDArray | float) -> "Predictive":
        """Normal components of equal weight."""
        weights = np.full(len(location), 1 / len(location))
        return cls(weights, location, np.broadcast_to(np.sqrt(variance), location.shape))

    def mean(self) -> NDArray:
        return self.weights @ self.location

    def std(self) -> NDArray:
        within = self.scale**2 / (1 - 2 / self.df)
        return np.sqrt(self.weights @ (within + (self.location - self.mean()) ** 2))

    def log_density(self, y: NDArray) -> NDArray:
        """The log density of one value for each row."""
        each = stats.t.logpdf(y, self.df, self.location, self.scale)
        return special.logsumexp(each, b=self.weights[:, None], axis=0)

    def interval(self, level: float) -> NDArray:
        """Central intervals, as a (rows, 2) array."""
        return central_interval(*self, tail=(1 - level) / 2)

    def adjusted(self, mean: NDArray, widening: float) -> "Predictive":
        """The same shape, with the given mean and `widening` times the variance."""
        stretch = np.sqrt(widening)
        location = mean + (self.location - self.mean()) * stretch
        return self._replace(location=location, scale=self.scale * stretch)
