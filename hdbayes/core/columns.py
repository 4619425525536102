"""One face for every matrix that can be read a few columns at a time."""

import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_array

from hdbayes.core.errors import InputError
from hdbayes.core.features import as_numbers, column_names, feature_label
from hdbayes.core.sources import adapt_source, dask_blocks, is_dask
from hdbayes.core.types import Data, Matrix, NDArray

R = TypeVar("R")

#: Values read at once. This bounds the memory of a pass, at 32 MB of float64.
BLOCK_VALUES = 2**22


@dataclass(frozen=True)
class Columns:
    """A samples-by-features matrix that stays where it is until its columns are asked for.

    Attributes
    ----------
    source : array-like
        Anything with a ``shape`` that slices as ``source[:, start:stop]``.
    names : ndarray of str or None
        The features' names.
    rows : ndarray of int or None
        The rows of `source` in use; all of them by default.
    convert : callable or None
        Applied to whatever is read, such as a log transform.
    hidden : ndarray of int or None
        Ascending columns that are read as missing, so that no screen can choose them.
    side : DataFrame or None
        Columns that go with the features but are not among them, such as covariates.
    """

    source: Any
    names: NDArray | None = None
    rows: NDArray | None = None
    convert: Callable[[Matrix], Matrix] | None = None
    hidden: NDArray | None = None
    side: pd.DataFrame | None = None

    @property
    def shape(self) -> tuple[int, int]:
        n_samples, n_features = self.source.shape
        return int(n_samples if self.rows is None else len(self.rows)), int(n_features)

    @property
    def visible(self) -> NDArray:
        """The positions of the columns that are not hidden."""
        return np.delete(np.arange(self.shape[1]), [] if self.hidden is None else self.hidden)

    @property
    def is_held(self) -> bool:
        """Whether the values are a plain array in memory, and so cost nothing to read."""
        return type(self.source) is np.ndarray

    def converted(self, step: Callable[[Matrix], Matrix]) -> "Columns":
        """These columns, with one more step applied to whatever is read."""
        steps = [step] if self.convert is None else [self.convert, step]
        return replace(self, convert=partial(_in_turn, steps))

    def hiding(self, positions: Any) -> "Columns":
        """These columns, with some more of them hidden."""
        if len(positions) == 0:
            return self
        return replace(
            self, hidden=np.union1d(positions if self.hidden is None else self.hidden, positions)
        )

    def map_blocks(
        self, function: Callable[[Matrix, int], R], height: int = 0, result_size: int = 0
    ) -> Iterator[tuple[int, R]]:
        """Yield each block's width and ``function(block, first_column)``, from left to right.

        A Dask array runs the function on Dask. `height` is the number of values that the
        function makes of one column, if that exceeds the number of samples. `result_size` is the
        number of values in one block's result, if that is large.
        """
        width = self._block_width(height)
        light = replace(self, source=None, names=None, side=None)  # Tasks need not carry the data.

        def finish(block: Any, start: int) -> Matrix:
            return light._finish(block, np.arange(start, start + block.shape[1]))

        if is_dask(self.source):
            yield from dask_blocks(
                self.source, lambda b, start: function(finish(b, start), start), width, result_size
            )
            return
        for start in range(0, self.shape[1], width):
            block = finish(self.source[:, start : min(start + width, self.shape[1])], start)
            yield block.shape[1], function(block, start)
            _release_pages(self.source)

    def take(self, indices: NDArray | list[int]) -> Matrix:
        """The given columns as float64, in the given order. Sparse columns stay sparse."""
        indices = np.asarray(indices, dtype=np.intp)
        if len(indices) == 0:
            return np.empty((self.shape[0], 0))
        wanted, order = np.unique(indices, return_inverse=True)
        if is_dask(self.source):
            parts = [self.source[:, wanted].compute()]
        elif sparse.issparse(self.source):
            parts = [self.source[:, wanted]]
        else:
            parts = [self._read_run(run) for run in self._runs(wanted)]
        joined = sparse.hstack(parts) if sparse.issparse(parts[0]) else np.hstack(parts)
        values = self._finish(joined, wanted)
        values = values[:, order] if sparse.issparse(values) else values.take(order, axis=1)
        self._refuse_infinite(values := values.astype(np.float64, copy=False), indices)
        return values

    def _runs(self, wanted: NDArray) -> list[NDArray]:
        """Split ascending columns into runs that cost no more to read together than apart."""
        apart = np.diff(wanted // self._block_width()) > 0
        if not (isinstance(self.source, np.ndarray) or hasattr(self.source, "read_columns")):
            apart |= (np.diff(wanted) > 1) & (np.diff(wanted // self._chunk_width()) > 0)
        return np.split(wanted, np.flatnonzero(apart) + 1)

    def _read_run(self, wanted: NDArray) -> Matrix:
        if hasattr(self.source, "read_columns"):
            return self.source.read_columns(wanted)
        block = self.source[:, int(wanted[0]) : int(wanted[-1]) + 1]
        values = (block if sparse.issparse(block) else np.asarray(block))[:, wanted - wanted[0]]
        _release_pages(self.source)
        return values

    def _block_width(self, height: int = 0) -> int:
        width = max(1, BLOCK_VALUES // max(self.source.shape[0], height))
        chunk = self._chunk_width()
        # Decompress each stored chunk once, unless that would take too much memory.
        return chunk * max(1, width // chunk) if chunk <= 8 * width else width

    def _chunk_width(self) -> int:
        chunks = getattr(self.source, "chunks", None)
        return chunks[1] if chunks and isinstance(chunks[1], int) else 1

    def _finish(self, block: Any, positions: NDArray) -> Matrix:
        block = sparse.csc_array(block) if sparse.issparse(block) else np.asarray(block)
        if self.rows is not None:
            block = block[self.rows]
        block = block if self.convert is None else self.convert(block)
        if self.hidden is None or not (hide := np.isin(positions, self.hidden)).any():
            return block
        if sparse.issparse(block):  # A column of zeros is no candidate either.
            return sparse.csc_array(block @ sparse.diags_array(1.0 * ~hide))
        return np.where(hide, np.nan, block)

    def _refuse_infinite(self, values: Matrix, indices: NDArray) -> None:
        if np.isinf(values.data if sparse.issparse(values) else values).any():
            rows, columns = (abs(values) == np.inf).nonzero()
            raise BadValueError(int(rows[0]), int(indices[columns[0]]), INFINITE).named(self.names)


@dataclass(frozen=True)
class Aligned(Columns):
    """Columns that are a model's own features already, in its order and after its transform."""

    batches: NDArray | None = None  # the name of each sample's batch, if the model has batches
    impossible: NDArray | None = None  # the cells that the transform should not have been given

    def of_rows(self, rows: NDArray) -> "Aligned":
        """The samples in a mask, or at some positions."""
        rows = np.arange(self.shape[0])[rows]
        side = None if self.side is None else self.side.iloc[rows].reset_index(drop=True)
        impossible, batches = (
            None if v is None else v[rows] for v in (self.impossible, self.batches)
        )
        source = self.source[rows]
        return replace(self, source=source, side=side, impossible=impossible, batches=batches)


INFINITE = "is infinite. Replace it with a number, or with NaN if it is missing"


class BadValueError(InputError):
    """A cell that a score cannot use, known by position until someone has the names."""

    def __init__(self, row: int, column: int, problem: str) -> None:
        super().__init__(row, column, problem)
        self.row, self.column, self.problem = row, column, problem

    def shifted(self, first_column: int) -> "BadValueError":
        """The same fault, with its column counted from further left."""
        return BadValueError(self.row, self.column + first_column, self.problem)

    def named(self, names: NDArray | None) -> InputError:
        """The error to show the user."""
        feature = feature_label(names, self.column)
        return InputError(f"The value of feature {feature!r} in row {self.row} {self.problem}.")


def as_columns(X: Data) -> Columns:
    """Wrap an array, a data frame, a sparse matrix or an array on disk, without loading it."""
    if isinstance(X, Columns):
        return X
    source, names = adapt_source(X)
    if isinstance(source, pd.DataFrame):
        source, names = as_numbers(source), column_names(source)
    elif sparse.issparse(source) and source.ndim == 2:
        source = sparse.csc_array(source)
        if not source.has_canonical_format:
            source = source.copy()
            source.sum_duplicates()
    elif not _is_numeric_matrix(source):
        source = as_numbers(check_array(source, dtype=None, ensure_all_finite=False))
    if 0 in source.shape:
        raise InputError(f"X is empty: it has shape {source.shape}.")
    return Columns(source, names)


def in_memory(X: Data) -> Data:
    """`Columns` as a data frame or an array, for a model that needs them all. Others unchanged."""
    if not isinstance(X, Columns):
        return X
    values = dense(X.take(np.arange(X.shape[1])))
    return values if X.names is None else pd.DataFrame(values, columns=X.names)


def dense(values: Matrix) -> NDArray:
    """A matrix as a NumPy array."""
    return values.toarray() if sparse.issparse(values) else values


def _in_turn(steps: list[Callable[[Matrix], Matrix]], block: Matrix) -> Matrix:
    for step in steps:
        block = step(block)
    return block


def _is_numeric_matrix(source: Any) -> bool:
    shape, dtype = getattr(source, "shape", ()), getattr(source, "dtype", None)
    return (
        len(shape) == 2
        and 0 not in shape
        and getattr(dtype, "kind", "O") in "biuf"
        and hasattr(source, "__getitem__")
    )


def _release_pages(source: Any) -> None:
    """Hand a read-only memory map's pages back, so that a pass holds one block at a time."""
    if isinstance(source, np.memmap) and source.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        base: Any = source
        while isinstance(base, np.ndarray):
            base = base.base
        if isinstance(base, mmap.mmap):
            base.madvise(mmap.MADV_DONTNEED)
