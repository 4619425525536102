"""Checks of ``y`` and of the groups that samples belong to."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from hdbayes.core.errors import ContinuousLabelError, InputError, counted, listing
from hdbayes.core.features import unmasked
from hdbayes.core.types import Data, NDArray


def encode_classes(y: Data, n_samples: int, *, binary: bool = False) -> tuple[NDArray, NDArray]:
    """Return the sorted classes, and each sample's index among them."""
    labels = one_per_sample("y", y, n_samples)
    try:
        classes, codes = np.unique(labels, return_inverse=True)
    except TypeError as error:
        kinds = sorted({type(label).__name__ for label in labels})
        raise InputError(f"y mixes labels of types {listing(kinds)}. Use one type.") from error
    if any(isinstance(c, float | np.floating) and not float(c).is_integer() for c in classes):
        raise InputError(
            f"Unknown label type: y is continuous ({listing(classes, 3)}), but a classifier needs "
            "classes. Group the values into classes, or use a regressor."
        )
    if len(classes) < 2:
        raise InputError(
            f"y holds only one class, {listing(classes)}, in {counted(n_samples, 'sample')}. "
            "A classifier needs at least two."
        )
    if binary and len(classes) > 2:
        raise InputError(
            f"Only binary classification is supported. y has {len(classes)} classes: "
            f"{listing(classes)}."
        )
    return classes, codes


def require_replicates(
    classes: NDArray,
    codes: NDArray,
    samples: NDArray | None = None,
    remedy: str = "Leave such a class out, or merge it with another.",
) -> None:
    """Refuse a class of one, whose spread cannot be told from its mean."""
    lonely = np.flatnonzero(np.bincount(codes) == 1)
    if len(lonely) > max(min(len(codes) / 4, 20), 4):
        raise ContinuousLabelError(
            f"The label has {len(classes)} different values in {len(codes)} samples, so it looks "
            "continuous, or like an id. A classifier needs a label that names classes."
        )
    if len(lonely):
        rows = np.flatnonzero(np.isin(codes, lonely))[:6]
        where = [f"row {row}" if samples is None else f"sample {samples[row]}" for row in rows]
        named = [f"{str(classes[codes[r]])!r} ({w})" for r, w in zip(rows, where, strict=True)]
        raise InputError(
            f"Each class needs at least two samples, but there is only one in {', '.join(named)}. "
            f"{remedy}"
        )


def numeric_target(y: Data, n_samples: int) -> NDArray:
    """Return a regression target as finite float64."""
    values = one_per_sample("y", y, n_samples)
    try:
        target = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A regressor needs a numeric y, but it holds text ({listing(pd.unique(values), 3)}). "
            "Use a classifier for classes."
        ) from error
    _refuse_rows("y", ~np.isfinite(target), "infinite or NaN")
    return target


def encode_groups(groups: Data, n_samples: int) -> NDArray | None:
    """Number the groups of samples that belong together, in order of first appearance."""
    if groups is None:
        return None
    return pd.factorize(one_per_sample("groups", groups, n_samples))[0]


def one_per_sample(name: str, values: Data, n_samples: int) -> NDArray:
    """A column of the right length, with no gaps."""
    if values is None:
        raise InputError("Fitting requires y to be passed, but the target y is None.")
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        _refuse_rows(name, np.asarray(pd.isna(values)), "missing (NaN)")
        values = np.asarray(values)
    column = column_or_1d(unmasked(values), warn=True)
    if len(column) != n_samples:
        raise InputError(
            f"Found inconsistent numbers of samples: X has {n_samples} and {name} has "
            f"{len(column)}. Samples must be in rows."
        )
    _refuse_rows(name, pd.isna(column), "missing (NaN)")
    if column.dtype.kind == "f":
        _refuse_rows(name, np.isinf(column), "infinite")
    return column


def _refuse_rows(name: str, bad: NDArray, what: str) -> None:
    if bad.any():
        raise InputError(
            f"{name} is {what} in {counted(int(bad.sum()), 'sample')}, first in row "
            f"{bad.argmax()}. Leave those samples out."
        )
