"""Checks of ``y``, and of other columns that describe the samples."""

import re

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.features import unmasked
from hdbayes.core.types import Data, NDArray

#: A label with no more different numbers than this holds classes, whatever the numbers are.
FEW_VALUES = 5
_MOST_CODES = 10
_OF_CLASSES = r"class|type|cluster|group|categor|\bcode|tissue|diagnos|species|lineage|digit"
_OF_AMOUNTS = r"\b(age|years?|months?|weeks?|days?|hours?)\b"
_NINES = [sign * (10**digits - 1) for sign in (-1, 1) for digits in range(2, 9)]
_FEWEST_LEVELS = 10


def words_of(text: object) -> str:
    """A heading or a label as plain words.

    >>> words_of("isAlive_5yr")
    'is alive 5 yr'
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


def is_measured(values: NDArray, name: str = "label") -> bool:
    """Whether a label's numbers are amounts, such as ages, and not the codes of classes.

    >>> is_measured(np.arange(40, 70).repeat(4)), is_measured(np.arange(1, 15).repeat(4))
    (True, False)
    """
    levels, sizes = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) <= FEW_VALUES or (levels % 1).any():
        return len(levels) > FEW_VALUES
    words, shared = words_of(name), np.median(sizes) > 1
    if re.search(_OF_CLASSES, words):
        return not shared
    numbered = levels[0] in (0, 1) and levels[-1] <= len(levels) + 1
    few = len(levels) <= _MOST_CODES or "label" in words
    return not (numbered and shared and few) or bool(re.search(_OF_AMOUNTS, words))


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
    numbers = classes.dtype.kind in "iuf" and len(classes) > _MOST_CODES
    if len(lonely) > max(min(len(codes) / 4, 20), 4) or (numbers and is_measured(classes[codes])):
        raise InputError(
            f"The label has {len(classes)} different values in {len(codes)} samples, so it looks "
            "continuous, or like an id. Use a regressor for a number, and text to name classes."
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


def refuse_wild(values: NDArray, name: str, samples: NDArray | None = None) -> None:
    """Stop at a response or a time that was mistyped, or that stands for "not measured"."""
    if not (wild := find_wild(values)).any():
        return
    rows, rest = np.flatnonzero(wild), values[~wild]
    where = [f"row {row}" if samples is None else f"sample {samples[row]}" for row in rows[:6]]
    named = ", ".join(f"{values[row]:g} in {w}" for row, w in zip(rows, where, strict=False))
    raise InputError(
        f"{name!r} is {named}{', ...' * (len(rows) > 6)}, while the rest run from {rest.min():g} "
        f"to {rest.max():g}. One such value would ruin the fit. Correct it, or write NA and give "
        "--drop-unlabelled. If it is true, give the column on a scale that suits it, such as logs."
    )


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


def find_wild(values: NDArray) -> NDArray:
    """Which numbers lie too far beyond the rest to be of their kind. NaN is never wild.

    A few values are wild if they are many times as far from the middle as the next one is: the
    fewer the values, and the longer the tail that leads up to them, the more times. A code such as
    999 need only be three times as far, however many samples have it.

    >>> find_wild(np.array([61, 45, 999, 70, np.nan, 52])).nonzero()[0].tolist()
    [2]
    """
    wild = np.zeros(len(values), bool)
    for sign in (1.0, -1.0):
        signed = sign * values
        levels = np.unique(signed[np.isfinite(signed)])[::-1]  # Ties would hide the spread.
        for count in range(1, min(2 + len(levels) // 10, len(levels) - 1, 20)):
            last, rest = levels[count - 1], levels[count:]
            low, middle, high = np.quantile(rest, [0.25, 0.5, 0.75])
            reach, beyond = rest[0] - middle, signed >= last
            if last in _NINES:
                limit = 3.0
            elif len(rest) >= _FEWEST_LEVELS and beyond.sum() <= 1 + len(values) // 10:
                limit = max(4, (2 * reach / (high - low)) ** 1.25) * (1 + 50 / len(rest))
            else:
                continue
            wild |= beyond & (last - middle > limit * reach)
    return wild
