"""The one-way F statistic of every feature, for many sets of rows at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import special

from hdbayes.core.columns import INFINITE, BadValueError, dense
from hdbayes.core.types import Matrix, NDArray

# A sum of squares below this share of the one that it was subtracted from is rounding error.
_ROUNDING = 1e-12
# Below this share, uncentred sums would leave F fewer than twelve digits.
_CANCELLATION = 1e-3
# Bytes worked on at once, so that they stay in the processor's cache.
_CACHE_BYTES = 2**20
# So few sums are quicker one by one, because a matrix product first repacks its operands.
_FEW_SUMS = 4
# A rough pass pays only where it can rule out most of a block.
_FEW_LEADERS = 0.05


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

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        single = isinstance(block, np.ndarray) and block.dtype == np.float32
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if single and depth and depth * len(self.row_sets) < _FEW_LEADERS * block.shape[1]:
                share = self._within_share_of_leaders(block, depth)
            else:
                share = self._within_share(block)
        return (1 / share - 1) * (self.within_df / self.between_df)

    def _within_share_of_leaders(self, block: NDArray, depth: int) -> NDArray:
        """Sum in float32, then again in float64 wherever rounding could hide a leader."""
        raw, total, within = self._sums_of_squares(block, self.class_sizes, dtype=np.float32)
        # At worst, n rounded additions move `total` or `within` by three quarters of this.
        slack = 2 * len(block) * (np.finfo(np.float32).eps * raw + np.finfo(np.float32).tiny)
        bounded = within > 2 * slack
        highest = np.where(bounded, (within + slack) / (total - slack), np.inf)
        cut = np.partition(highest, depth - 1, axis=1)[:, depth - 1, None]
        beaten = bounded & (within - slack > cut * (total + slack))
        share, contenders = within / total, np.flatnonzero(~beaten.all(axis=0))
        try:
            share[:, contenders] = self._within_share(block[:, contenders])
        except BadValueError as error:
            raise BadValueError(error.row, int(contenders[error.column]), error.problem) from None
        return share

    def _within_share(self, block: Matrix) -> NDArray:
        """The within-class sum of squares over the total one."""
        sums = self._sums_of_squares(block, self.class_sizes)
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

    def _sums_of_squares(
        self, block: Matrix, counts: NDArray, *, centre: bool = False, dtype: DTypeLike = np.float64
    ) -> _SumsOfSquares:
        n_samples, n_features = block.shape
        members, row_sets = self.members.astype(dtype), self.row_sets.astype(dtype)
        width = min(n_features, max(64, _CACHE_BYTES // (n_samples * members.itemsize)))
        # One buffer serves every part: fresh ones would cost more in page faults than the sums do.
        buffer = np.empty((n_samples, width), dtype)
        sums = np.empty((len(members), n_features), dtype)
        raw = np.empty((len(row_sets), n_features), dtype)
        for start in range(0, n_features, width):
            part = slice(start, start + width)
            values = dense(block[:, part])
            work = buffer[:, : values.shape[1]]
            if centre:  # Any of its values centres a column, and makes a constant exactly zero.
                values = np.subtract(values, values[0], out=work, dtype=dtype)
            elif values.dtype != dtype:
                work[:] = values
                values = work
            if len(members) <= _FEW_SUMS:
                np.matmul(members[:, None], values, out=sums[:, None, part])
            else:
                np.matmul(members, values, out=sums[:, part])
            if self.whole:
                np.einsum("ij,ij->j", values, values, out=raw[0, part])
            else:
                np.matmul(row_sets, np.square(values, out=work), out=raw[:, part])
        raw = raw.astype(np.float64, copy=False)
        sums = sums.astype(np.float64, copy=False).reshape(*counts.shape[:2], -1)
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
        share = self._sums_of_squares(centred, counts).within_share()
        share[(counts < np.minimum(self.class_sizes, 2)).any(axis=1)] = np.nan

        own_df = counts.sum(axis=1) - self.between_df - 1
        p_value = special.betainc(own_df / 2, self.between_df / 2, share)
        mapped = special.betaincinv(self.within_df / 2, self.between_df / 2, p_value)
        # Where the p-value underflows, its leading term gives the same map.
        mapped = np.where(p_value > 1e-290, mapped, share ** (own_df / self.within_df))
        return np.where(own_df >= self.within_df, share, np.clip(mapped, _ROUNDING, 1.0))
