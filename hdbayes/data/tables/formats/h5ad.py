"""AnnData, in an h5ad file or a Zarr store."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, import_extra, listing
from hdbayes.core.sources import adapt_source
from hdbayes.data.tables.cells import as_text, clean
from hdbayes.data.tables.formats.unread import refuse_known_hdf5
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import DESCRIPTION_NAME, SYMBOL_NAME
from hdbayes.data.tables.table import Table


def read_h5ad(request: Request) -> Table:
    """Read the annotations of an h5ad file, and leave its matrix on disk."""
    try:
        refuse_known_hdf5(request.path, list(_open_hdf5(request.path)))
        return read_anndata(partial(_open_hdf5, request.path.resolve()), request)
    except (KeyError, OSError) as error:
        raise InputError(f"{request.path} is damaged, or is HDF5 but not h5ad.") from error


def read_anndata(open_store: Callable[[], Any], request: Request) -> Table:
    """Read from an HDF5 or a Zarr group: ``X``, ``raw``, or the layer that the user named."""
    import_extra("anndata", extra="formats", purpose="Reading AnnData")
    store = open_store()
    matrices = {"X": "X"} if "X" in store else {}
    for key in ("raw.X", "raw/X"):  # The first is the layout before anndata 0.7.
        matrices |= {"raw": key} if key in store else {}
    for name in store.get("layers", []):
        matrices[f"layers/{name}" if name in matrices else name] = f"layers/{name}"
    chosen = request.layer or "X"
    if chosen not in matrices:
        raise InputError(
            f"{request.path} has no matrix {chosen!r}. Choose with --layer from: "
            f"{listing(matrices) or 'none'}."
        )
    others = [name for name in matrices if name != chosen]
    request.notes.append(
        f"Used the matrix {chosen}."
        + f" The file also has {listing(others)}, which may differ (--layer)." * bool(others)
    )
    own_genes = {"raw/X": "raw/var", "raw.X": "raw.var"}
    obs, var = _read_frame(store, "obs"), _read_frame(store, own_genes.get(matrices[chosen], "var"))
    reopen = partial(_open_matrix, open_store, matrices[chosen])
    return Table(
        reopen(),
        _text(obs.index),
        np.array(_text(var.index), dtype=object),
        {clean(str(name)): _text(column) for name, column in obs.items()},
        symbols=_titled(var, SYMBOL_NAME),
        descriptions=_titled(var, DESCRIPTION_NAME),
        reopen=reopen,
    )


def _titled(frame: pd.DataFrame, title: re.Pattern[str]) -> list[str] | None:
    return next((_text(cells) for name, cells in frame.items() if title.fullmatch(str(name))), None)


def _open_hdf5(path: Path) -> Any:
    return import_extra("h5py", extra="formats", purpose="Reading h5ad").File(path, "r")


def _open_matrix(open_store: Callable[[], Any], key: str) -> Any:
    from anndata.io import sparse_dataset

    element = open_store()[key]
    return element if hasattr(element, "dtype") else adapt_source(sparse_dataset(element))[0]


def _read_frame(store: Any, key: str) -> pd.DataFrame:
    from anndata.io import read_elem

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # anndata reads its older layouts, but warns of them.
        frame = read_elem(store[key])
    if isinstance(frame, pd.DataFrame):
        return frame
    frame = pd.DataFrame(frame)
    for name in frame.columns:  # Those layouts keep the names of a category's codes apart.
        if f"uns/{name}_categories" in store:
            levels = _text(store[f"uns/{name}_categories"][...])
            frame[name] = pd.Categorical.from_codes(frame[name], levels)
    return frame.set_index(frame.columns[0])


def _text(values: Any) -> list[str]:
    decoded = (v.decode() if isinstance(v, bytes) else v for v in values.tolist())
    return ["" if pd.isna(value) else clean(as_text(value)) for value in decoded]
