"""Faults among the samples that would spoil a fit. They only warn."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np
import pandas as pd
from scipy import sparse

from hdbayes.core.columns import Columns, as_columns
from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray
from hdbayes.data.studies.faults import check_values, spread_of, warn_of_wild_cells

_checked: ContextVar[bool] = ContextVar("checked", default=False)


@contextmanager
def already_checked() -> Iterator[None]:
    """Skip the checks in fits to parts of a study that was checked whole."""
    token = _checked.set(True)
    try:
        yield
    finally:
        _checked.reset(token)


def check_samples(X: Data, groups: NDArray | None = None, samples: NDArray | None = None) -> None:
    """Warn of samples that would spoil a fit. X is `Columns`, a data frame or an array.

    Data on disk are not read: `read_study` checks a few of their columns.
    """
    if _checked.get():
        return
    if samples is None and isinstance(X, pd.DataFrame):
        samples = X.index.to_numpy()
    columns = _in_memory(X)
    if columns is None:
        return
    with suppress(InputError):  # The fit itself reports a cell that it cannot use.
        values = spread_of(columns)
        check_values(values, groups, samples, columns.source if columns.rows is None else None)
        if isinstance(columns.source, np.ndarray) and columns.convert is None:
            warn_of_wild_cells(columns, values, samples)


def _in_memory(X: Data) -> Columns | None:
    """The columns of numbers, if there are any and they cost nothing to read."""
    if isinstance(X, pd.DataFrame):
        X = X.select_dtypes("number")
    elif isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        return None
    if not isinstance(X, Columns | pd.DataFrame | np.ndarray) and not sparse.issparse(X):
        return None
    if len(X.shape) != 2 or 0 in X.shape:
        return None
    columns = as_columns(X)
    is_array = isinstance(columns.source, np.ndarray) and not isinstance(columns.source, np.memmap)
    return columns if is_array or sparse.issparse(columns.source) else None
