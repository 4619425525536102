"""A grid with one sample a row: find its ids, its fields and its features."""

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.cells import clean, is_missing
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table

_MOST_FIELDS = 200
_FEWEST_ROWS_TO_JUDGE = 10


def from_sample_rows(grid: Grid, request: Request) -> Table:
    """Split the columns into ids, fields that describe the samples, and features."""
    is_text = roles.text_columns(grid)
    wanted = _wanted_columns(grid, request)
    named = _named_columns(grid, request)
    id_column = _id_column(grid, is_text, wanted | named, request)
    samples = None if id_column is None else grid.column(id_column)

    is_field = (named | _describes_samples(grid, is_text, request)) & ~wanted
    if id_column is not None:
        is_field[id_column] = True
    is_unused = np.array([not name for name in grid.header]) & ~is_field
    is_unused &= np.isnan(grid.numbers).all(axis=0)
    is_feature = ~is_field & ~is_unused
    _note_fields(grid, is_field & ~named, id_column, request)

    def describe(row: int, column: int) -> str:
        sample = f"sample {samples[row]!r}, " if samples else ""
        return f"{sample}feature {grid.header[column]!r}"

    checked = is_feature if request.features is None else wanted
    if request.categorical:
        is_text = _categories(grid, is_text)
        checked = checked & ~is_text
    roles.require_numbers(grid, checked[None, :], describe, request)
    fields = np.flatnonzero(is_field & ~named)[:_MOST_FIELDS].tolist()
    fields = sorted({*fields, *np.flatnonzero(named).tolist()})
    field_names, _ = tell_apart(grid.header[c] or f"column {c + 1}" for c in fields)
    features = np.flatnonzero(is_feature)
    return Table(
        _typed(grid, features, is_text) if request.categorical else grid.numbers[:, features],
        samples,
        np.array([grid.header[c] or f"column {c + 1}" for c in features], dtype=object),
        {name: grid.column(c) for name, c in zip(field_names, fields, strict=True)},
    )


def _wanted_columns(grid: Grid, request: Request) -> NDArray:
    wanted = np.zeros(len(grid.header), bool)
    if request.features is not None:
        positions = roles.match_features(request.features, tell_apart(grid.header)[0])
        wanted[positions[positions >= 0]] = True
    return wanted


def _named_columns(grid: Grid, request: Request) -> NDArray:
    named = np.zeros(len(grid.header), bool)
    for name in request.field_names:
        column = find_name(clean(name), grid.header)
        if column is not None and grid.header.count(grid.header[column]) > 1:
            raise InputError(f"{request.path} has duplicate columns named {name!r}. Rename one.")
        if column is not None:
            named[column] = True
        elif name in request.ignore and request.features is None:
            raise _no_column(name, grid, request)
    return named


def _no_column(name: str, grid: Grid, request: Request) -> InputError:
    hint = suggestion(name, grid.header[:2000])
    return InputError(f"{request.path} has no column named {name!r}.{hint}")


def _id_column(grid: Grid, is_text: NDArray, taken: NDArray, request: Request) -> int | None:
    if request.id_column is not None:
        column = find_name(request.id_column, grid.header)
        if column is None:
            raise _no_column(request.id_column, grid, request)
        return column
    free = [c for c in roles.name_columns(grid) if not taken[c]]
    if request.sheet is not None and not request.sheet.by_position and free:
        sheet = request.sheet
        return max(free, key=lambda c: (sheet.n_matched(grid.column(c)), bool(grid.header[c])))
    n_rows = len(grid.rows)
    distinct = {c: len(set(grid.column(c)) - {""}) for c in free}
    # A category can look like ids in a few rows, and a repeated id must still be noticed.
    enough = max(n_rows, _FEWEST_ROWS_TO_JUDGE) if request.categorical else 0.8 * n_rows
    if request.features is not None:
        enough = n_rows
    preferences = [
        (c for c in free if roles.SAMPLE_NAME.fullmatch(grid.header[c]) and distinct[c]),
        (c for c in free if is_text[c] and distinct[c] >= enough and not _is_person(grid, c)),
        (c for c in free if _is_person(grid, c) and distinct[c] == n_rows),
        (c for c in free if _is_index(grid, c, request) and distinct[c] == n_rows),
    ]
    return next((column for choices in preferences for column in choices), None)


def _is_person(grid: Grid, column: int) -> bool:
    return roles.PERSON_NAME.fullmatch(grid.header[column]) is not None


def _is_index(grid: Grid, column: int, request: Request) -> bool:
    """Whether a column numbers the rows: in a file sorted by class it would give the label."""
    name, values = grid.header[column], grid.numbers[:, column]
    if not name:
        return column == 0 or roles.counts_rows(values)
    if request.categorical and name.lower() == "x":
        return False  # In a table of predictors, x is one of them.
    long_enough = not request.categorical and len(values) >= _FEWEST_ROWS_TO_JUDGE
    return roles.counts_rows(values) and (long_enough or bool(roles.INDEX_NAME.fullmatch(name)))


def _describes_samples(grid: Grid, is_text: NDArray, request: Request) -> NDArray:
    describes = np.zeros(len(grid.header), bool) if request.categorical else is_text.copy()
    for column in roles.name_columns(grid):
        describes[column] |= _is_index(grid, column, request)
    titles = [roles.SAMPLE_NAME] + [roles.PERSON_NAME, roles.BATCH_NAME] * (not request.categorical)
    for column, name in enumerate(grid.header):
        if any(title.fullmatch(name) for title in titles):
            describes[column] |= is_text[column] or roles.whole_numbers(grid.numbers[:, column])
    return describes


def _note_fields(grid: Grid, aside: NDArray, id_column: int | None, request: Request) -> None:
    names = [grid.header[c] or "(unnamed)" for c in np.flatnonzero(aside) if c != id_column]
    if names and request.features is None:
        request.notes.append(f"Set aside as text or ids, not features: {listing(names)}.")


def _categories(grid: Grid, is_text: NDArray) -> NDArray:
    """Also count as text a column of a few codes, such as 0, 1, 2 and "3+"."""
    categories = is_text.copy()
    for column in np.flatnonzero(grid.words.any(axis=0) & ~is_text):
        values = grid.numbers[:, column]
        few = len(np.unique(values)) <= _FEWEST_ROWS_TO_JUDGE and roles.whole_numbers(values)
        categories[column] = few and grid.words[:, column].sum() > 2
    return categories


def _typed(grid: Grid, features: NDArray, is_text: NDArray) -> pd.DataFrame:
    def column(index: int) -> NDArray:
        if not is_text[index]:
            return grid.numbers[:, index]
        return np.array([None if is_missing(t) else t for t in grid.column(index)], dtype=object)

    return pd.DataFrame({position: column(index) for position, index in enumerate(features)})
