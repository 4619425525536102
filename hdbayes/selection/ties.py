"""Order features so that neither rounding nor the order of the columns decides a tie."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hdbayes.core.types import Matrix, NDArray

#: Scores this close, relative to their size, differ only by rounding.
TIE_TOLERANCE = 1e-10


def order_features(
    scores: NDArray, read: Callable[[NDArray], Matrix], names: NDArray | None
) -> tuple[NDArray, NDArray]:
    """Sort by falling score, then by a hash of the training column, by name, and by position.

    `read` returns the training columns at given positions. The result is the order, and each
    feature's tier: equal tiers are ties.
    """
    by_score = np.argsort(-scores, kind="stable")
    falling = scores[by_score]
    tiers = np.zeros(len(scores), dtype=np.intp)
    tiers[by_score[1:]] = np.cumsum(falling[1:] < falling[:-1] - abs(falling[:-1]) * TIE_TOLERANCE)
    tied = np.flatnonzero(np.bincount(tiers)[tiers] > 1)
    hashes = np.zeros(len(scores), np.uint64)
    name_ranks = np.zeros(len(scores), np.intp)
    if len(tied):
        hashes[tied] = hash_columns(read(tied))
        if names is not None:
            name_ranks[tied] = np.unique(names[tied], return_inverse=True)[1]
    return np.lexsort((name_ranks, hashes, tiers)), tiers


def hash_columns(values: Matrix) -> NDArray:
    """A 64-bit hash of each column. Zeros add nothing, so sparse and dense columns agree."""
    row_weights = _scramble(np.arange(1, values.shape[0] + 1, dtype=np.uint64)) | np.uint64(1)
    if not sparse.issparse(values):
        return (row_weights[:, None] * _scramble(_bits(values))).sum(axis=0)
    cells = values.tocoo()
    hashes = np.zeros(values.shape[1], np.uint64)
    np.add.at(hashes, cells.col, row_weights[cells.row] * _scramble(_bits(cells.data)))
    return hashes


def _bits(values: NDArray) -> NDArray:
    # Adding zero turns -0.0 into 0.0; NaN has many bit patterns.
    return np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)


def _scramble(bits: NDArray) -> NDArray:
    """The finaliser of SplitMix64, which maps zero to zero."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
