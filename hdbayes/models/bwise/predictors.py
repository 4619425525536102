"""From a user's columns to predictors: numbers scaled to [0, 1], and factors."""

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError, counted, listing, suggestion, warn
from hdbayes.core.features import as_numbers, column_names, feature_label
from hdbayes.core.types import Data, NDArray

MAX_LEVELS = 200
_WARPS = (3.0, 10.0, 30.0, 100.0, 300.0)
_WARP_GAIN = 0.05


@record("bwise.predictor")
class Variable(NamedTuple):
    """What training saw of one column. A factor has `levels`, and a number has the rest."""

    name: str
    levels: tuple[str, ...] = ()
    quantiles: tuple[float, ...] = ()  # at 0, 10, 50, 90 and 100%
    n_knots: int = 0  # at most the number of distinct values
    warp: float = 0.0  # the strength in `warped`

    @property
    def width(self) -> int:
        """The number of columns in its linear effect: none if it is constant."""
        return len(self.levels) - 1 if self.levels else int(self.n_knots > 1)

    @property
    def can_be_smooth(self) -> bool:
        return self.n_knots > 2

    def read(self, column: pd.Series) -> NDArray:
        """A column as numbers, or as positions among the levels."""
        _refuse_missing(self.name, column)
        if not self.levels:
            return _numbers(self.name, column)
        codes, labels = _labels(column)
        positions = pd.Index(self.levels).get_indexer(labels)
        if (positions < 0).any():
            raise InputError(
                f"Feature {self.name!r} has the level {listing(labels[positions < 0])}, which was "
                f"not seen in training. Its levels are {listing(self.levels)}. Correct the value, "
                "or merge rare levels and fit again."
            )
        return positions[codes]

    def scale(self, x: NDArray, *, clip: bool) -> NDArray:
        """Map the training range to [0, 1]. What lies beyond it is clipped, or left unwarped."""
        low, high = self.quantiles[0], self.quantiles[-1]
        unit = (x - low) / (high - low)
        inside = np.clip(unit, 0, 1)
        return warped(inside, self.warp) + (0 if clip else unit - inside)


def warped(unit: NDArray, strength: float) -> NDArray:
    """log(1 + a x) / log(1 + a) on [0, 1]. A negative strength is its mirror image."""
    if strength < 0:
        return 1 - warped(1 - unit, -strength)
    return np.log1p(strength * unit) / np.log1p(strength) if strength else unit


def learn_predictors(
    X: Data, *, knots: int, warp: bool, categorical: Collection[str | int]
) -> tuple[Variable, ...]:
    """Describe each column of a data frame or a two-dimensional array."""
    labels = column_names(X)
    names = [feature_label(labels, index) for index in range(X.shape[1])]
    repeated = pd.Index(names)[pd.Index(names).duplicated()]
    if len(repeated):
        raise InputError(
            f"The feature name {listing(repeated.unique())} is a duplicate, and terms are named "
            "after their features. Give every column its own name."
        )
    declared = {find_predictor(names, feature) for feature in categorical}
    predictors = []
    for index, (name, column) in enumerate(zip(names, _columns(X), strict=True)):
        _refuse_missing(name, column)
        if index in declared or isinstance(column.dtype, pd.CategoricalDtype):
            predictors.append(_factor(name, column))
        elif _holds_text(column):
            predictors.append(_factor(name, column))
            _warn_of_numbers_as_text(predictors[-1])
        else:
            predictors.append(_number(name, _numbers(name, column), knots, warp))
    return tuple(predictors)


def read_values(predictors: Sequence[Variable], X: Data) -> NDArray:
    """Check the data, and return them as (predictors, rows) floats."""
    columns = zip(predictors, _columns(X), strict=True)
    return np.array([predictor.read(column) for predictor, column in columns], dtype=np.float64)


def find_predictor(names: Sequence[str], feature: str | int) -> int:
    """The position of a feature that is given by name or by position."""
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if (
        isinstance(feature, Integral)
        and not isinstance(feature, bool)
        and 0 <= feature < len(names)
    ):
        return int(feature)
    raise InputError(
        f"There is no feature {feature!r}. The features are {listing(names)}."
        f"{suggestion(str(feature), names)}"
    )


def _columns(X: Data) -> list[pd.Series]:
    return [column for _, column in pd.DataFrame(X, copy=False).items()]


def _holds_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and any(isinstance(cell, str) for cell in column)


def _number(name: str, x: NDArray, knots: int, warp: bool) -> Variable:
    quantiles = np.quantile(x, [0, 0.1, 0.5, 0.9, 1], method="nearest")
    plain = Variable(name, (), tuple(quantiles.tolist()), min(knots, len(np.unique(x))))
    if not (warp and plain.can_be_smooth):
        return plain
    return plain._replace(warp=_best_warp(plain.scale(x, clip=True)))


def _best_warp(unit: NDArray) -> float:
    """The warp that brings the values closest to their ranks, if it gains enough."""
    ranks = rankdata(unit)
    side = 1 if unit.mean() < 0.5 else -1
    strengths = [0.0, *(side * strength for strength in _WARPS)]
    agreement = np.corrcoef([ranks, *(warped(unit, strength) for strength in strengths)])[0, 1:]
    return strengths[agreement.argmax()] if agreement.max() > agreement[0] + _WARP_GAIN else 0.0


def _factor(name: str, column: pd.Series) -> Variable:
    levels = tuple(dict.fromkeys(_labels(column)[1]))
    if len(levels) > MAX_LEVELS or len(levels) == len(column):
        raise InputError(
            f"Feature {name!r} has {len(levels):,} different values in "
            f"{counted(len(column), 'row')} ({listing(levels, 3)}), too many for a factor. Leave "
            "it out if it is an id, convert it if it holds numbers, or merge its rare levels."
        )
    return Variable(name, levels)


def _labels(column: pd.Series) -> tuple[NDArray, NDArray]:
    """Each row's code, and each code's text. The level 4 is the same as 4.0 and as "4"."""
    codes, values = pd.factorize(column, sort=True)
    whole = [int(v) if isinstance(v, float | np.floating) and v.is_integer() else v for v in values]
    return codes, np.array([str(value) for value in whole], dtype=object)


def _numbers(name: str, column: pd.Series) -> NDArray:
    x = as_numbers(column.to_frame(name))[:, 0].astype(np.float64)
    if not np.isfinite(x).all():
        raise InputError(
            f"Feature {name!r} has an infinite or NaN value in row "
            f"{column.index[np.isfinite(x).argmin()]}. Replace it, or leave the row out."
        )
    return x


def _refuse_missing(name: str, column: pd.Series) -> None:
    missing = column.isna().to_numpy()
    if missing.any():
        raise InputError(
            f"Feature {name!r} has a missing value (NaN) in {counted(missing.sum(), 'row')}, "
            f"first in row {column.index[missing.argmax()]}. Fill it in, or leave the row out."
        )


def _warn_of_numbers_as_text(factor: Variable) -> None:
    """Warn of a factor whose levels are mostly numbers, as when a stray "?" made it text."""
    levels = pd.Series(factor.levels)
    text = levels[pd.to_numeric(levels, errors="coerce").isna()]
    if len(levels) >= 10 and len(text) <= len(levels) / 4:
        cause = f"also holds {listing(text, 3)}" if len(text) else "is stored as text"
        warn(
            f"Feature {factor.name!r} looks numeric but {cause}, so it is a factor with "
            f"{len(levels)} levels. Convert it to numbers, or name it in `categorical`."
        )
