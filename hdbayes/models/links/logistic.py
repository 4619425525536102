"""The classes given the covariates alone: a multinomial logistic model with weak priors."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates

# The prior of a log odds ratio between two classes, for one standard deviation of a covariate.
_LOG_ODDS_SD = 1.5
_LEAST_LOG_PROBABILITY = -35.0
_MAX_STEPS = 100


@record("gaussian.logistic")
class ClassLogistic(NamedTuple):
    """The posterior's mode, and the covariance of Laplace's approximation around it."""

    coefficients: NDArray  # (classes, 1 + columns of the design), the intercept first
    covariance: NDArray  # of the flattened coefficients

    @classmethod
    def fit(cls, design: NDArray, y: NDArray, n_classes: int) -> "ClassLogistic":
        """Climb by Newton's method. Each class gets one more sample, at the covariates' means."""
        terms = with_intercept(np.vstack([design, np.zeros((n_classes, design.shape[1]))]))
        members = np.eye(n_classes)[np.append(y, np.arange(n_classes))]
        is_slope = np.arange(terms.shape[1]) > 0
        # The second part only pins the intercepts' sum, which no probability depends on.
        prior = np.kron(np.eye(n_classes), np.diag(is_slope * 2 / _LOG_ODDS_SD**2))
        prior += np.kron(np.ones((n_classes, n_classes)), np.diag(~is_slope))

        def log_probabilities(flat: NDArray) -> NDArray:
            logits = terms @ flat.reshape(n_classes, -1).T
            return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)

        def log_density(flat: NDArray) -> float:
            return float(np.vdot(members, log_probabilities(flat)) - flat @ prior @ flat / 2)

        flat, own = np.zeros(len(prior)), np.kron(np.eye(n_classes), np.ones((len(is_slope),) * 2))
        for _ in range(_MAX_STEPS):
            probabilities = np.exp(log_probabilities(flat))
            gradient = ((members - probabilities).T @ terms).ravel() - prior @ flat
            weighted = (probabilities[:, :, None] * terms[:, None]).reshape(len(terms), -1)
            precision = prior + own * np.tile(weighted.T @ terms, n_classes) - weighted.T @ weighted
            step = np.linalg.solve(precision, gradient)
            while step @ gradient > 1e-6 and log_density(flat + step) < log_density(flat):
                step /= 2
            flat += step
            if step @ gradient < 1e-12:
                break
        return cls(flat.reshape(n_classes, -1), np.linalg.inv(precision))

    def log_probabilities(self, design: NDArray) -> NDArray:
        """(classes, samples), at the mode."""
        logits = self.coefficients @ with_intercept(design).T
        return np.maximum(special.log_softmax(logits, axis=0), _LEAST_LOG_PROBABILITY)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        """Coefficients with the leading axes `shape`."""
        noise = rng.normal(size=(*shape, len(self.covariance)))
        moves = noise @ np.linalg.cholesky(self.covariance).T
        return self.coefficients + moves.reshape(*shape, *self.coefficients.shape)

    def odds_ratios(self, covariates: Covariates, classes: NDArray) -> pd.DataFrame:
        """For one unit of each covariate, of each class against the first, with 95% intervals."""
        n_classes, n_terms = self.coefficients.shape
        against_first = np.eye(n_classes)[1:] - np.eye(n_classes)[0]
        per_unit = np.eye(n_terms)[1:] / covariates.scales[:, None]
        contrasts = np.kron(against_first, per_unit)
        mean = contrasts @ self.coefficients.ravel()
        reach = special.ndtri(0.975) * np.sqrt(((contrasts @ self.covariance) * contrasts).sum(1))
        pairs = [f"{name} against {classes[0]}" for name in classes[1:]]
        with np.errstate(over="ignore"):
            return pd.DataFrame(
                {
                    "covariate": covariates.labels * len(pairs),
                    "odds of": np.repeat(pairs, n_terms - 1),
                    "odds ratio": np.exp(mean),
                    "2.5%": np.exp(mean - reach),
                    "97.5%": np.exp(mean + reach),
                }
            )


def with_intercept(design: NDArray) -> NDArray:
    """A column of ones, and then the design."""
    return np.column_stack([np.ones(len(design)), design])
