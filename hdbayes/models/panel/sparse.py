"""References in which only a few features matter."""

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray
from hdbayes.models.links.responses import WorkingResponse

#: How many features matter, as each reference expects.
EXPECTED_EFFECTS = np.array([2.0, 5.0, 12.0, 30.0])
_RIDGE = 5.0  # The noise's variance over that of one effect.
_MOST_EFFECTS = 15
_NEGLIGIBLE = 7.0  # in log evidence, beside that of a smaller model
_NEWTON_STEPS = 2  # For a number, the first is exact.


def spike_and_slab(X: NDArray, response: WorkingResponse, n_candidates: int) -> NDArray:
    """Posterior means under priors that make most coefficients 0, in a column for each prior.

    The average is over the models along a forward selection, each with one more feature added in
    proportion to its chance. For survival the residuals are taken afresh at each step, so that
    strong effects are fitted as Cox's model would fit them.
    """
    n, width = X.shape
    prior_odds = np.log(EXPECTED_EFFECTS / n_candidates)[:, None]
    information = np.einsum("ij,ij->j", X, X) + _RIDGE  # in each feature, given those inside
    factor = np.empty((0, width))  # Cholesky's, of X'X + ridge, with those inside as pivots
    inside, coef, path_evidence = np.empty(0, np.intp), np.empty(0), np.zeros(len(prior_odds))
    means, evidence = [], []
    for _ in range(min(_MOST_EFFECTS, width, n - 1)):
        A = X[:, inside]
        covariance = np.linalg.inv(A.T @ A + _RIDGE * np.eye(len(inside)))
        for _ in range(_NEWTON_STEPS):
            coef = coef + covariance @ (response.residuals(A @ coef) @ A - _RIDGE * coef)
        residuals = response.residuals(A @ coef)
        products, total = residuals @ X, residuals @ residuals + _RIDGE * coef @ coef
        unexplained = np.maximum(1 - products**2 / information / total, 1e-300)
        log_odds = prior_odds - np.log(information / _RIDGE) / 2 - n / 2 * np.log(unexplained)
        log_odds[:, inside] = -np.inf

        # Each Bayes factor presumes that no other feature comes in, so at most one may.
        chances = special.expit(log_odds)
        mean = chances / np.maximum(chances.sum(axis=1, keepdims=True), 1) * products / information
        mean[:, inside] = coef - mean @ X.T @ A @ covariance
        means.append(mean)
        most = np.maximum(log_odds.max(axis=1), 0)
        odds = np.exp(-most) + np.exp(log_odds - most[:, None]).sum(axis=1)
        evidence.append(path_evidence + most + np.log(odds))
        if (evidence[-1] < np.max(evidence, axis=0) - _NEGLIGIBLE).all():
            break

        best = np.argmax(log_odds[0].astype(np.float32))  # Of two copies, the first.
        row = (X[:, best] @ X - factor[:, best] @ factor) / np.sqrt(information[best])
        factor, information = np.vstack([factor, row]), np.maximum(information - row**2, _RIDGE)
        inside, coef = np.append(inside, best), np.append(coef, 0.0)
        path_evidence = path_evidence + log_odds[:, best]
    return np.einsum("sp,spj->jp", special.softmax(evidence, axis=0), means)
