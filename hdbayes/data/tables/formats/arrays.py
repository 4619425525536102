"""Bare matrices, which name neither samples nor features: .npy, SciPy's .npz, and Zarr."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hdbayes.core.errors import InputError, import_extra
from hdbayes.data.tables.formats.h5ad import read_anndata
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def read_npy(request: Request) -> Table:
    """Map a .npy file into memory, without reading it."""
    return _table(partial(np.load, request.path.resolve(), mmap_mode="r"), request)


def read_sparse(request: Request) -> Table:
    """Read what `scipy.sparse.save_npz` wrote."""
    return replace(_table(partial(sparse.load_npz, request.path), request), reopen=None)


def read_zarr(request: Request) -> Table:
    """Open a Zarr array, or an AnnData in a Zarr store."""
    if not any((request.path / marker).exists() for marker in _ZARR_MARKERS):
        raise InputError(f"{request.path} is a folder, and not a Zarr store. Give a file.")
    opener = partial(_open_zarr, request.path.resolve())
    store = opener()
    if hasattr(store, "dtype"):
        return _table(opener, request)
    if "obs" not in store:
        raise InputError(f"{request.path} is a Zarr group. Give the path of an array inside it.")
    return read_anndata(opener, request)


def _open_zarr(path: Path) -> Any:
    return import_extra("zarr", extra="formats", purpose="Reading Zarr").open(path, mode="r")


def _table(opener: Callable[[], Any], request: Request) -> Table:
    try:
        values = opener()
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile) as error:
        raise InputError(f"{request.path} is truncated, or is no array of numbers.") from error
    if len(values.shape) != 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{request.path} holds {values.dtype} in the shape {values.shape}, where a "
            "two-dimensional array of numbers is needed."
        )
    n_listed = None if request.sheet is None else len(request.sheet)
    by_count = values.shape[1] == n_listed != values.shape[0]
    if request.features_in == "rows" or (request.features_in is None and by_count):
        request.notes.append("Features are in rows.")
        return Table(_transposed(values), reopen=lambda: _transposed(opener()))
    return Table(values, reopen=opener)


def _transposed(values: Any) -> Any:
    return values.T if hasattr(values, "T") else _Transposed(values)


class _Transposed:
    def __init__(self, array: Any) -> None:
        self.array, self.dtype = array, array.dtype
        self.shape, self.chunks = array.shape[::-1], array.chunks[::-1]

    def __getitem__(self, index: tuple[slice, slice]) -> Any:
        return self.array[index[::-1]].T
