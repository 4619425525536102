"""Turn values into zeros and ones, and count them, without making sparse data dense."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from hdbayes.core.columns import INFINITE, BadValueError
from hdbayes.core.types import Matrix, NDArray

#: None for data that are binary already, "median", or the number that a one must exceed.
Binarize: TypeAlias = str | float | None


class Bits(NamedTuple):
    """A binary matrix with gaps, as sparse as the values that it came from.

    A cut below zero makes every zero of a sparse column a one. Such a column is `inverted`: its
    `marks` are on its zeros.
    """

    marks: Matrix  # (samples, features) of bool
    gaps: Matrix | None  # the same, or None if nothing is missing
    inverted: NDArray  # (features,)

    def tally(self, members: NDArray) -> NDArray:
        """The (groups, 2, features) numbers of zeros and ones in (groups, samples) row masks."""
        members = members.astype(np.float32)  # Exact for up to 16 million samples.
        marked = members @ self.marks
        unmarked = members.sum(axis=1, keepdims=True) - marked
        if self.gaps is not None:
            unmarked -= members @ self.gaps
        counts = np.stack([unmarked, marked], axis=1).astype(np.int32)
        return np.where(self.inverted, counts[:, ::-1], counts) if self.inverted.any() else counts

    def weigh(self, if_zero: NDArray, if_one: NDArray) -> NDArray:
        """Sum (sets, features) weights over each sample's observed bits, as (samples, sets)."""
        unmarked = np.where(self.inverted, if_one, if_zero)
        marked = np.where(self.inverted, if_zero, if_one)
        total = self.marks @ (marked - unmarked).T + unmarked.sum(axis=1)
        return total if self.gaps is None else total - self.gaps @ unmarked.T

    def columns(self, part: slice) -> "Bits":
        """A run of the features."""
        gaps = None if self.gaps is None else self.gaps[:, part]
        return Bits(self.marks[:, part], gaps, self.inverted[part])

    def as_bytes(self) -> NDArray:
        """The matrix at one byte a value: 0, 1, or -1 where it is missing."""
        codes = np.tile(self.inverted.astype(np.int8), (self.marks.shape[0], 1))
        codes[self.marks.nonzero()] ^= 1
        if self.gaps is not None:
            codes[self.gaps.nonzero()] = -1
        return codes


def learn_cuts(values: Matrix, binarize: Binarize) -> NDArray | None:
    """The value that each feature must exceed to be a one; None if it must be 0 or 1 already.

    Where nothing lies above the median, the median itself counts as a one. So a binary feature
    that is mostly ones is left as it is, and does not become constant.
    """
    if binarize is None:
        return None
    if binarize != "median":
        return np.full(values.shape[1], float(binarize))
    median, largest = (_sparse_summary if sparse.issparse(values) else _dense_summary)(values)
    return np.where(largest > median, median, np.nextafter(median, -np.inf))


def to_bits(values: Matrix, cuts: NDArray | None) -> Bits:
    """Cut values at `cuts`. NaN is missing; a value that cannot be used raises `BadValueError`."""
    is_sparse = sparse.issparse(values)
    values = sparse.csc_array(values) if is_sparse else values
    stored = values.data if is_sparse else values

    def shaped(flags: Any) -> Matrix:
        if not is_sparse:
            return flags
        return sparse.csc_array((flags, values.indices, values.indptr), shape=values.shape)

    missing = np.isnan(stored) if stored.dtype.kind == "f" else np.False_
    inverted = np.zeros(values.shape[1], bool)
    if cuts is None:
        marks = stored == 1
        unusable = ~(marks | (stored == 0) | missing)
    else:
        unusable = np.isinf(stored)
        if is_sparse:
            inverted, lengths = cuts < 0, np.diff(values.indptr)
            marks = (stored > np.repeat(cuts, lengths)) ^ np.repeat(inverted, lengths)
            marks &= ~missing
        else:
            marks = stored > cuts
    if unusable.any():
        raise _first_fault(values, shaped(unusable))
    return Bits(shaped(marks), shaped(missing) if missing.any() else None, inverted)


def _first_fault(values: Matrix, unusable: Matrix) -> BadValueError:
    rows, columns = unusable.nonzero()
    first = np.lexsort((rows, columns))[0]
    row, column = int(rows[first]), int(columns[first])
    value = values[row, column]
    problem = (
        f"is {value!s}, but a binary feature must be 0, 1 or NaN. To cut other values in two, "
        "set the model's binarize to 'median' or to a number"
    )
    return BadValueError(row, column, INFINITE if np.isinf(value) else problem)


def _dense_summary(values: NDArray) -> tuple[NDArray, NDArray]:
    """Each column's median and largest value. One sort is much faster than `numpy.nanmedian`."""
    ordered = np.array(values.T, dtype=np.float64, order="C")
    ordered.sort(axis=1)  # NaN goes last.
    seen = (~np.isnan(ordered)).sum(axis=1)
    low, high, largest = ordered[np.arange(len(seen)), [(seen - 1) // 2, seen // 2, seen - 1]]
    with np.errstate(invalid="ignore"):  # `to_bits` names an infinite value.
        return np.clip(low / 2 + high / 2, low, high), largest


def _sparse_summary(values: Matrix) -> tuple[NDArray, NDArray]:
    """The same. A column that is mostly zeros has the median zero, and is never expanded."""
    values = sparse.csc_array(values)
    lengths = np.diff(values.indptr)
    column = np.repeat(np.arange(values.shape[1]), lengths)
    n_zeros = values.shape[0] - lengths
    n_observed = np.bincount(column[~np.isnan(values.data)], minlength=len(lengths))
    median, largest = np.zeros((2, len(lengths)))
    np.fmax.at(largest, column, values.data)
    full = np.flatnonzero(n_observed >= n_zeros)
    median[full], largest[full] = _dense_summary(values[:, full].toarray())
    return median, largest
