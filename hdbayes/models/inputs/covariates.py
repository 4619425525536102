"""Clinical covariates: finding them beside the features, checking them, and coding them."""

import re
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
from hdbayes.data.design.batches import BATCH
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.studies.study import Study, features_of, fields_of
from hdbayes.data.tables.spellings import GAP
from hdbayes.models.inputs.domain import Verdict
from hdbayes.outcomes import Outcome

_MOST_LEVELS, _MOST_CODES = 50, 5
_FEWEST_IN_A_LEVEL = 5  # A rarer level could point to a patient, and is not kept.
_NAMES_AT_EACH_END = 30_000
_LEAST_REACH = 5.0  # in standard deviations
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


def batch_columns(X: Data, option: Any) -> dict[Any, NDArray]:
    """As text, the column that the option ``batch`` names, or else those named like batches."""
    if option is False or (isinstance(option, str) and option == "none"):
        return {}
    if not isinstance(option, str | Integral | None) or option is True:
        raise InputError("batch must be the name or the position of one column, or False.")
    keys = as_names("batch", X._batch if option is None and isinstance(X, Study) else option)
    keys = keys or [name for name in _column_names(X) if BATCH.fullmatch(name)]
    table = side_table(X, keys)
    return {} if table is None else {key: _levels(values) for key, values in table.items()}


def has_column(X: Data, key: Any) -> bool:
    """Whether X has a column that a model can do without. Arrays are always at full width."""
    return key in _column_names(X) if isinstance(key, str) else key is not None


def _column_names(X: Data) -> list[str]:
    """Those of the fields and the features. Of very many features, only the first and the last."""
    features = features_of(X)
    names: Any = features.names if isinstance(features, Columns) else column_names(features)
    ends = [] if names is None else [*names[:_NAMES_AT_EACH_END], *names[-_NAMES_AT_EACH_END:]]
    return list(dict.fromkeys([*map(str, fields_of(X)), *ends]))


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
    bounds: tuple[float, float] = (-np.inf, np.inf)  # of a possible number; neither is a sample's
    codes: tuple[float, ...] = ()  # its only values, if it is a number that has few
    may_be_missing: bool = True

    @property
    def name(self) -> str:
        return self.key if isinstance(self.key, str) else feature_label(None, self.key)

    def read(self, values: pd.Series) -> NDArray:
        """Each number, or each level's position. NaN is a gap, and infinity is neither."""
        if not self.levels and values.dtype.kind in "iuf":
            return values.to_numpy(float, na_value=np.nan)
        rows, distinct = pd.factorize(values)
        texts = pd.Series(_texts(pd.Series(distinct)), dtype=object)
        found = pd.to_numeric(texts, errors="coerce")
        if self.levels:
            positions = {_key(level): j for j, level in enumerate(self.levels)}
            positions |= {level: j for j, level in enumerate(self.levels)}
            found = texts.map(lambda text: positions.get(text, positions.get(_key(text), np.nan)))
        unread = [np.nan if re.fullmatch(GAP, text.lower()) else np.inf for text in texts]
        return np.append(np.where(found.notna(), found.astype(float), unread), np.nan)[rows]

    def columns(self, values: pd.Series) -> NDArray:
        """The number itself, or an indicator of each level but the first. NaN is a gap."""
        found = self.read(values)[:, None]
        coded = found == np.arange(1, len(self.levels)) if self.levels else found
        return np.where(np.isfinite(found), coded, np.nan)

    def judge(self, values: pd.Series, verdict: Verdict) -> None:
        """Withhold the samples whose value training does not cover."""
        found = self.read(values)
        gaps, wrong = np.isnan(found), np.isinf(found)
        wrong |= (found < self.bounds[0]) | (found > self.bounds[1])
        if self.codes:
            wrong = ~gaps & ~np.isin(found, self.codes)
        fault = "has an unknown level" if self.levels or self.codes else "is out of range"
        verdict.add(f"{self.name} {fault}", np.flatnonzero(wrong))
        verdict.add(f"{self.name} is missing", np.flatnonzero(gaps & (not self.may_be_missing)))
        verdict.unusable[self.key] = wrong


@record("covariates")
class Covariates(NamedTuple):
    """The coding of the covariates, learned from training rows alone."""

    each: tuple[Covariate, ...]

    @classmethod
    def learn(cls, table: pd.DataFrame) -> "Covariates":
        """Tell numbers from categories, and learn the means that fill gaps."""
        return cls(tuple(_learn(key, values) for key, values in table.items()))

    @property
    def used(self) -> list[Covariate]:
        """Those that varied in training."""
        return [covariate for covariate in self.each if len(covariate.means)]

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
        parts = [covariate.columns(table[covariate.key]) for covariate in self.used]
        values = np.hstack([np.empty((len(table), 0)), *parts])
        return np.nan_to_num((values - self.means) / self.scales)


def _learn(key: Any, values: pd.Series) -> Covariate:
    covariate = unused = Covariate(key, (), np.empty(0), np.empty(0))
    if is_category := _is_category(values):
        covariate = covariate._replace(levels=tuple(_common(_levels(values))))
    columns = pd.DataFrame(covariate.columns(values))
    if (is_category and len(covariate.levels) < 2) or not (columns.max() > columns.min()).all():
        return unused
    means, scales = columns.mean().to_numpy(), columns.std(ddof=0).to_numpy()
    gappy = bool(np.isnan(covariate.read(values)).any())
    covariate = covariate._replace(means=means, scales=scales, may_be_missing=gappy)
    if is_category:
        return covariate
    numbers = columns[0].dropna()
    ends = np.array([numbers.min(), numbers.max()])
    reach = np.maximum(2 * np.ceil(abs(ends - means) / scales) - 1, _LEAST_REACH)
    low, high = means + scales * reach * [-1, 1]
    codes = _common(numbers.to_numpy())
    is_coded = len(codes) == numbers.nunique() <= _MOST_CODES and not (numbers % 1).any()
    return covariate._replace(
        bounds=(max(low, 0.0) if ends[0] >= 0 else low, high),
        codes=tuple(sorted(codes)) * is_coded,
    )


def _common(cells: NDArray) -> list[Any]:
    """The values that enough samples have, the commonest first."""
    values, counts = np.unique(cells, return_counts=True)
    order = np.argsort(-counts, kind="stable")[: np.sum(counts >= _FEWEST_IN_A_LEVEL)]
    return [value for value in values[order].tolist() if value != ""]


def _key(level: str) -> str:
    """Case and spaces make no other level, and 4.0 is 4."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", "".join(level.lower().split()))


def _levels(values: pd.Series) -> NDArray:
    """Each cell as text, in the commonest spelling of its level."""
    texts = pd.Series(_texts(values), dtype=object)
    spellings = texts.value_counts().index
    usual = {_key(spelling): spelling for spelling in spellings[::-1]}
    return texts.map({each: usual[_key(each)] for each in spellings}).to_numpy(object)


def settle_types(table: pd.DataFrame) -> pd.DataFrame:
    """Make each covariate numbers or a category, so that every fold takes it in the same way."""
    return pd.DataFrame(
        {
            key: pd.Categorical(_levels(v)) if _is_category(v) else _numbers(str(key), v)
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
            if rare := sorted(set(texts[seen]) - set(_common(texts))):
                warn(
                    f"Fewer than {_FEWEST_IN_A_LEVEL} samples have {listing(rare)} in {name}, so "
                    "the model learns nothing of that, and gives no call for it. Merge rare levels."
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
