"""The absolute correlation of every binary feature with the class, for many sets of rows."""

import numpy as np

from hdbayes.core.types import Matrix, NDArray
from hdbayes.selection.bits import Binarize, learn_cuts, to_bits

# Counts worked on at once, so that they stay in the processor's cache.
_CACHE_VALUES = 2**17


def correlation(ones: NDArray, seen: NDArray) -> NDArray:
    """The root of chi-squared over n, from counts whose first axis is the class.

    With two classes this is the absolute correlation, and with more it is Cramér's V. A constant
    feature scores 0. The differences are of whole numbers, so no digit is lost to cancellation.

    >>> correlation(np.array([1, 4]), np.array([5, 5])).round(3)
    np.float64(0.6)
    """
    ones, seen = np.asarray(ones, np.float64), np.asarray(seen, np.float64)
    total, n = ones.sum(axis=0), seen.sum(axis=0)
    spread = ((n * ones - seen * total) ** 2 / np.maximum(seen, 1)).sum(axis=0)
    return np.sqrt(spread / np.maximum(n * total * (n - total), 1))


class CorrelationScorer:
    """Scores a block by `correlation`, with each row set's own cuts.

    A constant feature is a candidate, because the model expects some; one with no value at all
    is not. A feature with gaps gets the correlation that has the same chi-squared in complete
    data, because raw correlations favour features with few values.
    """

    def __init__(self, y: NDArray, row_sets: NDArray, binarize: Binarize = None) -> None:
        self.row_sets, self.binarize = row_sets, binarize
        # (classes, sets, samples)
        self.members = (y == np.arange(y.max() + 1)[:, None, None]) & row_sets

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        counts = self._counts(block)
        n_samples = self.row_sets.sum(axis=1, keepdims=True)
        width = max(64, _CACHE_VALUES // counts[..., 0].size)
        scores = np.empty((len(self.row_sets), block.shape[1]))
        for start in range(0, block.shape[1], width):
            part = slice(start, start + width)
            ones = counts[:, :, 1, part]
            seen = counts[:, :, 0, part] + ones
            share = seen.sum(axis=0) / n_samples
            scores[:, part] = np.where(share > 0, correlation(ones, seen) * np.sqrt(share), np.nan)
        return scores

    def _counts(self, block: Matrix) -> NDArray:
        """The (classes, sets, 2, features) numbers of zeros and ones."""
        if self.binarize != "median":
            bits = to_bits(block, learn_cuts(block, self.binarize))
            counts = bits.tally(self.members.reshape(-1, block.shape[0]))
            return counts.reshape(*self.members.shape[:2], 2, -1)
        each = [
            to_bits(block, learn_cuts(block[np.flatnonzero(rows)], "median")).tally(members)
            for rows, members in zip(self.row_sets, self.members.swapaxes(0, 1), strict=True)
        ]
        return np.stack(each, axis=1)
