"""Signs of trouble in a study that is readable as it stands."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.types import NDArray
from hdbayes.data.tables.roles import BATCH_NAME, PERSON_NAME, whole_numbers

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?[-. ]{_MONTH}([- ]\d{{2,4}})?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?"
    r"|\d\d?/\d\d?/\d{2,4}",
    re.IGNORECASE,
)
_MANY_FEATURES = 20  # Fewer are predictors of their own kinds, not one assay.
_VALUES_TO_INSPECT = 1_000_000
_FLOOR_SHARE = 0.02
_CONFOUNDED_SHARE = 0.95


def inspect_names(features: NDArray) -> None:
    """Warn of gene symbols that a spreadsheet has turned into dates."""
    dates = dict.fromkeys(n for n in features if len(n) < 20 and _DATE.fullmatch(n))
    if 0 < len(dates) < len(features) / 2:
        warn(
            f"Some feature names look like dates: {listing(dates)}. A spreadsheet may have "
            "rewritten gene symbols. They are kept as they are, since they cannot be told back."
        )


def inspect_gaps(values: NDArray, features: NDArray, notes: list[str]) -> None:
    """Note missing values, and features that cannot tell samples apart."""
    missing = np.isnan(values)
    empty = missing.all(axis=0)
    constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    if n_missing := int(missing[:, ~empty].sum()):
        gappy = features[missing.any(axis=0) & ~empty]
        notes.append(f"Found {counted(n_missing, 'missing value')}, in {listing(gappy, 3)}.")
    for flags, what in [(empty, "missing throughout"), (constant, "constant")]:
        if flags.any() and len(values) > 1:
            count = counted(int(flags.sum()), "feature")
            notes.append(f"No information in {count} ({what}): {listing(features[flags])}.")


def inspect_scale(columns: Columns, *, known_counts: bool) -> None:
    """Warn if the values look like raw counts, or like intensities that need a logarithm."""
    n_samples, n_features = columns.shape
    values = dense(columns.take(np.arange(min(n_features, 1 + _VALUES_TO_INSPECT // n_samples))))
    seen = values[~np.isnan(values)]
    if not len(seen) or (n_features < _MANY_FEATURES and not known_counts):
        return
    low, high = seen.min(), seen.max()
    floored = low > 1 and np.mean(seen == low) > _FLOOR_SHARE
    skewed = high > 20 * max(float(np.median(abs(seen))), 2)
    if known_counts or (low >= 0 and whole_numbers(seen) and skewed and not floored):
        warn(
            f"The values look like counts (up to {high:,.0f}). They need normalising for depth, "
            "and a log: use --transform log-cpm."
        )
    elif skewed and high > 1000:
        option = "--transform log2" + " --floor VALUE" * bool(low <= 0)
        warn(
            f"The values run from {low:,.6g} to {high:,.6g}, so they seem not to be on a log "
            f"scale. If they are intensities, use {option}."
        )


def inspect_design(fields: Mapping[str, NDArray], y: NDArray, *, grouped: bool) -> None:
    """Warn of patients with several samples, and of batches that coincide with the classes."""
    for name, cells in fields.items():
        known = cells != ""
        n_levels = len(set(cells[known]))
        if PERSON_NAME.fullmatch(name) and not grouped and 1 < n_levels < known.sum():
            warn(
                f"Several samples share a {name!r}. Unless they are kept together, validation "
                f"is too optimistic: give --groups {name}."
            )
        if BATCH_NAME.fullmatch(name) and y.dtype.kind == "O" and 1 < n_levels < known.sum() / 3:
            counts = pd.crosstab(cells[known], y[known]).to_numpy()
            guessed, by_chance = counts.max(axis=1).sum(), counts.sum(axis=0).max()
            if guessed >= _CONFOUNDED_SHARE * known.sum() > by_chance:
                warn(
                    f"The {name!r} all but decides the class. No model can tell the one from "
                    "the other, so good scores may reflect the batch alone."
                )
