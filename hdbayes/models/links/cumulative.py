"""Ordered classes from one score, by a cumulative logit (McCullagh 1980)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates

# Normal priors: on the log slope of a standardised score, and on a standardised covariate's effect.
_LOG_SLOPE_MEAN, _PRIOR_SD = -0.5, 1.5
_LEAST_PROBABILITY = 1e-15


@record("link.cumulative")
class Cumulative(NamedTuple):
    """logit P(class <= c) = thresholds[c] - gain * score - design @ covariate_coef."""

    thresholds: NDArray
    gain: float
    covariate_coef: NDArray
    covariance: NDArray  # of the log gain and the covariates' coefficients
    is_recalibrated: bool = False

    @classmethod
    def calibrated(
        cls,
        scores: NDArray,
        design: NDArray,
        y: NDArray,
        n_classes: int,
        offset: NDArray | float = 0.0,
    ) -> tuple["Cumulative", float]:
        """The posterior's mode, and Laplace's log evidence for the scores given the thresholds.

        Each class gets one more sample, at the means.
        """
        unit, cuts = scores.std() or 1.0, n_classes - 1
        terms = np.vstack(
            [np.column_stack([scores / unit, design]), np.zeros((n_classes, 1 + design.shape[1]))]
        )
        offsets = np.append(offset + np.zeros(len(y)), np.zeros(n_classes))
        codes, centre = (
            np.append(y, np.arange(n_classes)),
            _LOG_SLOPE_MEAN * np.eye(terms.shape[1])[0],
        )

        def unpacked(free: NDArray) -> tuple[NDArray, NDArray]:
            thresholds = np.cumsum([free[0], *np.exp(free[1:cuts])])
            return thresholds, np.array([np.exp(free[cuts]), *free[cuts + 1 :]])

        def log_likelihoods(free: NDArray) -> NDArray:
            thresholds, coef = unpacked(free)
            return np.log(
                _between(thresholds, offsets + terms @ coef)[np.arange(len(codes)), codes]
            )

        def penalty(free: NDArray) -> float:
            return float(np.sum((free[cuts:] - centre) ** 2) / (2 * _PRIOR_SD**2))

        def loss(free: NDArray) -> float:
            return penalty(free) - log_likelihoods(free).sum()

        start = special.logit(np.cumsum(np.bincount(codes))[:-1] / len(codes))
        mode = optimize.minimize(
            loss, [start[0], *np.log(np.diff(start)), *centre], method="L-BFGS-B"
        ).x
        slopes = optimize.approx_fprime(mode, log_likelihoods)[:, cuts:]
        covariance = np.linalg.inv(slopes.T @ slopes + np.eye(len(centre)) / _PRIOR_SD**2)
        occam = np.linalg.slogdet(covariance / _PRIOR_SD**2)[1] / 2 - penalty(mode)
        thresholds, coef = unpacked(mode)
        link = cls(thresholds, float(coef[0] / unit), coef[1:], covariance)
        return link, float(log_likelihoods(mode)[: len(y)].sum() + occam)

    def recalibrated(self, scores: NDArray, design: NDArray, outcome: Any) -> "Cumulative":
        """Learn the thresholds and the gain again. The covariates' own effects are kept."""
        known = design @ self.covariate_coef
        new, _ = self.calibrated(scores, design[:, :0], outcome.codes, len(outcome.classes), known)
        return self._replace(thresholds=new.thresholds, gain=new.gain, is_recalibrated=True)

    def probabilities(self, scores: NDArray, design: NDArray) -> NDArray:
        """(samples, classes)."""
        return _between(self.thresholds, self.gain * scores + design @ self.covariate_coef)

    def draw_scales(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        return self.gain * rng.lognormal(0, np.sqrt(self.covariance[0, 0]), shape)

    def logits(self, scales: NDArray, scores: NDArray, design: NDArray) -> NDArray:
        """(..., samples, classes), at each of some gains."""
        return np.log(
            _between(self.thresholds, scales[..., None] * scores + design @ self.covariate_coef)
        )

    def along_evidence_for(self, code: int) -> NDArray:
        """The probabilities on a fixed grid of scores, along which an outer class rises."""
        if 0 < code < len(self.thresholds):
            raise InputError(
                "A cutoff for a middle class cannot be carried through a recalibration."
            )
        scores = np.sinh(np.linspace(-8, 8, 801)) * (1 if code else -1)
        return _between(self.thresholds, self.gain * scores)

    def odds_ratios(self, covariates: Covariates, classes: NDArray) -> pd.DataFrame:
        """Of a higher class, for one unit of each covariate, with 95% intervals."""
        reach = special.ndtri(0.975) * np.sqrt(np.diag(self.covariance)[1:])
        logs = {"odds ratio": 0 * reach, "2.5%": -reach, "97.5%": reach}
        with np.errstate(over="ignore"):
            ratios = {
                name: np.exp((self.covariate_coef + d) / covariates.scales)
                for name, d in logs.items()
            }
        return pd.DataFrame({"covariate": covariates.labels, "odds of": "a higher class", **ratios})

    def plain(self, predictor: dict[str, Any]) -> dict[str, Any]:
        return {name: predictor[name] for name in ("means", "low", "high")} | {
            "kind": "cumulative",
            "coef": self.gain * predictor["coef"],
            "covariate_coef": self.covariate_coef + self.gain * predictor["covariate_coef"],
            "thresholds": self.thresholds,
        }

    def describe(self) -> list[str]:
        who = "another cohort's samples" if self.is_recalibrated else "inner folds"
        return [f"One score orders the classes, by a cumulative logit that was learned on {who}."]


def _between(thresholds: NDArray, location: NDArray) -> NDArray:
    at_most = special.expit(thresholds - location[..., None])
    return np.maximum(np.diff(at_most, prepend=0, append=1), _LEAST_PROBABILITY)
