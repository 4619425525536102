"""Squared Mahalanobis distances over the features that each sample has.

The covariance is ``I + factor.T @ factor``. By Woodbury's identity its inverse is ``I - U.T @ U``,
where U has the factor's shape, so no matrix is features by features.
"""

from collections import defaultdict

import numpy as np
from scipy import linalg

from hdbayes.core.types import NDArray

# So many samples with the same gaps repay a factorisation of their own.
_COMMON_PATTERN = 64
_CACHE_VALUES = 2**17


def squared_distances(x: NDArray, gaps: NDArray, means: NDArray, factor: NDArray) -> NDArray:
    """(means, samples), for rows `x` that hold 0 in their gaps."""
    if not gaps.any():
        return _distances(x, None, means, factor)
    sharing = defaultdict(list)
    for row, pattern in enumerate(np.packbits(gaps, axis=1)):
        sharing[pattern.tobytes()].append(row)
    found, rest = np.empty((len(means), len(x))), np.ones(len(x), bool)
    for rows in (rows for rows in sharing.values() if len(rows) >= _COMMON_PATTERN):
        seen, rest[rows] = ~gaps[rows[0]], False
        found[:, rows] = _distances(x[np.ix_(rows, seen)], None, means[:, seen], factor[:, seen])
    if rest.any():
        found[:, rest] = _distances(x[rest], gaps[rest], means, factor)
    return found


def _distances(x: NDArray, gaps: NDArray | None, means: NDArray, factor: NDArray) -> NDArray:
    core = np.linalg.cholesky(np.eye(len(factor)) + factor @ factor.T)
    u = linalg.solve_triangular(core, factor, lower=True, check_finite=False)
    shared, pulled = x @ u.T, means - means @ u.T @ u
    found = _squares(x) - _squares(shared) - 2 * pulled @ x.T + (pulled * means).sum(1)[:, None]
    if gaps is not None:
        # Leaving features out is the same as giving them the values that bring a sample nearest.
        n_gaps, columns = gaps.sum(axis=1), np.ascontiguousarray(u.T)
        for count in np.unique(n_gaps[n_gaps > 0]):
            alike = np.flatnonzero(n_gaps == count)
            step = max(1, _CACHE_VALUES // (count * max(len(u), len(means))))
            for rows in np.split(alike, range(step, len(alike), step)):
                missing = np.nonzero(gaps[rows])[1].reshape(len(rows), count)
                part = columns[missing]
                slopes = part @ shared[rows, :, None] + pulled.T[missing]
                found[:, rows] -= _fall(part, slopes).T
    return np.maximum(found, 0.0)


def _fall(part: NDArray, slopes: NDArray) -> NDArray:
    """``slopes' (I - part part')^-1 slopes`` for each sample and mean, by the smaller system."""
    _, n_gaps, rank = part.shape
    flipped = part.swapaxes(1, 2)
    if n_gaps <= rank:
        return (slopes * np.linalg.solve(np.eye(n_gaps) - part @ flipped, slopes)).sum(axis=1)
    return (slopes**2).sum(axis=1) + _fall(flipped, flipped @ slopes)


def _squares(rows: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", rows, rows)
