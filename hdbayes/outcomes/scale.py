"""The scale on which a number is modelled: its own, or its logarithm."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray

_WIDE_RANGE = 10  # Over a narrower range, a logarithm is nearly a straight line.


@record("response.scale")
class ResponseScale(NamedTuple):
    """The way between a response and what a model fits. By default the two are the same."""

    positive: bool = False  # No prediction, and no end of an interval, is below 0.
    logged: bool = False
    zero_as: float = 0.0  # If logged: the stand-in for a new response that has no logarithm.
    smearing: float = 1.0  # If logged: the mean of exp(residual), by which means exceed exp(score).

    @classmethod
    def options(cls, y: NDArray) -> list["ResponseScale"]:
        """The response's own scale; and its logarithm, if it is positive, wide and skewed."""
        own, log = cls(bool(y.min() >= 0)), cls(True, True, float(y.min()) / 2)
        wide = 0 < _WIDE_RANGE * y.min() < y.max()
        return [own, log] if wide and log.misfit(y, np.log(y).std()) < np.log(y.std()) else [own]

    def forward(self, y: NDArray) -> NDArray:
        return np.log(np.where(y > 0, y, self.zero_as)) if self.logged else y

    def log_jacobian(self, y: NDArray) -> NDArray:
        """What turns a log density of `forward(y)` into one of y."""
        return -self.forward(y) if self.logged else np.zeros(len(y))

    def misfit(self, y: NDArray, spread: float) -> float:
        """Minus the mean log density of y, up to a constant, if its errors here have `spread`."""
        return float(np.log(spread) - self.log_jacobian(y).mean())

    def back(self, values: NDArray) -> NDArray:
        """Quantiles or draws of the response, from those on this scale."""
        if self.logged:
            return np.exp(values)
        return np.maximum(values, 0) if self.positive else values

    def mean(self, scores: NDArray) -> NDArray:
        """The response's mean, from its mean on this scale (Duan 1983)."""
        return self.smearing * self.back(scores)
