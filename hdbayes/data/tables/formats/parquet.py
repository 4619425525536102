"""Parquet tables, through pyarrow."""

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.lazy import import_extra
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import Numerals, as_text, clean
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.parsing import parse_cells
from hdbayes.data.tables.request import Request


def read_grid(request: Request) -> Grid:
    """Read a table. An index that pandas stored becomes its first column."""
    frame = _read_frame(request)
    n_index = 0
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        names = [name or "" for name in frame.index.names]
        n_index = len(names)
        frame = pd.concat([frame.index.to_frame().set_axis(names, axis=1), frame], axis=1)
    if 0 in frame.shape:
        raise InputError(f"{request.path} is empty.")
    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    numbers, words = np.empty(frame.shape), np.zeros(frame.shape, bool)
    numbers[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    is_spelt = ~is_numeric | request.all_text
    is_spelt[: n_index + 1] = True  # An id can have more digits than a float.
    texts = {}
    for column in np.flatnonzero(is_spelt).tolist():
        cells = ["" if pd.isna(v) is True else as_text(v) for v in frame.iloc[:, column]]
        texts[column] = np.array(cells, dtype=object)
        if not is_numeric[column]:
            numbers[:, column], words[:, column] = parse_cells(cells, Numerals())
    header = [clean(str(name)) for name in frame.columns]
    for column in np.flatnonzero([dtype.kind == "b" for dtype in frame.dtypes]).tolist():
        texts[column] = frame.iloc[:, column].astype("string").fillna("").to_numpy(object)
    return Grid(header, numbers, words, np.arange(len(frame)) + 1, texts, n_index=n_index)


def _read_frame(request: Request) -> pd.DataFrame:
    arrow = import_extra("pyarrow", extra="formats", purpose="Reading Parquet")
    parquet = import_extra("pyarrow.parquet", extra="formats", purpose="Reading Parquet")
    try:
        with parquet.ParquetFile(request.path) as file:
            size = 8 * file.metadata.num_rows * file.metadata.num_columns
            limits.check_unpacked_size(request.path, size, size)
            return file.read().to_pandas()
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{request.path} is truncated or damaged Parquet.") from error
