"""Cox's partial likelihood, with Breslow's rule for ties, in time linear in the samples."""

import numpy as np

from hdbayes.core.types import NDArray

_LEAST_LOG_WEIGHT = -300.0  # So that no risk set's total, nor its square, underflows.
_NEWTON_STEPS, _HALVINGS, _TOLERANCE = 50, 30, 1e-10


class RiskSets:
    """Who was still at risk at each event. A `risk` is a log relative hazard for each sample."""

    def __init__(self, time: NDArray, event: NDArray) -> None:
        self.event = event
        self._latest_first = np.argsort(-time, kind="stable")
        self._events = np.flatnonzero(event)[np.argsort(time[event], kind="stable")]
        self._n_at_risk = len(time) - np.searchsorted(np.sort(time), time[self._events])
        self._n_events_so_far = np.searchsorted(time[self._events], time, side="right")

    def log_likelihood(self, risk: NDArray) -> NDArray:
        """The partial log likelihood. `risk` may have leading axes."""
        risk = _below_zero(risk)
        return (risk[..., self._events] - np.log(self._totals(np.exp(risk)))).sum(axis=-1)

    def expected(self, risk: NDArray) -> NDArray:
        """The events that each sample should have had by its time. They add up to those seen."""
        weights = np.exp(_below_zero(risk))
        steps = np.concatenate(
            [np.zeros((*risk.shape[:-1], 1)), 1 / self._totals(weights)], axis=-1
        )
        return weights * np.cumsum(steps, axis=-1)[..., self._n_events_so_far]

    def information(self, design: NDArray, risk: NDArray) -> NDArray:
        """Minus the second derivative of the log likelihood in the design's coefficients."""
        weights = np.exp(_below_zero(risk))
        means = self._totals(design.T * weights) / self._totals(weights)
        return (design.T * self.expected(risk)) @ design - means @ means.T

    def fit(self, design: NDArray, precision: NDArray | float, offset: NDArray) -> NDArray:
        """The posterior mode of the coefficients, under normal priors of that precision."""

        def log_posterior(coef: NDArray) -> NDArray:
            return self.log_likelihood(offset + design @ coef) - np.sum(precision * coef**2) / 2

        coef = np.zeros(design.shape[1])
        for _ in range(_NEWTON_STEPS if len(coef) else 0):
            risk, height = offset + design @ coef, log_posterior(coef)
            gradient = design.T @ (self.event - self.expected(risk)) - precision * coef
            curvature = self.information(design, risk) + precision * np.eye(len(coef))
            step = np.linalg.solve(curvature, gradient)
            if step @ gradient < _TOLERANCE:
                return coef + step
            for _ in range(_HALVINGS):
                if log_posterior(coef + step) >= height:
                    break
                step = step / 2
            coef = coef + step
        return coef

    def _totals(self, values: NDArray) -> NDArray:
        """Sums over each event's risk set, along the last axis."""
        return np.cumsum(values[..., self._latest_first], axis=-1)[..., self._n_at_risk - 1]


def _below_zero(risk: NDArray) -> NDArray:
    return np.maximum(risk - risk.max(axis=-1, keepdims=True), _LEAST_LOG_WEIGHT)
