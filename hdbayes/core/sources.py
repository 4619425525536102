"""Adapters for other libraries' large matrices. None of them is imported unless it is in use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from hdbayes.core.features import in_common_form
from hdbayes.core.genotypes import plain_alleles, variant_names
from hdbayes.core.types import Data, Matrix, NDArray

R = TypeVar("R")

_DASK_BLOCKS_AT_ONCE = 128
_DASK_VALUES_AT_ONCE = 2**27
_STORED_VALUES_AT_ONCE = 2**22


def adapt_source(X: Data) -> tuple[Any, NDArray | None]:
    """Return something that slices by columns, and its feature names if it carries any."""
    library = type(X).__module__.partition(".")[0]
    if is_bed(X):
        return BedSource(X), bed_variants(X)[0]
    if library == "anndata" and hasattr(X, "var_names"):
        return adapt_source(X.X)[0], np.asarray(X.var_names, dtype=object)
    if library == "anndata" and getattr(X, "format", None) == "csr":
        return RowMajorSource(X), None
    return in_common_form(X), None


def bed_variants(bed: Any) -> tuple[NDArray, NDArray]:
    """The names of an ``open_bed``'s columns, and the allele that each does not count."""
    counted, other = (bed.allele_1, bed.allele_2) if bed.count_A1 else (bed.allele_2, bed.allele_1)
    return variant_names(bed.sid, bed.chromosome, bed.bp_position, counted), plain_alleles(other)


@dataclass(frozen=True)
class BedSource:
    """PLINK genotypes from ``bed_reader.open_bed``: counts of the first allele, NaN if missing."""

    bed: Any
    dtype = np.dtype(np.float32)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bed.shape

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray:
        return self.read_columns(np.arange(*index[1].indices(self.shape[1])))

    def read_columns(self, columns: NDArray) -> NDArray:
        return self.bed.read(np.s_[:, columns], dtype="float32")


@dataclass(frozen=True)
class RowMajorSource:
    """A CSR matrix on disk. anndata would load it whole to slice a column, so go by rows."""

    matrix: Any
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    def __getitem__(self, index: tuple[slice, slice]) -> Matrix:
        return self.read_columns(index[1])

    def read_columns(self, columns: NDArray | slice) -> Matrix:
        n_samples = self.shape[0]
        step = max(1, n_samples * _STORED_VALUES_AT_ONCE // max(1, self.matrix.group["data"].size))
        parts = [self.matrix[row : row + step][:, columns] for row in range(0, n_samples, step)]
        return sparse.vstack(parts, format="csc")


def is_bed(source: Any) -> bool:
    """Whether this is a ``bed_reader.open_bed``."""
    return type(source).__module__.startswith("bed_reader")


def is_dask(source: Any) -> bool:
    """Whether this is a Dask collection."""
    return hasattr(source, "__dask_graph__")


def dask_blocks(
    array: Any, function: Callable[[Matrix, int], R], width: int, result_size: int
) -> Iterator[tuple[int, R]]:
    """Run a function on blocks of whole columns, on the active cluster if there is one."""
    import dask

    widths = array.chunks[1] if width // 8 <= max(array.chunks[1]) <= 2 * width else width
    array = array.rechunk((-1, widths))
    widths = array.chunks[1]
    starts = np.cumsum([0, *widths[:-1]]).tolist()
    task = dask.delayed(function, pure=False)
    tasks = [task(b, s) for b, s in zip(array.to_delayed().ravel(), starts, strict=True)]
    # Batches bound the results that wait to be merged, and let a progress bar move.
    at_once = int(np.clip(_DASK_VALUES_AT_ONCE // max(result_size, 1), 1, _DASK_BLOCKS_AT_ONCE))
    for first in range(0, len(tasks), at_once):
        batch = slice(first, first + at_once)
        yield from zip(widths[batch], dask.compute(*tasks[batch]), strict=True)
