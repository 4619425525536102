"""Who was at risk at each event, and the curves and Cox's likelihood that follow from it."""

import numpy as np

from hdbayes.core.types import NDArray

_LEAST_LOG_WEIGHT = -300.0  # So that no risk set's total, nor its square, underflows.
_NEWTON_STEPS, _HALVINGS, _TOLERANCE = 50, 30, 1e-10


def number_at_risk(time: NDArray, at: NDArray) -> NDArray:
    """How many samples were still followed just before each time in `at`."""
    return len(time) - np.searchsorted(np.sort(time), at)


def kaplan_meier(time: NDArray, event: NDArray, at: NDArray, *, before: bool = False) -> NDArray:
    """The estimated chance of outliving each time in `at`; or with `before`, of reaching it."""
    sets = RiskSets(time, event)
    steps = np.append(1.0, np.cumprod(1 - sets.counts / sets.sizes))
    return steps[np.searchsorted(sets.times, at, "left" if before else "right")]


def cumulative_incidence(time: NDArray, event: NDArray, ended: NDArray, at: NDArray) -> NDArray:
    """Aalen and Johansen's chance of the event by each time. `ended` marks events of any kind."""
    sets = RiskSets(time, event)
    steps = kaplan_meier(time, ended, sets.times, before=True) * sets.counts / sets.sizes
    return np.append(0.0, np.cumsum(steps))[np.searchsorted(sets.times, at, "right")]


class RiskSets:
    """The distinct `times` of events, their `counts`, and the `sizes` of the sets then at risk.

    A `risk` is a log relative hazard for each sample. Ties follow Breslow's rule, and all takes
    time linear in the samples.
    """

    def __init__(self, time: NDArray, event: NDArray) -> None:
        self.event = event
        self.times, self.counts = np.unique(time[event], return_counts=True)
        self.sizes = number_at_risk(time, self.times)
        self._latest_first = np.argsort(-time, kind="stable")
        self._n_reached = np.searchsorted(self.times, time, side="right")

    def totals(self, values: NDArray) -> NDArray:
        """Sums over each risk set, along the last axis."""
        return np.cumsum(values[..., self._latest_first], axis=-1)[..., self.sizes - 1]

    def latest(self, by_time: NDArray) -> NDArray:
        """For each sample, the value at the last event time that it reached, or else 0."""
        start = np.zeros((*by_time.shape[:-1], 1))
        return np.concatenate([start, by_time], axis=-1)[..., self._n_reached]

    def log_likelihood(self, risk: NDArray) -> NDArray:
        """The partial log likelihood. `risk` may have leading axes."""
        risk = _below_zero(risk)
        return risk[..., self.event].sum(axis=-1) - np.log(self.totals(np.exp(risk))) @ self.counts

    def expected(self, risk: NDArray) -> NDArray:
        """The events that each sample should have had by its time. They add up to those seen."""
        weights = np.exp(_below_zero(risk))
        return weights * self.latest(np.cumsum(self.counts / self.totals(weights), axis=-1))

    def means(self, design: NDArray, risk: NDArray) -> NDArray:
        """The (columns, times) means over each risk set, weighted by the hazards."""
        weights = np.exp(_below_zero(risk))
        return self.totals(design.T * weights) / self.totals(weights)

    def gradients(self, design: NDArray, risk: NDArray) -> NDArray:
        """Each sample's part in the log likelihood's gradient: its score residuals."""
        weights, means = np.exp(_below_zero(risk)), self.means(design, risk)
        pull = self.latest(np.cumsum(means * self.counts / self.totals(weights), axis=-1))
        martingale = self.event - self.expected(risk)
        return (design.T * martingale - self.event * self.latest(means) + weights * pull).T

    def information(self, design: NDArray, risk: NDArray) -> NDArray:
        """Minus the second derivative of the log likelihood in the design's coefficients."""
        means = self.means(design, risk)
        return (design.T * self.expected(risk)) @ design - (means * self.counts) @ means.T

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


def _below_zero(risk: NDArray) -> NDArray:
    return np.maximum(risk - risk.max(axis=-1, keepdims=True), _LEAST_LOG_WEIGHT)
