"""Squared Mahalanobis distances over the features that each sample has.

The covariance is ``I + factor.T @ factor``. By Woodbury's identity its inverse is ``I - U.T @ U``,
where U has the factor's shape, so a large panel needs no matrix of features by features.
"""

import numpy as np
from scipy import linalg

from hdbayes.core.types import NDArray

# So many samples with the same gaps repay a factorisation of their own.
_COMMON_PATTERN = 64
# With up to so many features for each row of U, it is quicker to form the inverse and index it.
_NARROW = 4
_CACHE_VALUES = 2**17


def squared_distances(x: NDArray, gaps: NDArray, means: NDArray, factor: NDArray) -> NDArray:
    """(means, samples), for rows `x` that hold 0 in their gaps."""
    if not gaps.any():
        return _distances(x, None, means, factor)
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, patterns, counts = np.unique(keys, return_inverse=True, return_counts=True)
    found, rest = np.empty((len(means), len(x))), counts[patterns] < _COMMON_PATTERN
    for pattern in np.flatnonzero(counts >= _COMMON_PATTERN):
        rows = np.flatnonzero(patterns == pattern)
        seen = ~gaps[rows[0]]
        found[:, rows] = _distances(x[np.ix_(rows, seen)], None, means[:, seen], factor[:, seen])
    if rest.all():
        return _distances(x, gaps, means, factor)
    if rest.any():
        found[:, rest] = _distances(x[rest], gaps[rest], means, factor)
    return found


def _distances(x: NDArray, gaps: NDArray | None, means: NDArray, factor: NDArray) -> NDArray:
    core = np.linalg.cholesky(np.eye(len(factor)) + factor @ factor.T)
    u = linalg.solve_triangular(core, factor, lower=True, check_finite=False)
    shared, pulled = x @ u.T, means - means @ u.T @ u
    found = _squares(x) - _squares(shared) - 2 * pulled @ x.T + (pulled * means).sum(1)[:, None]
    if gaps is not None:
        found -= _excess(gaps, shared, pulled, u)
    return np.maximum(found, 0.0)


def _excess(gaps: NDArray, shared: NDArray, pulled: NDArray, u: NDArray) -> NDArray:
    """What the zeros in gaps add to the distances.

    To leave features out is to give them the values that bring a sample nearest, which takes one
    system the size of its gaps. Samples with as many gaps are solved together.
    """
    excess, n_gaps, columns = np.zeros((len(pulled), len(gaps))), gaps.sum(axis=1), u.T.copy()
    if narrow := len(columns) <= _NARROW * len(u):
        inner, pushed = columns @ u, shared @ u
    for count in np.unique(n_gaps[n_gaps > 0]):
        alike = np.flatnonzero(n_gaps == count)
        step = max(1, _CACHE_VALUES // (count * max(count if narrow else len(u), len(pulled))))
        for rows in np.split(alike, range(step, len(alike), step)):
            missing = (np.flatnonzero(gaps[rows]) % len(columns)).reshape(len(rows), count)
            if narrow:
                slopes = pushed[rows[:, None], missing, None] + pulled.T[missing]
                block = inner.take(missing[:, :, None] * len(inner) + missing[:, None])
                excess[:, rows] = _form(block, slopes).T
            else:
                part = columns[missing]
                slopes = part @ shared[rows, :, None] + pulled.T[missing]
                excess[:, rows] = _factored_form(part, slopes).T
    return excess


def _form(block: NDArray, slopes: NDArray) -> NDArray:
    """``slopes' (I - block)^-1 slopes``, for each sample and mean."""
    return (slopes * np.linalg.solve(np.eye(block.shape[1]) - block, slopes)).sum(axis=1)


def _factored_form(part: NDArray, slopes: NDArray) -> NDArray:
    """The same for the block ``part part'``, by the smaller of two systems."""
    flipped = part.swapaxes(1, 2)
    if part.shape[1] <= part.shape[2]:
        return _form(part @ flipped, slopes)
    return (slopes**2).sum(axis=1) + _form(flipped @ part, flipped @ slopes)


def _squares(rows: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", rows, rows)
