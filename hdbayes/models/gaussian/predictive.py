"""The one predictor: from a panel's posterior moments to the evidence for each class.

This is linear algebra on the panel alone, in NumPy, so predicting never waits for a compiler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.panel import Panel, shrunk_covariance

_FARTHEST = 1e100  # in standard deviations, so that squares stay finite
# So many samples with the same gaps repay a factorisation of their own.
_COMMON_PATTERN = 64
# With up to so many features for each row of U, it is quicker to form the inverse and index it.
_NARROW = 4
_CACHE_VALUES = 2**17


class Setting(NamedTuple):
    """One form of the predictive density."""

    shrinkage: float  # of the correlations: 1 makes the features independent
    tail_df: float


def class_evidence(panel: Panel, settings: Sequence[Setting], values: NDArray) -> NDArray:
    """Log predictive densities, (settings, classes, samples), with 0 for each likeliest class."""
    evidence = np.zeros((len(settings), len(panel.mean), len(values)))
    if values.size == 0:
        return evidence
    gaps, centre, unit = np.isnan(values), panel.mean.mean(axis=0), np.sqrt(panel.noise_variance)
    with np.errstate(over="ignore"):
        x = np.where(gaps, 0.0, np.clip((values - centre) / unit, -_FARTHEST, _FARTHEST))
    means, n_seen = (panel.mean - centre) / unit, (~gaps).sum(axis=1)
    for found, (shrinkage, tail_df) in zip(evidence, settings, strict=True):
        if shrinkage < 1:
            diagonal, factor = shrunk_covariance(panel, shrinkage)
            scale = diagonal**-0.5
            distances = squared_distances(x * scale, gaps, means * scale, factor * scale)
        else:
            variances = 1 + panel.variance / panel.noise_variance
            distances = _independent_distances(x, gaps, means, 1 / variances)
            found -= np.log(variances) @ ~gaps.T / 2
        if np.isinf(tail_df):
            found -= distances / 2
        else:
            found -= (tail_df + n_seen) / 2 * np.log1p(distances / tail_df)
    return evidence - evidence.max(axis=1, keepdims=True)


def _independent_distances(
    x: NDArray, gaps: NDArray, means: NDArray, precision: NDArray
) -> NDArray:
    """Sums of squares over the observed features, expanded into matrix products."""
    squares = precision @ x.T**2 - 2 * (precision * means) @ x.T + (precision * means**2) @ ~gaps.T
    return np.maximum(squares, 0.0)


def squared_distances(x: NDArray, gaps: NDArray, means: NDArray, factor: NDArray) -> NDArray:
    """(means, samples) Mahalanobis distances, for rows `x` that hold 0 in their gaps.

    The covariance is ``I + factor.T @ factor``. By Woodbury's identity its inverse is ``I - U.T @
    U``, where U has the factor's shape, so a large panel needs no matrix of features by features.
    """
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
