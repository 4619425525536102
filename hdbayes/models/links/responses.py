"""An outcome as the engine sees it: what the covariates leave to explain, and a likelihood."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.outcomes import Continuous, Outcome
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.risk_sets import RiskSets
from hdbayes.outcomes.scale import ResponseScale
from hdbayes.outcomes.survival import Survival

#: The prior precision of a standardised covariate's coefficient: over the noise's, and in Cox's.
RIDGE, COX_RIDGE = 1.0, 4.0
_FEWEST_DF = 3
_GRID_POINTS, _MOST_ZOOMS = 25, 12
_PRIOR_REACH = 5.0  # in standard deviations
_NEGLIGIBLE = 15.0  # in log density
_ROOT = np.sqrt(2 * np.pi)


@record("panel.noise")
class Noise(NamedTuple):
    """The t law of a new response about its score, on the scale `response`."""

    scale: float
    df: float
    response: ResponseScale = ResponseScale()


@record("panel.slope")
class Slope(NamedTuple):
    """The posterior, on a grid, of the factor by which held-out samples scale a panel's score."""

    values: NDArray
    weights: NDArray

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def chance_of_zero(self) -> float:
        return float(self.weights[self.values == 0].sum())


class SlopePrior(NamedTuple):
    """A log-normal law, mixed with a slope of exactly 0."""

    log_mean: float
    log_sd: float
    zero: float = 0.0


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

    def weigh(self, scores: NDArray, prior: SlopePrior, power: float = 1.0) -> tuple[float, Slope]:
        """The log evidence for some held-out scores, and the posterior of their slope.

        The likelihood is raised to `power`.
        """
        low, high = -_PRIOR_REACH, _PRIOR_REACH
        for _ in range(_MOST_ZOOMS):  # A strong signal pins the slope far closer than the prior.
            grid, step = np.linspace(low, high, _GRID_POINTS, retstep=True)
            slopes = np.append(0.0, np.exp(prior.log_mean + prior.log_sd * grid))
            masses = np.append(prior.zero, (1 - prior.zero) * step * np.exp(-(grid**2) / 2) / _ROOT)
            with np.errstate(divide="ignore"):
                joint = power * self.log_likelihood(slopes[:, None] * scores) + np.log(masses)
            likely = grid[joint[1:] > joint[1:].max() - _NEGLIGIBLE]
            if len(likely) > _GRID_POINTS / 2:
                break
            low, high = likely[0] - step, likely[-1] + step
        weights = np.exp(joint - joint.max())
        return float(joint.max() + np.log(weights.sum())), Slope(slopes, weights / weights.sum())

    @abstractmethod
    def log_likelihood(self, scores: NDArray) -> NDArray:
        """Up to a constant, for each row of scores."""

    @abstractmethod
    def residuals(self, scores: NDArray) -> NDArray:
        """What each row of scores leaves to explain. Of scores that are 0, that is `z`."""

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
        self._scale, self._y = outcome.scale, outcome.scale.forward(outcome.values) - offset
        self.z = self.net(self._y)

    def log_likelihood(self, scores: NDArray) -> NDArray:
        return -len(self.z) / 2 * np.log(self._squares(scores))

    def residuals(self, scores: NDArray) -> NDArray:
        return self.z - scores

    def settle(self, scores: NDArray) -> Settled:
        (n, q), centred = self.design.shape, self.design - self._centre
        coef = np.linalg.solve(centred.T @ centred + RIDGE * np.eye(q), centred.T @ self._y)
        df = n - 1 - q - bool(scores.any())
        variance = self._squares(scores) / max(df, 1) * (1 + (1 + q) / n)
        smearing = float(np.exp(self.residuals(scores)).mean()) if self._scale.logged else 1.0
        scale = self._scale._replace(smearing=smearing)
        noise = Noise(float(np.sqrt(variance)), float(max(df, _FEWEST_DF)), scale)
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
        self.z = self.residuals(np.zeros(len(design)))

    def residuals(self, scores: NDArray) -> NDArray:
        event = self._outcome.event
        martingale = event - self._sets.expected(self._risk + scores)
        return self.net(martingale.T).T * len(event) / max(event.sum(), 1)

    def log_likelihood(self, scores: NDArray) -> NDArray:
        return self._sets.log_likelihood(self._risk + scores)

    def settle(self, scores: NDArray) -> Settled:
        # Unlike least squares, Cox's model understates an effect while others are left out.
        coef = self._sets.fit(self.design, COX_RIDGE, self._offset + scores)
        risk = self._offset + scores + self.design @ coef
        hazard = Baseline.of(self._outcome.time, self._outcome.event, risk, self._outcome.competing)
        return Settled(0.0, coef, hazard._replace(coding=self._outcome.coding))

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
