"""Signs of trouble in a study that is readable as it stands."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.types import NDArray
from hdbayes.data.tables.roles import BATCH_NAME, PERSON_NAME

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?[-. ]{_MONTH}([- ]\d{{2,4}})?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?"
    r"|\d\d?/\d\d?/\d{2,4}",
    re.IGNORECASE,
)
_MANY_FEATURES = 20  # Fewer are predictors of their own kinds, not one assay.
_VALUES_TO_INSPECT = 250_000
_FLOOR_SHARE = 0.02
_BATCH = re.compile(
    r".*batch.*|(scan|run|hyb\w*|processing|acquisition)[ ._-]?date|flow.?cell", re.I
)
_CHANCE = 1e-3
_ENDPOINT = r"(os|dfs|pfs|rfs|dss|pfi|dfi|dmfs|efs|(overall.)?surv(ival)?|follow.?up|fu)"
_FOLLOW_UP = re.compile(
    rf"{_ENDPOINT}[ ._-]?\(?(time|months|days|years)\)?|(time|days|months|years).to.\w.*"
    r"|follow.?up|t[ ._](dmfs|rfs|os|tdm)",
    re.IGNORECASE,
)
_TIME = re.compile(r"time|days|months|years|duration", re.IGNORECASE)
_EVENT = re.compile(
    rf"({_ENDPOINT}|vital)[ ._-]?(event|status|stat)|event|status|dead|death|died|censor\w*|relapse"
    r"|recurrence|os|dfs|pfs|rfs",
    re.IGNORECASE,
)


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


def inspect_scale(columns: Columns, *, scale: str | None) -> None:
    """Warn if the values look like raw counts, or like intensities that need a logarithm."""
    n_samples, n_features = columns.shape
    values = dense(columns.take(np.arange(min(n_features, 1 + _VALUES_TO_INSPECT // n_samples))))
    seen = values[~np.isnan(values)]
    if not len(seen) or (n_features < _MANY_FEATURES and scale != "counts"):
        return
    low, high = seen.min(), seen.max()
    floored = low > 1 and np.mean(seen == low) > _FLOOR_SHARE
    usual_top = np.nanmedian(np.fmax.reduce(values, axis=1))  # One wild sample is another fault.
    skewed = usual_top > 10 * max(float(np.median(abs(seen))), 2)
    # Estimated counts have fractions only where reads are shared between genes.
    whole = bool(high > 0) and np.mean(seen[seen > 0] % 1 == 0) > 0.4
    if scale == "counts" or (not scale and low >= 0 and whole and skewed and not floored):
        warn(
            f"The values look like counts (up to {high:,.0f}). They need normalising for depth, "
            "and a log: use --transform log-cpm."
        )
    elif skewed and high > 1000:
        option = "--transform log2" + " --floor VALUE" * bool(low <= 0)
        warn(
            f"The values run from {low:,.6g} to {high:,.6g}, so they seem not to be on a log "
            f"scale. If they are intensities, use {option}."
            + " If they are estimated counts, use --transform log-cpm."
            * bool(0 <= low < 1 and not scale)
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
        is_batch = BATCH_NAME.fullmatch(name) or _BATCH.fullmatch(name)
        if is_batch and y.dtype.kind == "O" and 1 < n_levels < known.sum() / 3:
            _inspect_batches(name, pd.crosstab(cells[known], y[known]))


def _inspect_batches(name: str, table: pd.DataFrame) -> None:
    """Warn if knowing the batch would halve the errors of a guess, and not by chance."""
    counts = table.to_numpy()
    total, guessed, by_chance = counts.sum(), counts.max(axis=1).sum(), counts.sum(axis=0).max()
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / total
    freedom = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    significant = special.chdtrc(freedom, np.sum((counts - expected) ** 2 / expected)) < _CHANCE
    if guessed >= 0.95 * total > by_chance:
        verdict = "all but decides the class"
    elif significant and 2 * (total - guessed) <= total - by_chance:
        verdict = "mostly settles the class"
    else:
        return
    pure = table.index[(counts > 0).sum(axis=1) == 1]
    warn(
        f"The {name!r} {verdict}{f': one class alone is in {listing(pure)}' * bool(len(pure))}. No "
        "model can tell the one from the other, so good scores may reflect the batch alone."
    )


def inspect_follow_up(features: NDArray, label: str, y: NDArray) -> None:
    """Warn of a time or a status among the features, which gives the outcome away."""
    label_is_time = bool(_FOLLOW_UP.fullmatch(label) or _TIME.fullmatch(label))
    label_is_event = bool(_EVENT.fullmatch(label))
    titles = [_FOLLOW_UP] * (label_is_time or len(set(y.tolist())) == 2)
    titles += [_TIME] * label_is_event + [_EVENT] * label_is_time
    ends = features if len(features) <= 400 else np.r_[features[:200], features[-200:]]
    leaks = [name for name in ends if any(title.fullmatch(name) for title in titles)]
    if not leaks:
        return
    time, event = (label, leaks[0]) if label_is_time else (leaks[0], label)
    remedy = f"For survival, give --time {time} --event {event}; otherwise leave"
    warn(
        f"The features include {listing(leaks)}, which is known only after follow-up, and gives "
        f"{label!r} away. {'Leave' if y.dtype.names else remedy} it out with --ignore."
    )
