"""What the reader says of a table's features, which it leaves as they are."""

import re

import numpy as np

from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.types import NDArray

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?[-. ]{_MONTH}([- ]\d{{2,4}})?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?"
    r"|\d\d?/\d\d?/\d{2,4}",
    re.IGNORECASE,
)


def warn_of_dates(features: NDArray) -> None:
    """Warn of gene symbols that a spreadsheet has turned into dates."""
    dates = dict.fromkeys(n for n in features if len(n) < 20 and _DATE.fullmatch(n))
    if 0 < len(dates) < len(features) / 2:
        warn(
            f"Some feature names look like dates: {listing(dates)}. A spreadsheet may have "
            "rewritten gene symbols. They are kept as they are, since they cannot be told back."
        )


def note_gaps(values: NDArray, features: NDArray, notes: list[str]) -> None:
    """Note missing values, and features that cannot tell samples apart."""
    n_gaps = np.isnan(values).sum(axis=0)
    empty = n_gaps == len(values)
    constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    if n_missing := int(n_gaps[~empty].sum()):
        gappy = features[(n_gaps > 0) & ~empty]
        notes.append(f"Found {counted(n_missing, 'missing value')}, in {listing(gappy, 3)}.")
    for flags, what in [(empty, "missing throughout"), (constant, "constant")]:
        if flags.any() and len(values) > 1:
            count = counted(int(flags.sum()), "feature")
            notes.append(f"No information in {count} ({what}): {listing(features[flags])}.")
