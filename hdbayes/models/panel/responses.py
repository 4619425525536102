"""An outcome as the engine sees it: what the covariates leave to explain, and a likelihood."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray
from hdbayes.models.panel.cox import RiskSets
from hdbayes.models.panel.state import Noise, Slope
from hdbayes.outcomes import Continuous, Outcome
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.survival import Survival

#: The prior precision of a standardised covariate's coefficient: over the noise's, and in Cox's.
RIDGE, COX_RIDGE = 1.0, 4.0
_FEWEST_DF = 3


def slope_prior(log_mean: float, log_sd: float, *, zero: float = 0.0) -> Slope:
    """A log-normal law on a grid, mixed with a slope of 0."""
    logs = log_mean + log_sd * np.linspace(-3.5, 2.5, 31)
    weights = (1 - zero) * special.softmax(-(((logs - log_mean) / log_sd) ** 2) / 2)
    return Slope(np.append(0.0, np.exp(logs)), np.append(zero, weights))


class Settled(NamedTuple):
    """All of a model but its features' part."""

    level: float
    covariate_coef: NDArray
    law: Noise | Baseline


class WorkingResponse(ABC):
    """The model of the covariates alone, and the residuals `z` that the features must explain.

    A score is a prediction of `z`. `offset` is a part of the linear predictor that is known.
    """

    z: NDArray

    def __init__(self, design: NDArray) -> None:
        self.design = design
        self._centre = design.mean(axis=0)
        self._fitter = np.linalg.pinv(design - self._centre, rcond=1e-8)

    def loadings(self, values: NDArray) -> NDArray:
        """The least-squares coefficients of some columns on the covariates."""
        return self._fitter @ values

    def net(self, values: NDArray) -> NDArray:
        """Columns, less what the intercept and the covariates explain of them."""
        return self.net_of(values, values, self.design)

    def net_of(self, training: NDArray, values: NDArray, design: NDArray) -> NDArray:
        """The same for other samples, given those columns in this response's own."""
        net = values - training.mean(axis=0)
        if design.shape[1]:
            net -= (design - self._centre) @ self.loadings(training)
        return net

    def weigh(self, scores: NDArray, prior: Slope) -> tuple[float, Slope]:
        """The log evidence for some held-out scores, and the posterior of their slope."""
        log_likelihood = self.log_likelihood(prior.values[:, None] * scores)
        log_likelihood[prior.weights == 0] = -np.inf
        weights = prior.weights * np.exp(log_likelihood - log_likelihood.max())
        evidence = log_likelihood.max() + np.log(weights.sum())
        return float(evidence), Slope(prior.values, weights / weights.sum())

    @abstractmethod
    def log_likelihood(self, scores: NDArray) -> NDArray:
        """Up to a constant, for each row of scores."""

    @abstractmethod
    def settle(self, scores: NDArray) -> Settled:
        """The rest of the model, given scores that were held out and are calibrated."""

    @abstractmethod
    def covariance(self, features: NDArray, scores: NDArray) -> NDArray:
        """Of the coefficients of the covariates and of some standardised features."""


class NumberResponse(WorkingResponse):
    """A linear model with normal noise of unknown variance."""

    def __init__(self, outcome: Continuous, design: NDArray, offset: NDArray) -> None:
        super().__init__(design)
        self._y = outcome.values - offset
        self.z = self.net(self._y)

    def log_likelihood(self, scores: NDArray) -> NDArray:
        return -len(self.z) / 2 * np.log(self._squares(scores))

    def settle(self, scores: NDArray) -> Settled:
        (n, q), centred = self.design.shape, self.design - self._centre
        coef = np.linalg.solve(centred.T @ centred + RIDGE * np.eye(q), centred.T @ self._y)
        df = n - 1 - q - bool(scores.any())
        variance = self._squares(scores) / max(df, 1) * (1 + (1 + q) / n)
        noise = Noise(float(np.sqrt(variance)), float(max(df, _FEWEST_DF)))
        return Settled(float(self._y.mean() - self._centre @ coef), coef, noise)

    def covariance(self, features: NDArray, scores: NDArray) -> NDArray:
        both, (n, q) = np.hstack([self.design - self._centre, features]), self.design.shape
        variance = self._squares(scores) / max(n - 2 - q, 1)
        return variance * np.linalg.inv(both.T @ both + RIDGE * np.eye(both.shape[1]))

    def _squares(self, scores: NDArray) -> NDArray:
        return np.maximum(np.sum((self.z - scores) ** 2, axis=-1), 1e-300)


class CoxResponse(WorkingResponse):
    """Proportional hazards. `z` is the martingale residual, on the scale of a log hazard."""

    def __init__(self, outcome: Survival, design: NDArray, offset: NDArray) -> None:
        super().__init__(design)
        self._outcome, self._offset = outcome, offset
        self._sets = RiskSets(outcome.time, outcome.event)
        self._risk = offset + design @ self._sets.fit(design, COX_RIDGE, offset)
        residuals = outcome.event - self._sets.expected(self._risk)
        self.z = self.net(residuals) * len(residuals) / max(outcome.event.sum(), 1)

    def log_likelihood(self, scores: NDArray) -> NDArray:
        return self._sets.log_likelihood(self._risk + scores)

    def settle(self, scores: NDArray) -> Settled:
        # Unlike least squares, Cox's model understates an effect while others are left out.
        coef = self._sets.fit(self.design, COX_RIDGE, self._offset + scores)
        risk = self._offset + scores + self.design @ coef
        return Settled(0.0, coef, Baseline.of(self._outcome.time, self._outcome.event, risk))

    def covariance(self, features: NDArray, scores: NDArray) -> NDArray:
        both = np.hstack([self.design, features])
        information = self._sets.information(both, self._risk + scores)
        return np.linalg.inv(information + COX_RIDGE * np.eye(both.shape[1]))


def response_of(
    outcome: Outcome, design: NDArray, offset: NDArray | None = None
) -> WorkingResponse:
    """The working response of a number or of a time to an event."""
    offset = np.zeros(len(design)) if offset is None else offset
    if isinstance(outcome, Survival):
        return CoxResponse(outcome, design, offset)
    assert isinstance(outcome, Continuous)
    return NumberResponse(outcome, design, offset)
