"""The predictive distribution that every regressor shares: a mixture of t or normal laws."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from hdbayes.core.types import NDArray
from hdbayes.models.quantiles import central_interval
from hdbayes.outcomes.scale import ResponseScale


class Predictive(NamedTuple):
    """One mixture for each row. `location` and `scale` have the shape (components, rows).

    They are on the scale `response`, and what the methods take and give is in the response's units.
    """

    weights: NDArray
    location: NDArray
    scale: NDArray
    df: float = np.inf
    response: ResponseScale = ResponseScale()

    @classmethod
    def of_draws(cls, location: NDArray, variance: NDArray | float) -> "Predictive":
        """Normal components of equal weight."""
        weights = np.full(len(location), 1 / len(location))
        return cls(weights, location, np.broadcast_to(np.sqrt(variance), location.shape))

    def mean(self) -> NDArray:
        return self.response.mean(self.weights @ self.location)

    def std(self) -> NDArray:
        within = self.scale**2 / (1 - 2 / self.df)
        variance = self.weights @ (within + (self.location - self.weights @ self.location) ** 2)
        if self.response.logged:  # A log-normal law's, since a log-t law has none.
            return self.mean() * np.sqrt(np.expm1(variance))
        return np.sqrt(variance)

    def log_density(self, y: NDArray) -> NDArray:
        """The log density of one value for each row."""
        each = stats.t.logpdf(self.response.forward(y), self.df, self.location, self.scale)
        mixed = special.logsumexp(each, b=self.weights[:, None], axis=0)
        return mixed + self.response.log_jacobian(y)

    def interval(self, level: float) -> NDArray:
        """Central intervals, as a (rows, 2) array."""
        law = self.weights, self.location, self.scale, self.df
        return self.response.back(central_interval(*law, tail=(1 - level) / 2))

    def adjusted(self, mean: NDArray, widening: float) -> "Predictive":
        """The same shape, with the given mean and `widening` times the variance."""
        stretch = np.sqrt(widening)
        location = mean + (self.location - self.mean()) * stretch
        return self._replace(location=location, scale=self.scale * stretch)
