"""Checks of ``X``, and the matching of its columns by name."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import Data, NDArray

#: With fewer features, they are predictors of their own kinds, and not one assay.
ONE_ASSAY = 20


def column_names(X: Data) -> NDArray | None:
    """A data frame's column labels as text, or None for anything without names."""
    if not isinstance(X, pd.DataFrame):
        return None
    return np.array([str(name) for name in X.columns], dtype=object)


def in_common_form(X: Data) -> Data:
    """Another library's table as a pandas frame, so that it keeps its names. Others as arrays."""
    if isinstance(X, pd.DataFrame):
        return X
    if hasattr(X, "dims") and hasattr(X, "indexes") and len(X.dims) == 2:  # xarray
        named = X.dims[1] in X.indexes and X.chunks is None
        return X.to_pandas() if named else X.data
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # Arrow
        return X.to_pandas()
    if hasattr(X, "collect_schema"):  # Polars, whose own conversion needs Arrow.
        return pd.DataFrame({column.name: column.to_numpy() for column in X.lazy().collect()})
    if hasattr(X, "columns") and hasattr(X, "compute"):  # A Dask frame is stored by rows.
        return X.compute()
    if hasattr(X, "columns") and hasattr(X, "__array__"):
        return pd.DataFrame(np.asarray(X), columns=list(X.columns))
    return unmasked(X)


def unmasked(values: Data) -> Data:
    """A masked array with NaN in its masked cells, whose mask `numpy.asarray` would just drop."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if not np.ma.is_masked(values):
        return np.asarray(values)
    return np.ma.filled(values.astype(float if values.dtype.kind in "biuf" else object), np.nan)


def feature_label(names: NDArray | None, index: int) -> str:
    """What to call a feature: its name, or ``x3`` for the fourth column of an array."""
    return f"x{index}" if names is None else str(names[index])


def sample_labels(samples: Any, count: int) -> NDArray:
    """What to call the samples in a message: their ids, or else as in ``row 3``."""
    samples = np.arange(count) if samples is None else np.asarray(samples)
    return np.char.add("row ", samples.astype(str)) if samples.dtype.kind in "iu" else samples


def find_features(wanted: NDArray, present: NDArray) -> NDArray:
    """The position of each wanted name among the names that are present."""
    if np.array_equal(wanted, present):
        return np.arange(len(wanted))
    candidates = np.flatnonzero(pd.Index(present).isin(wanted))
    found = pd.Index(present[candidates])
    absent = wanted[~pd.Index(wanted).isin(found)]
    if len(absent):
        raise InputError(
            f"The data lack {counted(len(absent), 'feature')} that the model needs: "
            f"{listing(absent, 12)}."
        )
    repeated = [*found[found.duplicated()], *wanted[pd.Index(wanted).duplicated()]]
    if repeated:
        raise InputError(
            f"The duplicate feature name {listing(dict.fromkeys(repeated))} cannot be matched to "
            "one column. Give every column its own name."
        )
    return candidates[found.get_indexer(wanted)]


def require_width(estimator: Any, width: int) -> None:
    """Arrays match by position, so they must be as wide as the training data."""
    if width != estimator.n_features_in_:
        raise InputError(
            f"X has {width} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input. Arrays are matched by position, and "
            "data frames by name."
        )


def as_table(X: Data) -> Data:
    """A data frame, with its types; or anything else as a two-dimensional array."""
    X = in_common_form(X)
    if isinstance(X, str):
        raise InputError("X is a string. Cut it into cases with hdbayes.data.windows(X, order).")
    if not isinstance(X, pd.DataFrame):
        mixed = isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U"
        return check_array(X, dtype=object if mixed else None, ensure_all_finite=False)
    if 0 in X.shape:
        raise InputError(f"X is empty: it has shape {X.shape}.")
    return X


def align_features(estimator: Any, X: Data) -> Data:
    """New data as a table whose columns are in the training order."""
    X = as_table(X)
    names = column_names(X)
    if names is not None and hasattr(estimator, "feature_names_in_"):
        return X.iloc[:, find_features(estimator.feature_names_in_, names)]
    require_width(estimator, X.shape[1])
    return X


def finite_numbers(estimator: Any, X: Data) -> NDArray:
    """A table as float64, for a model that takes no gaps."""
    values = np.ascontiguousarray(as_numbers(X), np.float64)  # The layout sways the last digit.
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        what = "a missing value (NaN)" if np.isnan(values[row, column]) else "an infinite value"
        raise InputError(
            f"Feature {feature_label(column_names(X), column)!r} has {what} in row {row}. "
            f"{type(estimator).__name__} needs finite numbers: fill it in, or leave the row out."
        )
    return values


def as_numbers(X: Data) -> NDArray:
    """A data frame or a two-dimensional array as a numeric array; text is named in an error."""
    if not isinstance(X, pd.DataFrame):
        if X.dtype.kind in "biuf":
            return X
        return as_numbers(pd.DataFrame(X).add_prefix("x"))
    dtypes = set(X.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return X.to_numpy(np.result_type(*dtypes) if dtypes else np.float64)
    if any(dtype.kind in "cmM" for dtype in dtypes):
        name = next(name for name, dtype in X.dtypes.items() if dtype.kind in "cmM")
        raise InputError(f"Feature {str(name)!r} holds dates or complex numbers, not measurements.")
    cells = X.to_numpy(dtype=object)
    cells = np.where(pd.isna(cells), np.nan, cells)
    try:
        return cells.astype(np.float64)
    except ValueError as error:
        for (row, column), cell in np.ndenumerate(cells):
            if not _is_number(cell):
                raise InputError(
                    f"Feature {str(X.columns[column])!r} has the text {str(cell)!r} in row "
                    f"{X.index[row]}, where a number is needed. Use NaN for a missing value."
                ) from error
        raise


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
