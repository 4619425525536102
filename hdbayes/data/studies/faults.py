"""What spoils a study: repeated samples, a sample on another scale, and wild cells."""

import numpy as np

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.features import feature_label
from hdbayes.core.types import Matrix, NDArray
from hdbayes.data.studies.twins import find_twins

_VALUES = 2**21
_FEWEST_COLUMNS, _MOST_COLUMNS = 32, 256
_FEWEST_SAMPLES = 8
_FEW_TWINS = 0.04  # A smaller share of near twins cannot move a score by much.
_ROWS_TO_JUDGE = 500
_ONE_ASSAY = 20  # Fewer features are predictors of their own kinds.
_FAR = 8  # times the usual sample's distance from the middle
_OTHER_UNITS = 20  # times the usual sample's level
_WILD = 20  # times the range of the bulk
_MOST_COLUMNS_TO_EXAMINE = 100
_CODES = [-99999, -9999, -999, -666, -99, -9, 999, 9999, 99999, 999999]


def spread_of(columns: Columns, n_runs: int = _MOST_COLUMNS) -> NDArray:
    """A bounded number of columns, in runs from across the matrix."""
    n_samples, n_features = columns.shape
    width = int(np.clip(_VALUES // n_samples, _FEWEST_COLUMNS, _MOST_COLUMNS))
    if n_features <= width:
        return dense(columns.take(np.arange(n_features)))
    length = -(-width // n_runs)
    starts = np.linspace(0, n_features - length, width // length).astype(int)
    return dense(columns.take((starts[:, None] + np.arange(length)).ravel()))


def check_values(
    values: NDArray, groups: NDArray | None, samples: NDArray | None, whole: Matrix = None
) -> None:
    """Warn of twins, and of samples on another scale. `values` are some columns of `whole`."""
    if len(values) < _FEWEST_SAMPLES:
        return
    low, middle, high = _quantiles(values[:: max(1, len(values) // _ROWS_TO_JUDGE)], 0.1)
    with np.errstate(all="ignore"):
        departures = np.nan_to_num(values - middle, posinf=0, neginf=0)
        typical = np.mean(abs(departures), axis=0)
        units = np.where(high > low, (high - low) / 2.5, 10 * typical)
        varies = np.isfinite(units) & (units > 0)
        if not varies.any():
            return
        z = departures[:, varies] / units[varies]
        twins = find_twins(np.clip(z, -5, 5))
        _warn_of_twins(twins, values if whole is None else whole, groups, samples)
        spread_out = ((low < middle) & (middle < high))[varies]
        if spread_out.sum() >= _ONE_ASSAY:
            _warn_of_scales(values[:, varies][:, spread_out], z[:, spread_out], samples)


def _quantiles(values: NDArray, tail: float) -> NDArray:
    """Each column's lower, middle and upper value. `numpy.nanquantile` is slow with gaps."""
    last = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0)
    inset = np.ceil(tail * last).astype(int)
    places = np.array([inset, last // 2, last - inset])
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)


def _names(rows: NDArray, samples: NDArray | None) -> list[str]:
    numbered = samples is None or samples.dtype.kind in "iu"
    return [
        f"row {row}" if samples is None else f"{'row ' * numbered}{samples[row]}" for row in rows
    ]


def _warn_of_twins(
    sets: list[NDArray], X: Matrix, groups: NDArray | None, samples: NDArray | None
) -> None:
    sets = [rows for rows in sets if groups is None or len(set(groups[rows])) > 1]
    if sum(map(len, sets)) <= _FEW_TWINS * X.shape[0]:
        pairs = ((rows, dense(X[rows[:2]])) for rows in sets[:_MOST_COLUMNS_TO_EXAMINE])
        sets = [rows for rows, (a, b) in pairs if np.array_equal(a, b, equal_nan=True)]
    if not sets:
        return
    shown = "; ".join(listing(_names(rows, samples), 3) for rows in sets[:3])
    more = f"; and {counted(len(sets) - 3, 'more set')}" * (len(sets) > 3)
    warn(
        f"Some samples are identical, or nearly so: {shown}{more}. One of them in training gives "
        "the other away, so scores are too good, and noise can pass for signal. Keep one of each, "
        "or keep them together with --groups."
    )


def _warn_of_scales(values: NDArray, z: NDArray, samples: NDArray | None) -> None:
    distance = _quantiles(np.where(np.isnan(values), np.nan, abs(z)).T, 0)[1]
    level = _quantiles(abs(values).T, 0)[1]
    far = distance > _FAR * np.nanmedian(distance)
    low, usual, high = _quantiles(level[:, None], 0.2).ravel()
    if low > 0 and high < 2 * low:  # Counts differ in depth, and prove nothing.
        far |= (level > _OTHER_UNITS * usual) | ((level > 0) & (level < usual / _OTHER_UNITS))
    rows = np.flatnonzero(far)
    if 0 < len(rows) <= max(1, len(values) / 5) and (low == 0 or high < 2 * low):
        typical = np.nanmedian(values[rows[0]]), np.nanmedian(values[~far][:_ROWS_TO_JUDGE])
        warn(
            f"{counted(len(rows), 'sample is', 'samples are')} on another scale than the rest: "
            f"{listing(_names(rows, samples))}, whose median is {typical[0]:.3g} where theirs is "
            f"{typical[1]:.3g}. Check the units and the logarithm, or leave it out."
        )


def warn_of_wild_cells(columns: Columns, some: NDArray, samples: NDArray | None) -> None:
    """Warn of a cell far from all else in an assay, or far from its column and a code like 9999.

    `some` is a few of the columns. Raw counts and intensities have long tails, and are let be.
    """
    n_samples, n_features = columns.shape
    seen = some[:: max(1, n_samples // _ROWS_TO_JUDGE)]
    seen = seen[~np.isnan(seen)]
    if n_samples < _FEWEST_SAMPLES or not len(seen):
        return
    bottom, low, high, top = np.quantile(seen, [0.02, 0.25, 0.75, 0.98])
    is_assay = n_features >= _ONE_ASSAY
    extremes = np.array([np.fmin.reduce(columns.source), np.fmax.reduce(columns.source)], float)
    suspect = np.isin(extremes, _CODES)
    if is_assay and top - bottom > 8 * (high - low):
        suspect &= (extremes < 0) & (bottom >= 0)
    elif is_assay:
        suspect |= (extremes > top + _WILD * (top - bottom)) | (
            extremes < bottom - _WILD * (top - bottom)
        )
    chosen = np.flatnonzero(suspect.any(axis=0))[:_MOST_COLUMNS_TO_EXAMINE]
    values = dense(columns.take(chosen))
    wild = np.zeros(values.shape, bool)
    for index, column in enumerate(values.T):
        for extreme in extremes[suspect[:, chosen[index]], chosen[index]]:
            wild[:, index] |= (column == extreme) & _stands_apart(extreme, column)
    wild[wild.sum(axis=1) > max(5, min(n_features, _MOST_COLUMNS_TO_EXAMINE) / 4)] = False
    if wild.any():
        row, index = np.argwhere(wild)[0]
        others = f", and {counted(int(wild.sum()) - 1, 'more cell')} like it" * bool(wild.sum() > 1)
        warn(
            f"Sample {_names(np.array([row]), samples)[0]!r} has {values[row, index]:g} for "
            f"{feature_label(columns.names, chosen[index])!r}, far from every other value{others}. "
            "If it is a slip, or a code for a missing value, leave the cell empty."
        )


def _stands_apart(extreme: float, column: NDArray) -> bool:
    rest = column[~np.isnan(column) & (column != extreme)]
    if len(rest) < max(_FEWEST_SAMPLES - 1, len(column) / 2) or np.ptp(rest) == 0:
        return False
    gap = max(extreme - rest.max(), rest.min() - extreme)
    if extreme in _CODES:
        return bool(gap > 2 * np.ptp(rest))
    return bool(gap > _WILD * np.ptp(rest))
