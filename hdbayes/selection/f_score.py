"""The one-way F statistic of every feature, for many sets of rows at once."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.columns import INFINITE, BadValueError, dense
from hdbayes.core.types import Matrix, NDArray

# A sum of squares below this share of the one that it was subtracted from is rounding error.
_ROUNDING = 1e-12
# Below this share, uncentred sums would leave F fewer than twelve digits.
_CANCELLATION = 1e-3
# Values worked on at once, so that they stay in the processor's cache.
_CACHE_VALUES = 2**16
# So few sums are quicker one by one, because a matrix product first repacks its operands.
_FEW_SUMS = 4


class _SumsOfSquares(NamedTuple):
    """About zero, about the mean, and about the class means; (row sets, features) each."""

    raw: NDArray
    total: NDArray
    within: NDArray

    def within_share(self) -> NDArray:
        share = np.clip(self.within / self.total, _ROUNDING, 1.0)
        return np.where(self.total > _ROUNDING * self.raw, share, np.nan)


class FScorer:
    """Scores a block by F, from class sums that one matrix product gives for every row set.

    A constant feature is no candidate. A feature with gaps is ranked by its own p-value, mapped
    to the F of complete data, because raw F favours features with few values.
    """

    def __init__(self, y: NDArray, row_sets: NDArray) -> None:
        members = row_sets[:, None, :] & (y == np.arange(y.max() + 1)[:, None])
        self.row_sets = row_sets.astype(np.float64)
        self.whole = len(row_sets) == 1 and bool(row_sets.all())
        self.members = members.reshape(-1, len(y)).astype(np.float64)
        self.class_sizes = members.sum(axis=2)[..., None]  # (sets, classes, 1)
        self.between_df = np.maximum((self.class_sizes > 0).sum(axis=1) - 1, 1)
        self.within_df = np.maximum(self.class_sizes.sum(axis=1) - self.between_df - 1, 1)

    def __call__(self, block: Matrix) -> NDArray:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = self._within_share(block)
        return (1 / share - 1) * (self.within_df / self.between_df)

    def _within_share(self, block: Matrix) -> NDArray:
        """The within-class sum of squares over the total one."""
        sums = self._sums_of_squares(block, self.class_sizes, centre=False)
        share = np.minimum(sums.within / sums.total, 1.0)
        # Centring costs a pass, so it is kept for the columns whose digits would cancel.
        doubtful = np.flatnonzero(~(sums.within > _CANCELLATION * sums.raw).all(axis=0))
        if len(doubtful):
            chosen = block if len(doubtful) == block.shape[1] else block[:, doubtful]
            sums = self._sums_of_squares(chosen, self.class_sizes, centre=True)
            share[:, doubtful] = sums.within_share()
            gappy = doubtful[~np.isfinite(sums.raw.sum(axis=0))]
            if len(gappy):
                share[:, gappy] = self._within_share_with_gaps(block, gappy)
        return share

    def _sums_of_squares(self, block: Matrix, counts: NDArray, *, centre: bool) -> _SumsOfSquares:
        n_samples, n_features = block.shape
        width = min(n_features, max(64, _CACHE_VALUES // n_samples))
        # One buffer serves every part: fresh ones would cost more in page faults than the sums do.
        buffer = np.empty((n_samples, width))
        sums = np.empty((len(self.members), n_features))
        raw = np.empty((len(self.row_sets), n_features))
        for start in range(0, n_features, width):
            part = slice(start, start + width)
            values = dense(block[:, part])
            work = buffer[:, : values.shape[1]]
            if centre:  # Any of its values centres a column, and makes a constant exactly zero.
                values = np.subtract(values, values[0], out=work, dtype=np.float64)
            elif values.dtype != np.float64:
                work[:], values = values, work
            if len(self.members) <= _FEW_SUMS:
                np.matmul(self.members[:, None], values, out=sums[:, None, part])
            else:
                np.matmul(self.members, values, out=sums[:, part])
            if self.whole:
                np.einsum("ij,ij->j", values, values, out=raw[0, part])
            else:
                np.matmul(self.row_sets, np.square(values, out=work), out=raw[:, part])
        sums = sums.reshape(*counts.shape[:2], -1)
        total = raw - sums.sum(axis=1) ** 2 / counts.sum(axis=1)
        sums *= sums
        sums /= np.maximum(counts, 1)
        return _SumsOfSquares(raw, total, raw - sums.sum(axis=1))

    def _within_share_with_gaps(self, block: Matrix, chosen: NDArray) -> NDArray:
        gappy = dense(block[:, chosen]).astype(np.float64)
        for bad, problem in [(np.isinf(gappy), INFINITE), (abs(gappy) > 1e150, "is too large")]:
            if bad.any():
                row, column = np.argwhere(bad)[0]
                raise BadValueError(int(row), int(chosen[column]), problem)
        seen = ~np.isnan(gappy)
        first_seen = gappy[seen.argmax(axis=0), np.arange(gappy.shape[1])]
        counts = (self.members @ seen).reshape(*self.class_sizes.shape[:2], -1)
        centred = np.where(seen, gappy - first_seen, 0.0)
        share = self._sums_of_squares(centred, counts, centre=False).within_share()
        share[(counts < np.minimum(self.class_sizes, 2)).any(axis=1)] = np.nan

        own_df = counts.sum(axis=1) - self.between_df - 1
        p_value = special.betainc(own_df / 2, self.between_df / 2, share)
        mapped = special.betaincinv(self.within_df / 2, self.between_df / 2, p_value)
        # Where the p-value underflows, its leading term gives the same map.
        mapped = np.where(p_value > 1e-290, mapped, share ** (own_df / self.within_df))
        return np.where(own_df >= self.within_df, share, np.clip(mapped, _ROUNDING, 1.0))
