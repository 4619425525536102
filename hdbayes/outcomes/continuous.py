"""A number. A prediction is a mean, an interval's two ends, and the response's log density."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.errors import InputError
from hdbayes.core.targets import numeric_target, refuse_wild
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.base import Outcome, is_linear_copy
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.scale import ResponseScale
from hdbayes.outcomes.scores import regression_scores

#: The level of the predictive intervals whose coverage is reported.
LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Continuous(Outcome):
    """Each sample's finite response, and the scale on which it is modelled."""

    values: NDArray
    scale: ResponseScale = ResponseScale()  # noqa: RUF009

    target, baseline_name, loss_name = "numbers", "training mean", "log predictive density"
    gain_is_unbounded = True

    @classmethod
    def of(cls, y: Data, n_samples: int) -> Self:
        values = numeric_target(y, n_samples)
        refuse_wild(values, "y", y.index.to_numpy() if isinstance(y, pd.Series) else None)
        return cls(values)

    @staticmethod
    def describe(y: NDArray) -> str:
        return f"the response runs from {y.min():.4g} to {y.max():.4g}"

    @property
    def y(self) -> NDArray:
        return self.values

    def take(self, rows: NDArray) -> Self:
        return replace(self, values=self.values[rows])

    def as_modelled_by(self, model: Any) -> Self:
        return replace(self, scale=getattr(model, "response_scale_", self.scale))

    def predicted_by(self, model: Any, X: Data) -> NDArray:
        if not hasattr(model, "log_predictive_density"):
            raise InputError(f"{type(model).__name__} gives no predictive distribution to score.")
        density = model.log_predictive_density(X, self.y)
        return np.column_stack([model.predict(X), model.predict_interval(X, LEVEL), density])

    def baseline(self, training: Self) -> NDArray:
        """The predictive t law of a normal sample."""
        scale, n = self.scale, len(training)
        z = scale.forward(training.y)
        law = stats.t(n - 1, z.mean(), max(float(z.std(ddof=1)), 1e-300) * np.sqrt(1 + 1 / n))
        density = law.logpdf(scale.forward(self.y)) + scale.log_jacobian(self.y)
        ends = scale.back(np.array(law.interval(LEVEL)))
        return np.column_stack(np.broadcast_arrays(training.y.mean(), *ends, density))

    def as_columns(self) -> NDArray:
        return stats.rankdata(self.values)[:, None]

    def is_copied_by(self, values: NDArray) -> bool:
        return is_linear_copy(values, self.y)

    def losses(self, predictions: NDArray) -> NDArray:
        return -predictions[:, 3]

    def divergence(self, predictions: NDArray, others: NDArray) -> float:
        spread = (predictions[:, 2] - predictions[:, 1]) / (2 * intervals.Z)
        return float(np.mean(((others - predictions)[:, 0] / np.maximum(spread, 1e-300)) ** 2) / 2)

    def scores(self, predictions: NDArray) -> dict[str, float]:
        return regression_scores(self.y, predictions[:, 0], predictions[:, 1:3], predictions[:, 3])

    def estimates(self, predictions: NDArray, groups: NDArray | None) -> dict[str, Estimate]:
        mean, lower, upper, density = predictions.T
        residuals, inside = self.y - mean, (lower <= self.y) & (self.y <= upper)
        squares = intervals.of_mean(residuals**2, groups).clipped(0, np.inf)
        return {
            "rmse": squares.mapped(np.sqrt),
            "log_predictive_density": intervals.of_mean(density, groups),
            "coverage": intervals.of_share(inside, np.ones(len(self), bool), groups),
            "calibration_slope": _slope(mean, self.y, groups),
            "calibration_intercept": intervals.of_mean(residuals, groups),
        }


def _slope(x: NDArray, y: NDArray, groups: NDArray | None) -> Estimate:
    """The least-squares slope, with an interval that does not presume equal variances."""
    if np.ptp(x) == 0 or len(x) < 3:
        return Estimate()
    x, y = x - x.mean(), y - y.mean()
    slope, leverage = x @ y / (x @ x), np.minimum(1 / len(x) + x**2 / (x @ x), 0.99)
    return intervals.from_influence(slope, x * (y - slope * x) / (1 - leverage) / (x @ x), groups)
