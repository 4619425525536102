"""Choosing the few features that best imitate a reference."""

import numpy as np
from scipy import linalg

from hdbayes.core.types import NDArray
from hdbayes.models.panel.references import slope_of

_TIE = 1e-9
_LEAST_VARIANCE = 1e-12


def choose_features(
    X: NDArray, covariances: NDArray, shrinkage: float, size: int, first: NDArray
) -> NDArray:
    """After the columns `first`, add the one that most raises c' S^-1 c, until there are `size`.

    Each row c of `covariances` is of the columns with one reference, and their terms add up. S
    is X'X / n shrunk towards the identity. This is a Cholesky factorisation of S, with those
    columns as its pivots.
    """
    size, weight = min(size, X.shape[1]), (1 - shrinkage) / len(X)
    unexplained = covariances.copy()
    variances = weight * np.einsum("ij,ij->j", X, X) + shrinkage
    factor, chosen = np.zeros((size, X.shape[1])), np.zeros(size, np.intp)
    for step in range(size):
        gains = np.sum(unexplained**2, axis=0) / variances
        gains[chosen[:step]] = -1
        best = first[step] if step < len(first) else np.argmax(gains >= gains.max() * (1 - _TIE))
        root = np.sqrt(variances[best])
        factor[step] = (weight * (X[:, best] @ X) - factor[:step, best] @ factor[:step]) / root
        unexplained -= unexplained[:, best, None] / root * factor[step]
        variances = np.maximum(variances - factor[step] ** 2, _LEAST_VARIANCE)
        chosen[step] = best
    return chosen


def project(X: NDArray, z: NDArray, covariances: NDArray, shrinkage: float) -> NDArray:
    """The chosen columns' coefficients S^-1 c, rescaled so that z has slope 1 on their score."""
    S = (1 - shrinkage) * X.T @ X / len(X) + shrinkage * np.eye(X.shape[1])
    coef = linalg.cho_solve(linalg.cho_factor(S), covariances) if len(S) else np.empty(0)
    return coef * slope_of(z, X @ coef)
