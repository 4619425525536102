"""Rows that are the same or nearly so, found by hashing instead of by trying every pair."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hdbayes.core.types import NDArray

_BITS = 64
_MOST_BITS_APART = 12
_NEAR = 0.12  # Twins are this much closer than unrelated rows.
_FEWEST_DIMENSIONS = 8  # In fewer, as with spectra or clusters, rows come near by nature.
_FEWEST_DEPARTURES = 20
_ROWS_TO_JUDGE = 128


def find_twins(z: NDArray) -> list[NDArray]:
    """Sets of rows that agree too well for chance. Columns are in units about their medians."""
    departures = np.count_nonzero(z, axis=1)
    some = z[:: max(1, len(z) // _ROWS_TO_JUDGE)]
    n_levels = 1 + np.count_nonzero(np.diff(np.sort(some, axis=0), axis=0), axis=0)
    n_measured = int(np.sum(n_levels > max(5, len(some) / 8)))
    is_rich = _n_dimensions(some) >= min(_FEWEST_DIMENSIONS, len(some) / 4)
    first, second = _likely_pairs(z)
    distances = np.sum((z[first] - z[second]) ** 2, axis=1)
    lengths = np.sum(z**2, axis=1)
    tolerance = _NEAR**2 * is_rich * (n_measured >= _FEWEST_DEPARTURES)
    close = distances <= tolerance * (lengths[first] + lengths[second])
    if is_rich or n_measured >= _FEWEST_DEPARTURES:
        # Rows of nothing but the usual values, as sparse counts have, agree by chance.
        telling = close & (departures[first] >= _FEWEST_DEPARTURES * (1 if n_measured else 3))
        if telling.any():
            return _sets(first[telling], second[telling], len(z))
    # A small table repeats a few rows by chance or design, but not most of them.
    sets = _sets(first[close], second[close], len(z))
    doubled = n_measured >= 3 and sum(map(len, sets)) > 0.8 * len(z) and len(sets) >= 10
    return sets if doubled and np.sum(n_levels > len(some) / 3) >= 3 else []


def _n_dimensions(z: NDArray) -> float:
    """The participation ratio: about how many directions the rows vary in."""
    centred = z - z.mean(axis=0)
    products = centred @ centred.T
    return float(np.trace(products) ** 2 / max(np.sum(products**2), 1e-300))


def _likely_pairs(z: NDArray) -> tuple[NDArray, NDArray]:
    """Neighbours when sorted by the signs of random projections (Charikar, 2002)."""
    projections = z @ np.random.default_rng(0).standard_normal((z.shape[1], _BITS))
    codes = np.ascontiguousarray(np.packbits(projections > 0, axis=1)).view(np.uint64).ravel()
    rotated = (codes << np.uint64(s) | codes >> np.uint64(_BITS - s) for s in range(2, _BITS, 4))
    pairs = []
    for key in (projections[:, 0], *rotated):
        order = np.argsort(key)
        alike = np.bitwise_count(codes[order[:-1]] ^ codes[order[1:]]) <= _MOST_BITS_APART
        first, second = order[:-1][alike], order[1:][alike]
        apart = np.sum((projections[first, :8] - projections[second, :8]) ** 2, axis=1)
        near = apart <= 0.25 * np.sum(projections[first, :8] ** 2, axis=1)
        pairs.append((np.minimum(first, second) * len(z) + np.maximum(first, second))[near])
    first, second = np.divmod(np.unique(np.concatenate(pairs)), len(z))
    return first, second


def _sets(first: NDArray, second: NDArray, n_rows: int) -> list[NDArray]:
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(n_rows, n_rows))
    component = connected_components(graph, directed=False)[1]
    rows = np.union1d(first, second)
    rows = rows[np.argsort(component[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(component[rows])) + 1) if len(rows) else []
