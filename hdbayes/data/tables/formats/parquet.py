"""Parquet tables, through pyarrow."""

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.lazy import import_extra
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import Numerals, as_text, clean
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.request import Request


def read_grid(request: Request) -> Grid:
    """Read a table. An index that pandas stored becomes its first column."""
    frame = _read_frame(request)
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        names = [name or "" for name in frame.index.names]
        frame = pd.concat([frame.index.to_frame().set_axis(names, axis=1), frame], axis=1)
    if 0 in frame.shape:
        raise InputError(f"{request.path} is empty.")
    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    numbers, words = np.empty(frame.shape), np.zeros(frame.shape, bool)
    numbers[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    texts = {}
    for column in np.flatnonzero(~is_numeric).tolist():
        texts[column] = ["" if pd.isna(v) is True else as_text(v) for v in frame.iloc[:, column]]
        parsed = [Numerals().parse(text) for text in texts[column]]
        numbers[:, column] = [np.nan if value is None else value for value in parsed]
        words[:, column] = [value is None for value in parsed]

    def cell(row: int, column: int) -> str:
        if column in texts:
            return texts[column][row]
        return "" if np.isnan(numbers[row, column]) else as_text(frame.iat[row, column])

    rows = np.arange(len(frame))
    return Grid([clean(str(name)) for name in frame.columns], numbers, words, rows + 1, cell, rows)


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
