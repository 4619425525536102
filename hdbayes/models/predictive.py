"""The predictive distribution that every regressor shares: a mixture of t or normal laws."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from hdbayes.core.types import NDArray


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
        return np.column_stack([self._quantile((1 + side * level) / 2) for side in (-1, 1)])

    def adjusted(self, mean: NDArray, widening: float) -> "Predictive":
        """The same shape, with the given mean and `widening` times the variance."""
        stretch = np.sqrt(widening)
        location = mean + (self.location - self.mean()) * stretch
        return self._replace(location=location, scale=self.scale * stretch)

    def _quantile(self, probability: float) -> NDArray:
        """Search for each row's quantile between those of its components."""
        standard = stats.t.ppf(probability, self.df)
        if len(self.weights) == 1:
            return self.location[0] + self.scale[0] * standard
        centre, unit = self.mean(), np.maximum(self.scale.max(axis=0), 1e-150)
        location = (self.location - centre) / unit
        scale = np.maximum(self.scale / unit, 1e-12)

        def excess(x: NDArray, rows: NDArray) -> NDArray:
            z = (x - location[:, rows]) / scale[:, rows]
            below = special.ndtr(z) if np.isinf(self.df) else special.stdtr(self.df, z)
            return self.weights @ below - probability

        each = location + scale * standard
        bracket = each.min(axis=0) - 1e-3, each.max(axis=0) + 1e-3
        root = find_root(excess, bracket, args=(np.arange(len(unit)),), tolerances={"xatol": 1e-14})
        return centre + unit * root.x
