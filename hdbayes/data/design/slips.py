"""Impossible values count as missing: a wild cell, or a whole sample on another scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdbayes.core.columns import Columns
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.features import ONE_ASSAY, feature_label, sample_labels
from hdbayes.core.targets import find_wild
from hdbayes.core.types import NDArray

_FEWEST_SAMPLES, _VALUES_TO_JUDGE = 8, 20_000
_FAR = 8  # times the usual sample's distance from the middle
_OTHER_UNITS = 20  # times the usual sample's level
_WILD = 3  # times the range of the assay's bulk
_CODES = np.array([-99999, -9999, -999, -99, 999, 9999, 99999, 999999])


class _Blanking(NamedTuple):
    """Only a column that holds a code, or leaves the assay's bounds, is examined."""

    rows: NDArray  # the samples on another scale
    low: float
    high: float
    codes: NDArray

    def cells(self, block: NDArray) -> tuple[NDArray, NDArray]:
        """The rows and columns of the wild cells."""
        kept = np.delete(block, self.rows, axis=0) if len(self.rows) else block
        found = [np.empty((2, 0), int)]
        suspect = self._suspect(np.fmin.reduce(kept)) | self._suspect(np.fmax.reduce(kept))
        for column in np.flatnonzero(suspect):
            values = block[:, column].astype(float)
            values[self.rows] = np.nan
            rows = np.flatnonzero(self._suspect(values) & find_wild(values))
            found.append(np.array([rows, np.full_like(rows, column)]))
        rows, columns = np.hstack(found)
        return rows, columns

    def blanked(self, block: NDArray) -> NDArray:
        if sparse.issparse(block):
            return block
        if len((cells := self.cells(block))[0]) or len(self.rows):
            block = block.astype(float)
            block[cells] = block[self.rows] = np.nan
        return block

    def _suspect(self, values: NDArray) -> NDArray:
        return (values < self.low) | (values > self.high) | np.isin(values, self.codes)


def blank_slips(
    columns: Columns,
    values: NDArray,
    spared: list[int],
    strata: NDArray,
    samples: NDArray | None,
    *,
    allowed: bool,
) -> tuple[Columns, NDArray, int]:
    """The columns and some of their `values` without slips, and the count of those.

    A matrix on disk is blanked as it is read, and only the slips among `values` are counted.
    Nothing is said of the columns that are `spared` or hidden.
    """
    seen = values.ravel()[:: 1 + 2 * (values.size // _VALUES_TO_JUDGE)]
    seen = seen[~np.isnan(seen)]
    if len(values) < _FEWEST_SAMPLES or not len(seen) or sparse.issparse(columns.source):
        return columns, values, 0
    blanking = _Blanking(_off_scale(values, strata), *_bounds(seen, columns.shape[1]))
    held = columns.is_held and columns.rows is None
    block = columns.source if held else values
    rows, at = blanking.cells(block)
    if held:
        ignored = ~np.isin(at, columns.hiding(spared).visible)
        rows, at = rows[~ignored], at[~ignored]
    names, said = sample_labels(samples, len(values)), []
    if len(blanking.rows):
        said.append(f"{listing(names[blanking.rows])} is on another scale than the other samples.")
    if len(rows):
        where = f" for {feature_label(columns.names, at[0])!r}" * held
        more = f", and {counted(len(rows) - 1, 'more cell')} like it" * (len(rows) > 1)
        said.append(
            f"{str(names[rows[0]])!r} has {block[rows[0], at[0]]:g}{where}, far from every other "
            f"value{more}."
        )
    if said and not allowed:
        raise InputError(" ".join([*said, "Correct that, or leave the sample out."]))
    if said:
        warn(" ".join([*said, "Such values count as missing until they are corrected."]))
    elif held or not allowed or columns.source.dtype.itemsize == 1:
        return columns, values, 0
    columns = (
        replace(columns, source=blanking.blanked(block))
        if held
        else columns.converted(blanking.blanked)
    )
    return columns, blanking.blanked(values), len(rows) + len(blanking.rows) * columns.shape[1]


def _bounds(seen: NDArray, n_features: int) -> tuple[float, float, NDArray]:
    """Raw counts and intensities have long tails, in which only a negative code is no value."""
    bottom, low, high, top = np.quantile(seen, [0.02, 0.25, 0.75, 0.98])
    if n_features < ONE_ASSAY:
        return -np.inf, np.inf, _CODES
    if top - bottom > 4 * (high - low) or top == bottom:
        codes = _CODES[abs(_CODES) > 100 * max(top, -bottom)]
        return -np.inf, np.inf, np.union1d(codes, _CODES[min(20 * bottom, 0) > _CODES])
    return bottom - _WILD * (top - bottom), top + _WILD * (top - bottom), _CODES


def _off_scale(values: NDArray, strata: NDArray) -> NDArray:
    """The few rows that lie far from all the others in most features, unless they are a class."""
    values = values[:, :: 1 + values.shape[1] // 128]
    low, middle, high = _quantiles(values, 0.1)
    spread_out = (low < middle) & (middle < high)
    if spread_out.sum() < ONE_ASSAY:
        return np.empty(0, int)
    distances = abs(values - middle)[:, spread_out] / (high - low)[spread_out]
    distance, level = (_quantiles(v.T, 0)[1] for v in (distances, abs(values[:, spread_out])))
    far = distance > _FAR * np.nanmedian(distance)
    low, usual, high = _quantiles(level[:, None], 0.2).ravel()
    if high >= 2 * low > 0:  # Counts differ in depth, and prove nothing.
        return np.empty(0, int)
    far |= (
        (low > 0) & (level > 0) & ((level > _OTHER_UNITS * usual) | (level < usual / _OTHER_UNITS))
    )
    few = far.sum() <= max(1, len(values) / 5) and np.isin(strata, strata[~far]).all()
    return np.flatnonzero(far & few)


def _quantiles(values: NDArray, tail: float) -> NDArray:
    """Each column's lower, middle and upper value. `numpy.nanquantile` is slow with gaps."""
    last = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0)
    inset = np.ceil(tail * last).astype(int)
    places = np.array([inset, last // 2, last - inset])
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)
