"""Tables that pandas reads: Parquet, Stata and SPSS."""

from pathlib import Path

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, import_extra
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import Numerals, as_text, clean
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.parsing import parse_cells
from hdbayes.data.tables.request import Request


def read_grid(kind: str, request: Request) -> Grid:
    """Read a table. An index that pandas stored becomes its first column."""
    try:
        frame = READERS[kind](request.path)
    except InputError:
        raise
    except Exception as error:  # Each library has errors of its own.
        raise InputError(f"{request.path} is truncated or damaged {kind} ({error}).") from error
    has_index = frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex)
    if n_index := frame.index.nlevels * has_index:
        names = [name or "" for name in frame.index.names]
        frame = pd.concat([frame.index.to_frame().set_axis(names, axis=1), frame], axis=1)
    if 0 in frame.shape:
        raise InputError(f"{request.path} is empty.")
    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    numbers, words = np.empty(frame.shape), np.zeros(frame.shape, bool)
    numbers[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(np.float64, na_value=np.nan)
    is_spelt = np.array([dtype.kind not in "iuf" or request.all_text for dtype in frame.dtypes])
    is_spelt[: n_index + 1] = True  # An id can have more digits than a float.
    texts = {}
    for column in np.flatnonzero(is_spelt).tolist():
        cells = ["" if pd.isna(v) is True else as_text(v) for v in frame.iloc[:, column]]
        texts[column] = np.array(cells, dtype=object)
        if not is_numeric[column]:
            numbers[:, column], words[:, column] = parse_cells(cells, Numerals())
    header = [clean(str(name)) for name in frame.columns]
    return Grid(header, numbers, words, np.arange(len(frame)) + 1, texts, n_index=n_index)


def _read_parquet(path: Path) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", extra="formats", purpose="Reading Parquet")
    with parquet.ParquetFile(path) as file:
        size = 8 * file.metadata.num_rows * file.metadata.num_columns
        limits.check_unpacked_size(path, size, size)
        return file.read().to_pandas()


def _read_spss(path: Path) -> pd.DataFrame:
    import_extra("pyreadstat", extra="formats", purpose="Reading SPSS")
    return pd.read_spss(path)


READERS = {"Parquet": _read_parquet, "SPSS": _read_spss, "Stata": pd.read_stata}
