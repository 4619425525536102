"""Clinical covariates: finding them beside the features, checking them, and coding them."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import Columns, as_columns, dense
from hdbayes.core.errors import InputError, counted, listing, suggestion, warn
from hdbayes.core.features import column_names, feature_label
from hdbayes.core.targets import find_wild
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.studies.study import features_of, fields_of
from hdbayes.outcomes import Outcome

_MOST_LEVELS = 50
_FEW_SAMPLES = 10  # With fewer, a column can match the outcome or be all distinct by chance.


def as_names(option: str, value: Any) -> list[Any]:
    """An option that lists columns, by name or by position. One name may stand alone."""
    if value is None:
        return []
    names = [value] if isinstance(value, str | Integral) else value
    if not np.iterable(names) or not all(isinstance(name, str | Integral) for name in names):
        raise InputError(f"{option} must list names or positions of columns, not {value!r}.")
    return list(dict.fromkeys(names))


def with_side_columns(X: Data, names: Sequence[Any]) -> Columns:
    """X as columns, with the named ones moved to its `side` table and hidden among the features.

    They are columns of a frame or an array, of an AnnData's ``obs``, or fields of a `Study`.
    """
    X, side, positions = _find(X, names)
    if isinstance(X, pd.DataFrame) and positions:
        X = X.copy(deep=False)
        for position in positions:
            X.isetitem(position, np.nan)
    columns = as_columns(X)
    return replace(columns.hiding(positions), side=side) if names else columns


def side_table(X: Data, names: Sequence[Any]) -> pd.DataFrame | None:
    """The named columns alone, as they were given."""
    return _find(X, names)[1] if names else None


def _find(X: Data, names: Sequence[Any]) -> tuple[Data, pd.DataFrame | None, list[int]]:
    beside, X = fields_of(X), features_of(X)
    if not names:
        return X, None, []
    if isinstance(X, list | tuple) or (isinstance(X, np.ndarray) and X.dtype.kind in "OU"):
        X = _Unnamed(np.asarray(X, dtype=object))
    framed = isinstance(X, pd.DataFrame)
    columns = None if framed else as_columns(X)
    labels = column_names(X) if columns is None else columns.names
    found = {} if columns is None or columns.side is None else dict(columns.side.items())
    positions = []
    for name in (name for name in names if name not in found):
        position = _position(name, labels, X.shape[1])
        if position is not None:
            positions.append(position)
            found[name] = (
                X.iloc[:, position].reset_index(drop=True)
                if columns is None
                else dense(columns.take(np.array([position])))[:, 0]
            )
        elif name in beside:
            found[name] = pd.Series(beside[name]).reset_index(drop=True)
        else:
            known = [*map(str, beside), *([] if labels is None else labels)]
            raise InputError(
                f"The data lack the column {name!r}, which the model needs beside its features."
                f"{suggestion(str(name), known)}"
            )
    if isinstance(X, _Unnamed):
        cells = X.to_numpy(copy=True)
        cells[:, positions] = np.nan
        X = cells
    return X, pd.DataFrame(found), positions


class _Unnamed(pd.DataFrame):
    """An array of mixed types, held as a frame only while its columns are looked up."""


def _position(name: Any, labels: NDArray | None, width: int) -> int | None:
    matches: Any = [] if labels is None else np.flatnonzero(labels == str(name))
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}. Give each its own name.")
    if len(matches):
        return int(matches[0])
    return int(name) if isinstance(name, Integral) and 0 <= int(name) < width else None


@record("covariate")
class Covariate(NamedTuple):
    """What training saw of one covariate. A category has `levels`, the commonest first."""

    key: Any  # its name, or its position in an array
    levels: tuple[str, ...]
    means: NDArray  # of its columns in the design; none if it was constant
    scales: NDArray

    @property
    def name(self) -> str:
        return self.key if isinstance(self.key, str) else feature_label(None, self.key)

    def columns(self, values: pd.Series) -> NDArray:
        """The number itself, or an indicator of each level but the first. NaN is a gap."""
        if not self.levels:
            return _numbers(self.name, values)[:, None]
        texts = _texts(values)
        codes = pd.Index(self.levels).get_indexer(texts)
        if (unseen := (codes < 0) & (texts != "")).any():
            warn(
                f"The covariate {self.name!r} has the level {listing(np.unique(texts[unseen]))}, "
                "which training never saw, so there it counts as missing. Check the spelling, or "
                "merge rare levels."
            )
        return np.where(
            codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, len(self.levels))
        )


@record("covariates")
class Covariates(NamedTuple):
    """The coding of the covariates, learned from training rows alone."""

    each: tuple[Covariate, ...]

    @classmethod
    def learn(cls, table: pd.DataFrame) -> "Covariates":
        """Tell numbers from categories, and learn the means that fill gaps."""
        return cls(tuple(_learn(key, values) for key, values in table.items()))

    @property
    def keys(self) -> list[Any]:
        return [covariate.key for covariate in self.each]

    @property
    def labels(self) -> list[str]:
        """The design's columns, as in "age" and "stage: III (against I)"."""
        return [
            f"{c.name}: {c.levels[j + 1]} (against {c.levels[0]})" if c.levels else c.name
            for c in self.each
            for j in range(len(c.means))
        ]

    @property
    def means(self) -> NDArray:
        return np.concatenate([np.empty(0), *(covariate.means for covariate in self.each)])

    @property
    def scales(self) -> NDArray:
        return np.concatenate([np.empty(0), *(covariate.scales for covariate in self.each)])

    def design(self, table: pd.DataFrame) -> NDArray:
        """(rows, columns) of ``(value - mean) / scale``, with 0 in a gap."""
        parts = [c.columns(table[c.key])[:, : len(c.means)] for c in self.each]
        values = np.hstack([np.empty((len(table), 0)), *parts])
        return np.nan_to_num((values - self.means) / self.scales)


