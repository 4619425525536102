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
# So many columns are looked at, to guess whether most of a block's have gaps.
_GLANCE = 16


class SumsOfSquares(NamedTuple):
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

    has_rough_pass = True

    def __init__(self, y: NDArray, row_sets: NDArray) -> None:
        members = row_sets[:, None, :] & (y == np.arange(y.max() + 1)[:, None])
        self.row_sets = row_sets.astype(np.float64)
        self.whole = len(row_sets) == 1 and bool(row_sets.all())
        # Each column is reduced to its products with `terms`, which here are class sums.
        self.members = self.terms = members.reshape(-1, len(y)).astype(np.float64)
        self.class_sizes = members.sum(axis=2)[..., None]  # (sets, classes, 1)
        self.between_df = np.maximum((self.class_sizes > 0).sum(axis=1) - 1, 1)
        self.within_df = np.maximum(self.class_sizes.sum(axis=1) - self.between_df - 1, 1)

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        single = self.has_rough_pass and isinstance(block, np.ndarray) and block.dtype == np.float32
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if _mostly_has_gaps(block):
                share = self._within_share_with_gaps(block, np.arange(block.shape[1]), depth)
            elif single and depth and depth * len(self.row_sets) < _FEW_LEADERS * block.shape[1]:
                share = self._within_share_of_leaders(block, depth)
            else:
                share = self._within_share(block, depth)
        return (1 / share - 1) * (self.within_df / self.between_df)

    def _within_share_of_leaders(self, block: NDArray, depth: int) -> NDArray:
        """Sum in float32, then again in float64 wherever rounding could hide a leader."""
        raw, total, within = self._split(*self._reduce(block, dtype=np.float32))
        # At worst, n rounded additions move `total` or `within` by three quarters of this.
        slack = 2 * len(block) * (np.finfo(np.float32).eps * raw + np.finfo(np.float32).tiny)
        bounded = within > 2 * slack
        highest = np.where(bounded, (within + slack) / (total - slack), np.inf)
        cut = np.partition(highest, depth - 1, axis=1)[:, depth - 1, None]
        beaten = bounded & (within - slack > cut * (total + slack))
        share, contenders = within / total, np.flatnonzero(~beaten.all(axis=0))
        try:
            share[:, contenders] = self._within_share(block[:, contenders], depth)
        except BadValueError as error:
            raise BadValueError(error.row, int(contenders[error.column]), error.problem) from None
        return share

    def _within_share(self, block: Matrix, depth: int | None) -> NDArray:
        """The within-class sum of squares over the total one."""
        sums = self._split(*self._reduce(block))
        share = np.minimum(sums.within / sums.total, 1.0)
        finite = np.isfinite(sums.raw.sum(axis=0))
        # Centring costs a pass, so it is kept for the columns whose digits would cancel.
        doubtful = np.flatnonzero(finite & ~(sums.within > _CANCELLATION * sums.raw).all(axis=0))
        if len(doubtful):
            centred = self._reduce(_columns(block, doubtful), centre=True)
            share[:, doubtful] = self._split(*centred).within_share()
        if len(gappy := np.flatnonzero(~finite)):
            share[:, gappy] = self._within_share_with_gaps(block, gappy, depth)
        return share

    def _reduce(
        self, block: Matrix, *, centre: bool = False, dtype: DTypeLike = np.float64
    ) -> tuple[NDArray, NDArray]:
        """The (sets, terms, features) products, and the (sets, features) sums of squares."""
        n_samples, n_features = block.shape
        terms, row_sets = np.asarray(self.terms, dtype), np.asarray(self.row_sets, dtype)
        width = min(n_features, max(64, _CACHE_BYTES // (n_samples * terms.itemsize)))
        # One buffer serves every part: fresh ones would cost more in page faults than the sums do.
        buffer = np.empty((n_samples, width), dtype)
        sums = np.empty((len(terms), n_features), dtype)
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
            if len(terms) <= _FEW_SUMS:
                np.matmul(terms[:, None], values, out=sums[:, None, part])
            else:
                np.matmul(terms, values, out=sums[:, part])
            if self.whole:
                np.einsum("ij,ij->j", values, values, out=raw[0, part])
            else:
                np.matmul(row_sets, np.square(values, out=work), out=raw[:, part])
        return np.asarray(sums, float).reshape(len(raw), -1, n_features), np.asarray(raw, float)

    def _split(self, sums: NDArray, raw: NDArray) -> SumsOfSquares:
        """The analysis of variance of complete columns. It may overwrite `sums`."""
        return _one_way(sums, raw, self.class_sizes)

    def _split_with_gaps(
        self, sums: NDArray, raw: NDArray, seen: NDArray, counts: NDArray
    ) -> tuple[SumsOfSquares, NDArray]:
        """The same for columns with 0 in their gaps, and their degrees of freedom within."""
        return _one_way(sums, raw, counts), counts.sum(axis=1) - self.between_df - 1

    def _within_share_with_gaps(self, block: Matrix, chosen: NDArray, depth: int | None) -> NDArray:
        gappy = dense(_columns(block, chosen))
        share, own_df = np.full((2, len(self.row_sets), len(chosen)), np.nan)
        width = max(64, _CACHE_BYTES // (16 * len(gappy)))
        for start in range(0, len(chosen), width):
            values = gappy[:, start : start + width]
            # Any of its values centres a column, and makes a constant exactly zero.
            centre = np.where(np.isnan(values[0]), np.fmax.reduce(values), values[0])
            if not len(filled := np.flatnonzero(~np.isnan(centre))):
                continue
            values, part = _columns(values, filled), start + filled
            gaps, centred = np.isnan(values), np.subtract(values, centre[filled], dtype=float)
            np.putmask(centred, gaps, 0.0)
            if not np.isfinite(np.vdot(centred, centred)):
                _refuse_huge_values(values, chosen[part])
            seen = (~gaps).astype(float)
            counts = (self.members @ seen).reshape(*self.class_sizes.shape[:2], -1)
            sums, own_df[:, part] = self._split_with_gaps(*self._reduce(centred), seen, counts)
            scarce = (counts < np.minimum(self.class_sizes, 2)).any(axis=1)
            share[:, part] = np.where(scarce, np.nan, sums.within_share())
        return self._leaders_as_if_complete(share, own_df, depth)

    def _leaders_as_if_complete(
        self, share: NDArray, own_df: NDArray, depth: int | None
    ) -> NDArray:
        """The map is dear, and can only weaken a feature, so spare those that cannot lead."""
        if depth is None or (n_first := depth + depth // 4) >= share.shape[1]:
            return self._as_if_complete(share, own_df, ~np.isnan(share))
        first = share <= _smallest(share, n_first)
        share = self._as_if_complete(share, own_df, first)
        cut = _smallest(np.where(first, share, np.inf), depth)
        return self._as_if_complete(share, own_df, ~first & (share <= cut * (1 + 1e-6)))

    def _as_if_complete(self, share: NDArray, own_df: NDArray, wanted: NDArray) -> NDArray:
        """Replace the wanted shares by those of complete columns with the same p-values."""
        cells = np.nonzero(wanted & (own_df < self.within_df))
        own, df = share[cells], own_df[cells]
        within_df, between_df = self.within_df[cells[0], 0], self.between_df[cells[0], 0]
        p_value = special.betainc(df / 2, between_df / 2, own)
        mapped = special.betaincinv(within_df / 2, between_df / 2, p_value)
        # Where the p-value underflows, its leading term gives the same map.
        mapped = np.where(p_value > 1e-290, mapped, own ** (df / within_df))
        share[cells] = np.clip(mapped, _ROUNDING, 1.0)
        return share


def _one_way(sums: NDArray, raw: NDArray, counts: NDArray) -> SumsOfSquares:
    total = raw - sums.sum(axis=1) ** 2 / counts.sum(axis=1)
    sums *= sums
    sums /= np.maximum(counts, 1)
    return SumsOfSquares(raw, total, raw - sums.sum(axis=1))


def _columns(block: Matrix, chosen: NDArray) -> Matrix:
    return block if len(chosen) == block.shape[1] else block[:, chosen]


def _smallest(share: NDArray, rank: int) -> NDArray:
    """Each row's value of that rank, from 1; infinity if it has too few."""
    return np.partition(np.where(np.isnan(share), np.inf, share), rank - 1)[:, rank - 1, None]


def _mostly_has_gaps(block: Matrix) -> bool:
    if not isinstance(block, np.ndarray):
        return False
    return bool(np.isnan(block[:, :: block.shape[1] // _GLANCE + 1]).any(axis=0).mean() > 0.5)


def _refuse_huge_values(values: NDArray, columns: NDArray) -> None:
    size = abs(values.astype(float))
    for bad, problem in [(np.isinf(size), INFINITE), (size > 1e150, "is too large")]:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise BadValueError(int(row), int(columns[column]), problem)
