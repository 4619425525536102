"""Long tables, with one measurement a line: telling them, and pivoting them."""

import re

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, counted
from hdbayes.core.types import NDArray
from hdbayes.data.tables import limits, roles
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name, sample_names
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table

_FEATURE = re.compile(
    r"(\w{1,3}\.)?(gene|protein|peptide|precursor|feature|analyte|probe|otu|asv|taxon|metabolite"
    r"|compound|variable|marker|assay|olink|transcript|snp|target)s?.?(id|name|symbol|group)?s?",
    re.IGNORECASE,
)
_SAMPLE = re.compile(r".*(sample|file.?name|raw.file).*|(\w\.)?run", re.IGNORECASE)
_VALUE = re.compile(r"value|quantity|maxlfq|intensity|abundance|count|expr|npx|area|tpm", re.I)
_WIDEST = 150
_MANY_FEATURES = 20
_FEW_VALUES = 3


def refuse_long(grid: Grid, request: Request) -> None:
    """Stop if the same features come back, line after line, for each sample."""
    if len(grid.header) > _WIDEST:
        return
    is_text = grid.n_words > len(grid) / 2
    named = [c for c in range(len(is_text)) if is_text[c] or _is_titled(grid, c)]
    keys = {c: _codes(grid, c) for c in named if len(named) > 1}
    keys = {c: codes for c, codes in keys.items() if 2 <= codes.max() + 1 <= len(grid) / 2}
    label = find_name(request.label, grid.header) if request.label else None
    keys.pop(-1 if label is None else label, None)
    values = [c for c in np.flatnonzero(~is_text).tolist() if c not in keys and c != label]
    pairs = [
        (sample, feature)
        for feature in keys
        if _names_features(grid, feature, keys[feature], len(values), request)
        for sample in keys
        if sample != feature
        and _are_crossed(keys[sample], keys[feature])
        and _names_samples(grid, sample, keys[sample], label, request)
    ]
    if not pairs or not values:
        return
    sample, feature = max(pairs, key=lambda pair: (keys[pair[0]].max(), keys[pair[1]].max()))
    value = next((c for c in values if _VALUE.search(grid.header[c])), values[-1])
    flag = ",".join(grid.header[column] for column in (sample, feature, value))
    raise InputError(
        f"{request.path} is in long form: each line is one {grid.header[feature]!r} of one "
        f"{grid.header[sample]!r}. Pivot it with --long SAMPLE,FEATURE,VALUE, perhaps --long "
        f"{flag!r}. If each line is a sample after all, give --features-in columns."
    )


def _codes(grid: Grid, column: int) -> NDArray:
    return pd.factorize(np.array(grid.column(column), dtype=object))[0]


def _is_titled(grid: Grid, column: int) -> bool:
    titles = (_FEATURE, roles.SAMPLE_NAME, roles.PERSON_NAME)
    return any(title.fullmatch(grid.header[column]) for title in titles)


def _names_features(
    grid: Grid, column: int, codes: NDArray, n_values: int, request: Request
) -> bool:
    if wanted := request.features:
        in_header = roles.count_features(wanted, grid.header)
        return roles.count_features(wanted, list(set(grid.column(column)))) > in_header
    many = codes.max() + 1 >= _MANY_FEATURES
    if _FEATURE.fullmatch(grid.header[column]):
        return bool(many or n_values <= _FEW_VALUES)
    lone_value = n_values == 1 and request.groups is None and not request.categorical
    return bool(lone_value or (many and n_values <= _FEW_VALUES))


def _are_crossed(samples: NDArray, features: NDArray) -> bool:
    """Whether most features come with several samples, and most samples with several features."""
    n_pairs = len(np.unique(samples * (features.max() + 1) + features))
    return bool(n_pairs >= 2 * (max(samples.max(), features.max()) + 1))


def _names_samples(
    grid: Grid, column: int, codes: NDArray, label: int | None, request: Request
) -> bool:
    if label is not None:
        return _is_constant_within(codes, _codes(grid, label))
    if request.sheet is not None:
        return request.sheet.n_matched(list(set(grid.column(column)))) > codes.max() / 2
    return bool(_SAMPLE.fullmatch(grid.header[column])) or _is_titled(grid, column)


def _is_constant_within(keys: NDArray, codes: NDArray) -> bool:
    some = np.empty(keys.max() + 1, codes.dtype)
    some[keys] = codes
    return np.array_equal(some[keys], codes, equal_nan=True)


def pivot(grid: Grid, request: Request) -> Table:
    """One row a sample. Columns that are constant within each sample become its fields."""
    sample, feature, value = (roles.named_column(n, grid, request) for n in request.long or ())
    ids, names = (np.array(grid.column(c), dtype=object) for c in (sample, feature))
    (rows, samples), (columns, features) = pd.factorize(ids), pd.factorize(names)

    def describe(row: int, _: int) -> str:
        return f"sample {ids[row]!r}, feature {names[row]!r}"

    if (unnamed := (ids == "") | (names == "")).any():
        raise InputError(
            f"Line {grid.lines[unnamed.argmax()]} of {request.path} names no sample or no feature. "
            "Fill it in, or choose another column with --long."
        )
    is_value = np.arange(len(grid.header)) == value
    roles.require_numbers(grid, np.ones(len(grid), bool), is_value, describe, request)
    size = 8 * len(samples) * len(features)
    limits.check_unpacked_size(request.path, size, size)
    values, measured = np.full((len(samples), len(features)), np.nan), grid.numbers[:, value]
    seen = ~np.isnan(measured)
    values[rows[seen], columns[seen]] = measured[seen]
    if (differs := seen & (values[rows, columns] != measured)).any():
        raise InputError(
            f"{request.path} has different values for {describe(int(differs.argmax()), 0)}, the "
            f"first in line {grid.lines[differs.argmax()]}. Keep one, or name a column that tells "
            "them apart, with --long."
        )
    request.notes.append(f"Pivoted {counted(len(grid), 'line')}. A pair without one is missing.")
    others = [c for c in range(len(grid.header)) if c not in (sample, feature, value)]
    fields = _constant_columns(grid, others, rows)
    for name in request.field_names:
        if find_name(name, grid.header) in others and find_name(name, list(fields)) is None:
            raise InputError(f"{name!r} differs between the lines of one sample in {request.path}.")
    is_feature = np.array([name not in request.field_names for name in features])
    for column in np.flatnonzero(~is_feature):
        fields[features[column]] = [str(number) for number in values[:, column]]
    symbols = [c for c in others if roles.SYMBOL_NAME.fullmatch(grid.header[c])]
    symbol = next(iter(_constant_columns(grid, symbols, columns).values()), None)
    return Table(
        values[:, is_feature],
        sample_names(list(samples)),
        features[is_feature],
        fields | {grid.header[sample]: list(samples)},
        symbols=symbol and list(np.array(symbol, dtype=object)[is_feature]),
    )


def _constant_columns(grid: Grid, columns: list[int], keys: NDArray) -> dict[str, list[str]]:
    """The text for each key, of the columns that have only one."""
    first_rows = np.unique(keys, return_index=True)[1].tolist()
    return {
        grid.header[c]: [grid.text(row, c) for row in first_rows]
        for c in columns
        if _is_constant_within(keys, _codes(grid, c) if grid.n_words[c] else grid.numbers[:, c])
    }
