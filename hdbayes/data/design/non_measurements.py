"""Columns that are no measurements, and so no candidates: follow-up, numbering, controls."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import listing, warn
from hdbayes.core.features import ONE_ASSAY, feature_label
from hdbayes.core.types import NDArray
from hdbayes.outcomes import Outcome

FOLLOW_UP, NUMBERING = "known only after follow-up", "it numbers the samples"
TOTAL, CONTROL = "a total of the other columns", "a control of the assay"
UNLIKE = "unlike the assay's other columns, and it goes with the outcome or the order of the rows"

_ENDPOINT = (
    r"(os|dfs|pfs|rfs|dss|css|pfi|dfi|dmfs|efs|tdm|bcr|fu|fup|follow.?up|surv(ival)?|vital|death"
    r"|relapse|recurrence|progression|event)"
)
_UNIT = r"(time|days?|d|weeks?|wks?|months?|mos?|mths?|m|years?|yrs?|y)"
_STATE = r"(status|stat|event|ind|cens\w*)"
_NAMES = {
    FOLLOW_UP: rf"(\w+[ ._-]){{0,2}}({_ENDPOINT}[ ._-]+(free.(survival.)?)?\(?({_UNIT}|{_STATE})"
    rf"|{_ENDPOINT}(time|months|days|years|status|event)|[te][ ._]{_ENDPOINT}|follow.?up"
    rf"|(time|days|months|years)[ ._-](to.|of.)?(last.\w+|new.tumor\w*|metastasis|{_ENDPOINT}))"
    rf"([ ._-]+\(?{_UNIT})?\)?",
    NUMBERING: r"(record|patient|subject|participant|donor|animal|case|sample|study|row|entry)"
    r"[ ._-]?(id|no|nr|num|number)|id|mrn|_?patient|subject|participant|donor",
    TOTAL: r"(grand.)?total([ ._-]?(counts?|reads))?|lib(rary)?[ ._-]?size|n.?counts?(.rna)?",
    CONTROL: r"AFFX-.*|ERCC-\d{5}.*|(pos|neg)(ative|itive)?[ ._-]?(control|ctrl)\w*"
    r"|(pos|neg)_[a-h](\(.*\))?|negative.?probe.*|__(no_feature|ambiguous|too_low\w*|\w*align\w*)"
    r"|N_(unmapped|multimapping|nofeature|ambiguous)|\(.\)3xSLv1|(dark|GE_bright)corner",
}
_NAMED = re.compile("|".join(f"(?P<_{i}>{p})" for i, p in enumerate(_NAMES.values())), re.I)
_SUGGESTIVE = re.compile(
    rf"(.*[ ._(-])?({_ENDPOINT}|{_STATE}|tt[a-z]|time|days|weeks|months|mo|years|yrs|date|duration"
    r"|dead|died|alive|outcome|response|label|class|group|index|order|number|serial)([ ._)-].*)?",
    re.IGNORECASE,
)
_AT_EDGE, _FEW = 12, 10  # columns
_FEWEST_SAMPLES, _CHANCE = 10, 0.01
_NAMES_AT_ONCE = 100_000  # Of more, only those at the ends are read.


def known_by_name(names: NDArray | None) -> dict[int, str]:
    """The positions of columns whose names leave no doubt, each with its reason."""
    if names is None:
        return {}
    positions, reasons = np.arange(len(names)), list(_NAMES)
    if len(names) > _NAMES_AT_ONCE:
        positions = np.r_[positions[:1000], positions[-1000:]]
    matches = ((at, _NAMED.fullmatch(names[at])) for at in positions.tolist())
    return {at: reasons[int(str(match.lastgroup)[1:])] for at, match in matches if match}


def find_non_measurements(
    columns: Columns,
    positions: NDArray,
    values: NDArray,
    named: dict[int, str],
    outcome: Outcome,
    keep: Sequence[Any],
) -> dict[int, str]:
    """The columns to set aside, with reasons. `values` holds those at some `positions`."""
    # Among a few predictors, a total may well be one.
    found = {at: why for at, why in named.items() if why != TOTAL or columns.shape[1] >= ONE_ASSAY}
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    if varies.sum() >= ONE_ASSAY and len(values) >= _FEWEST_SAMPLES:
        rest = varies & ~np.isin(positions, list(found))
        found |= dict.fromkeys(
            _unlike(columns, positions[rest], values.compress(rest, axis=1), outcome), UNLIKE
        )
        if len(positions) == columns.shape[1] and (total := _total(values, list(found))) >= 0:
            found[total] = TOTAL
    taken = {*keep, *([] if columns.hidden is None else columns.hidden.tolist())}
    found = {at: why for at, why in sorted(found.items()) if at not in taken}
    for reason, advice in [(FOLLOW_UP, "For survival, give --time and --event. "), (UNLIKE, "")]:
        if names := [feature_label(columns.names, at) for at in found if found[at] == reason]:
            warn(f"Set aside {listing(names)}: {reason}. {advice}To use such a column, --keep it.")
    return found


def _total(values: NDArray, aside: list[int]) -> int:
    """The position of a column that is the sum of the rest, or -1."""
    values = np.nan_to_num(values[:: 1 + len(values) // 24])
    sums = values.sum(axis=0)
    sums[aside] = -np.inf
    largest = int(np.argmax(sums))
    others = np.delete(values, [largest, *aside], axis=1).sum(axis=1)
    return largest if others.any() and np.allclose(values[:, largest], others, 0.01, 0) else -1


def _unlike(columns: Columns, positions: NDArray, values: NDArray, outcome: Outcome) -> list[int]:
    """Columns that are odd in two ways, among scale, grain, place and name, and that leak."""
    oddities = _odd_scale(values, outcome.basis) + _odd_grain(values)
    oddities += np.minimum(positions, columns.shape[1] - 1 - positions) < _AT_EDGE
    found = []
    for at, count in zip(positions[oddities > 0].tolist(), oddities[oddities > 0], strict=True):
        named = bool(_SUGGESTIVE.fullmatch(feature_label(columns.names, at)))
        if count + named >= 2 and _leaks(dense(columns.take([at]))[:, 0], outcome):
            found.append(at)
    return found


def _odd_scale(values: NDArray, basis: NDArray) -> NDArray:
    """1 for a level or spread well beyond all but a few columns', and 2 for one far beyond.

    The spread is that which the outcome leaves, so that a strong marker's is ordinary.
    """
    gaps = np.isnan(values)
    level = values.mean(axis=0, where=~gaps)
    np.putmask(centred := values - level, gaps, 0.0)
    squares = np.einsum("ij,ij->j", centred, centred)
    left = np.maximum(squares - np.sum((basis.T @ centred) ** 2, axis=0), 1e-4 * squares)
    spread = np.sqrt(left / len(values))
    odd = np.zeros(len(level), int)
    for size in (np.log(spread), np.log(abs(level) + 5 * np.median(spread))):
        low, high = np.quantile(size, [0.1, 1 - min(_FEW / len(size), 0.1)])
        odd = np.maximum(odd, np.digitize(size - high - (high - low) / 2, np.log([1.5, 10])))
    return odd


def _odd_grain(values: NDArray) -> NDArray:
    """Whole numbers, or those of one decimal, or finer ones, where few columns are so."""
    some = np.nan_to_num(values[:: 1 + len(values) // 24])
    near = np.minimum(np.ptp(some, axis=0), 1) * 1e-4
    grain = sum((abs(v - v.round()) > near).any(axis=0).astype(int) for v in (some, 10 * some))
    return np.bincount(grain)[grain] <= min(_FEW, values.shape[1] / 10)


def _leaks(column: NDArray, outcome: Outcome) -> bool:
    """Whether a column's ranks go with the outcome, or with the order of the rows."""
    ranks = stats.rankdata(np.nan_to_num(column, nan=np.inf))[:, None]
    in_order = abs(np.corrcoef(ranks[:, 0], np.arange(len(ranks)))[0, 1]) > 0.95
    return bool(in_order or outcome.chance_of(ranks)[0] < _CHANCE)
