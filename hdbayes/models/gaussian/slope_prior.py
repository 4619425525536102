"""How far each feature may depend on the covariates, learned from all the screened features.

Most features have nothing to do with a given covariate. A flat prior on their slopes would throw
away the part of the difference between classes that the covariate happens to share. The partial F
does not depend on the slopes, so the screen's drop probability stays exact under any prior.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.posterior import MIN_WITHIN_SHARE, summarise
from hdbayes.selection.partial_f import NEGLIGIBLE

# A slope's prior variance over its estimate's. The least is not 0, so a covariate that is nearly
# confounded with the classes, and whose slopes are therefore vague, is still adjusted for.
_VARIANCES = np.geomspace(0.05, 1e4, 12)
_N_STEPS = 30


class CovariateSlopePrior(NamedTuple):
    """Normal priors around 0 along some directions of the design. In any other it is flat."""

    directions: NDArray  # (columns of the design, directions)
    precisions: NDArray  # (directions, features), times the noise variance

    @classmethod
    def learn(cls, values: NDArray, y: NDArray, design: NDArray) -> "CovariateSlopePrior":
        """By empirical Bayes on the slopes within classes, along independent directions."""
        basis, lengths, directions = np.linalg.svd(_within(design, y), full_matrices=False)
        real = lengths**2 > NEGLIGIBLE * len(y)
        residuals = _within(values, y)
        explained, total = (basis[:, real].T @ residuals) ** 2, (residuals**2).sum(axis=0)
        left = np.maximum(total - explained.sum(axis=0), MIN_WITHIN_SHARE * total)
        df = max(len(y) - len(np.unique(y)) - real.sum(), 1)
        trust = _trust(df * explained / np.where(left > 0, left, np.inf))
        return cls(directions[real].T, lengths[real, None] ** 2 * (1 / trust - 1))

    def penalties(self) -> NDArray:
        """Each feature's precision matrix of an intercept, which is free, and the slopes."""
        directions = np.pad(self.directions, [(1, 0), (0, 0)])
        return directions * self.precisions.T[:, None] @ directions.T


def _within(values: NDArray, y: NDArray) -> NDArray:
    return np.nan_to_num(values - summarise(values, y, y.max() + 1).means[y])


def _trust(squared_scores: NDArray) -> NDArray:
    """The posterior mean of the share of each estimate to keep, under a fitted scale mixture."""
    spreads = 1 + _VARIANCES
    log_likelihood = -(np.log(spreads) + squared_scores[..., None] / spreads) / 2
    likelihood = posterior = special.softmax(log_likelihood, axis=-1)
    for _ in range(_N_STEPS):  # EM, with one more feature in each component.
        posterior = likelihood * (1 + posterior.sum(axis=1, keepdims=True))
        posterior /= posterior.sum(axis=-1, keepdims=True)
    return posterior @ (_VARIANCES / spreads)
