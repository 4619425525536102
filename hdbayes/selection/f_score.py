"""The one-way F statistic of every feature, for many sets of rows at once."""

import numpy as np
from scipy import special

from hdbayes.core.columns import INFINITE, BadValueError, dense
from hdbayes.core.types import Matrix, NDArray

# A sum of squares below this share of the one that it was subtracted from is rounding error.
_ROUNDING = 1e-12
# Values worked on at once, so that they stay in the processor's cache.
_CACHE_VALUES = 2**17


class FScorer:
    """Scores a block by F, from class sums that one matrix product gives for every row set.

    A constant feature is no candidate. A feature with gaps is ranked by its own p-value, mapped
    to the F of complete data, because raw F favours features with few values.
    """

    def __init__(self, y: NDArray, row_sets: NDArray) -> None:
        members = row_sets[:, None, :] & (y == np.arange(y.max() + 1)[:, None])
        self.row_sets = row_sets.astype(np.float64)
        self.members = members.reshape(-1, len(y)).astype(np.float64)
        self.class_sizes = members.sum(axis=2)[..., None]  # (sets, classes, 1)
        self.between_df = np.maximum((self.class_sizes > 0).sum(axis=1) - 1, 1)
        self.within_df = np.maximum(self.class_sizes.sum(axis=1) - self.between_df - 1, 1)

    def __call__(self, block: Matrix) -> NDArray:
        width = max(64, _CACHE_VALUES // max(self.members.shape))
        scores = np.empty((len(self.row_sets), block.shape[1]))
        for start in range(0, block.shape[1], width):
            try:
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    part = slice(start, start + width)
                    scores[:, part] = self._score(dense(block[:, part]))
            except BadValueError as error:
                raise error.shifted(start) from None
        return scores

    def _score(self, values: NDArray) -> NDArray:
        # Any value of the column centres it well enough, and makes a constant exactly zero.
        centred = np.subtract(values, values[0], dtype=np.float64)
        within_share, usable = self._within_share(centred, self.class_sizes)
        if not usable.all():
            within_share[:, ~usable] = self._within_share_with_gaps(values, ~usable)
        return (1 / within_share - 1) * (self.within_df / self.between_df)

    def _within_share(self, centred: NDArray, counts: NDArray) -> tuple[NDArray, NDArray]:
        """Within-class over total sum of squares, and which columns were finite."""
        sums = (self.members @ centred).reshape(*counts.shape[:2], -1)
        squares = self.row_sets @ np.square(centred, out=centred)
        total = squares - sums.sum(axis=1) ** 2 / counts.sum(axis=1)
        within = squares - (sums**2 / np.maximum(counts, 1)).sum(axis=1)
        share = np.clip(within / total, _ROUNDING, 1.0)
        share[total <= _ROUNDING * squares] = np.nan
        return share, np.isfinite(squares.sum(axis=0))

    def _within_share_with_gaps(self, values: NDArray, chosen: NDArray) -> NDArray:
        gappy = values[:, chosen].astype(np.float64)
        for bad, problem in [(np.isinf(gappy), INFINITE), (abs(gappy) > 1e150, "is too large")]:
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise BadValueError(int(row), int(np.flatnonzero(chosen)[column]), problem)
        seen = ~np.isnan(gappy)
        first_seen = gappy[seen.argmax(axis=0), np.arange(gappy.shape[1])]
        counts = (self.members @ seen).reshape(*self.class_sizes.shape[:2], -1)
        share, _ = self._within_share(np.where(seen, gappy - first_seen, 0.0), counts)
        share[(counts < np.minimum(self.class_sizes, 2)).any(axis=1)] = np.nan

        own_df = counts.sum(axis=1) - self.between_df - 1
        p_value = special.betainc(own_df / 2, self.between_df / 2, share)
        mapped = special.betaincinv(self.within_df / 2, self.between_df / 2, p_value)
        # Where the p-value underflows, its leading term gives the same map.
        mapped = np.where(p_value > 1e-290, mapped, share ** (own_df / self.within_df))
        return np.where(own_df >= self.within_df, share, np.clip(mapped, _ROUNDING, 1.0))