def _learn(key: Any, values: pd.Series) -> Covariate:
    levels: tuple[str, ...] = ()
    if _is_category(values):
        texts, counts = np.unique(_texts(values), return_counts=True)
        levels = tuple(text for text in texts[np.argsort(-counts, kind="stable")] if text)
    covariate = Covariate(key, levels, np.empty(0), np.empty(0))
    columns = pd.DataFrame(covariate.columns(values))
    if not (columns.max() > columns.min()).all():
        return covariate
    return covariate._replace(
        means=columns.mean().to_numpy(), scales=columns.std(ddof=0).to_numpy()
    )


def settle_types(table: pd.DataFrame) -> pd.DataFrame:
    """Make each covariate numbers or a category, so that every fold takes it in the same way."""
    return pd.DataFrame(
        {
            key: pd.Categorical(_texts(v)) if _is_category(v) else _numbers(str(key), v)
            for key, v in table.items()
        }
    )


def check_covariates(table: pd.DataFrame, outcome: Outcome, samples: NDArray | None) -> None:
    """Refuse a covariate that is an id or the outcome, or has a slip. Note gaps and constants."""
    for key, values in table.items():
        texts = _texts(values)
        seen, name = texts != "", repr(str(key))
        n_values, n_seen = len(set(texts[seen])), int(seen.sum())
        if n_values < 2:
            warn(f"The covariate {name} does not vary, so it has no part in the model.")
            continue
        if _is_category(values):
            _refuse_stray_text(name, texts[seen])
            if n_values > min(_MOST_LEVELS, max(n_seen / 2, 2)):
                raise InputError(
                    f"The covariate {name} has {n_values:,} different values in "
                    f"{counted(n_seen, 'sample')}, so it looks like an id. Leave it out, or merge "
                    "its levels. Samples of one patient belong in --groups."
                )
            codes = pd.factorize(texts[seen])[0].astype(float)
        else:
            numbers = _numbers(str(key), values)
            _refuse_wild(name, numbers, samples)
            codes = numbers[seen]
            if n_seen >= _FEW_SAMPLES and (np.diff(codes) == 1).all():
                raise InputError(f"The covariate {name} only numbers the rows, like an id.")
        if n_seen >= _FEW_SAMPLES and outcome.take(seen).is_copied_by(codes):
            raise InputError(
                f"The covariate {name} is the outcome under another name. Leave it out."
            )
        if not seen.all():
            warn(
                f"The covariate {name} is missing for {counted(len(seen) - n_seen, 'sample')}. "
                "Each fit fills the gaps with the mean of its own training samples."
            )


def complete_rows(table: pd.DataFrame | None) -> NDArray | None:
    """The samples that have every covariate that varies; None if all have."""
    texts = [] if table is None else [_texts(values) for _, values in table.items()]
    complete = np.all([each != "" for each in texts if len(set(each) - {""}) > 1], axis=0)
    return None if complete.all() else complete


def can_learn_from(data: Dataset, rows: NDArray) -> bool:
    """Whether some rows are enough for the covariates, and hold each kind of outcome twice."""
    strata = data.outcome.strata
    counts = np.bincount(strata[rows], minlength=strata.max() + 1)
    if counts.min() < min(2, np.bincount(strata).min()) or not data.outcome.take(rows).varies:
        return False
    return bool(rows.sum() >= _FEW_SAMPLES + len(Covariates.learn(data.covariates[rows]).means))


def _refuse_wild(name: str, numbers: NDArray, samples: NDArray | None) -> None:
    wild = find_wild(numbers)
    low, middle, high = np.nanquantile(numbers[~wild], [0, 0.5, 1])
    if low >= 0 and high - middle > 2 * (
        middle - low
    ):  # A long tail, as of PSA, is judged in logs.
        is_code = (numbers < 0) | (np.log10(abs(numbers) + 1) % 1 == 0)
        wild &= is_code | find_wild(np.log(abs(numbers) + (middle or high)))
    if wild.any():
        first = wild.argmax()
        where = f"row {first}" if samples is None else f"sample {samples[first]}"
        others = f", and as far out in {wild.sum() - 1} more" * int(wild.sum() > 1)
        raise InputError(
            f"The covariate {name} is {numbers[first]:g} in {where}{others}, while the rest run "
            f"from {low:g} to {high:g}. Correct it, or leave the cell empty. "
            "If it is real, give the covariate's logarithm."
        )


def _refuse_stray_text(name: str, texts: NDArray) -> None:
    values = pd.Series(np.unique(texts))
    words = values[pd.to_numeric(values, errors="coerce").isna()]
    if len(values) >= _FEW_SAMPLES and 0 < len(words) <= len(values) / 4:
        raise InputError(
            f"The covariate {name} holds numbers, but also {listing(words, 3)}. Correct those "
            "cells, or leave them empty."
        )


def _texts(values: pd.Series) -> NDArray:
    """Each cell as text, and "" for a gap. The level 4 is the same as 4.0 and as "4"."""
    cells = values.astype(object).where(values.notna(), "")
    whole = (int(v) if isinstance(v, float | np.floating) and v.is_integer() else v for v in cells)
    return np.array([str(cell).strip() for cell in whole], dtype=object)


def _is_category(values: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind == "b":
        return True
    if values.dtype.kind in "iuf":
        return False
    texts = pd.Series(_texts(values))
    return bool(pd.to_numeric(texts[texts != ""], errors="coerce").isna().any())


def _numbers(name: str, values: pd.Series) -> NDArray:
    if values.dtype.kind in "iuf":
        numbers, bad = values.to_numpy(float, na_value=np.nan), np.zeros(len(values), bool)
    else:
        texts = _texts(values)
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
        bad = np.isnan(numbers) & (texts != "")
    if (bad := bad | np.isinf(numbers)).any():
        raise InputError(
            f"The covariate {name!r} must be a finite number, but in row {bad.argmax()} it is "
            f"{str(values.iloc[bad.argmax()])!r}."
        )
    return numbers
