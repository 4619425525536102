"""A grid with one sample a row: find its ids, its fields and its features."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables import roles
from hdbayes.data.tables.cells import Numerals, clean, is_missing
from hdbayes.data.tables.grid import Grid, compact
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.spellings import unify_spellings
from hdbayes.data.tables.table import Table

_MOST_FIELDS = 200
_FEWEST_ROWS_TO_JUDGE = 10


def from_sample_rows(grid: Grid, request: Request) -> Table:
    """Split the columns into ids, fields that describe the samples, and features."""
    is_text = roles.text_columns(grid)
    wanted = roles.is_wanted(grid.header, request)
    named = _named_columns(grid, request)
    id_column = _id_column(grid, is_text, wanted | named, request)
    samples = None if id_column is None else grid.column(id_column)

    _refuse_misspelt_numbers(grid, is_text & ~named, wanted, id_column, request)
    is_field = (named | _describes_samples(grid, is_text, request)) & ~wanted
    if id_column is not None:
        is_field[id_column] = True
    is_unused = np.array([not name for name in grid.header]) & ~is_field
    is_unused &= np.isnan(np.fmax.reduce(grid.numbers))
    if (ranks := roles.other_ranks(grid.header) & ~wanted).any():
        request.notes.append(f"Set aside {counted(int(ranks.sum()), 'column')} of other ranks.")
    is_feature = ~is_field & ~is_unused & ~ranks
    unasked = np.flatnonzero(is_field & ~named).tolist()
    aside = [grid.header[c] or "(unnamed)" for c in unasked if c != id_column]
    if aside and request.features is None:
        request.notes.append(f"Set aside as text or ids, not features: {listing(aside)}.")

    def describe(row: int, column: int) -> str:
        sample = f"sample {samples[row]!r}, " if samples else ""
        return f"{sample}feature {grid.header[column]!r}"

    checked = is_feature if request.features is None else wanted
    if request.categorical:
        is_text = _categories(grid, is_text)
        checked = checked & ~is_text
    everyone = np.ones(len(grid), bool)
    roles.require_numbers(grid, everyone, checked, describe, request)
    fields = sorted({*unasked[:_MOST_FIELDS], *np.flatnonzero(named).tolist()})
    field_names, _ = tell_apart(grid.header[c] or f"column {c + 1}" for c in fields)
    features = np.flatnonzero(is_feature)
    is_guessed = id_column is not None and request.id_column is None
    table = Table(
        None,
        samples,
        np.array([grid.header[c] or f"column {c + 1}" for c in features], dtype=object),
        {name: grid.column(c) for name, c in zip(field_names, fields, strict=True)},
        numbered=is_guessed and bool(roles.INDEX_NAME.fullmatch(grid.header[id_column or 0])),
    )
    if request.categorical:
        table.values = _typed(grid, features, is_text, request)
    else:
        table.values = compact(grid.numbers, everyone, is_feature)
    return table


def _refuse_misspelt_numbers(
    grid: Grid, is_text: NDArray, wanted: NDArray, id_column: int | None, request: Request
) -> None:
    """Stop at a column that is text only for the marks in its numbers."""
    either_way = (Numerals(".", certain=True), Numerals(",", certain=True))
    checked = is_text if request.features is None else is_text & wanted
    for column in np.flatnonzero(checked).tolist():
        words = [
            grid.text(row, column) for row in np.flatnonzero(grid.words[:, column])[:20].tolist()
        ]
        numeric = (any(each.parse(word) is not None for each in either_way) for word in words)
        if column != id_column and all(numeric):
            raise InputError(
                f"The column {grid.header[column]!r} of {request.path} holds {words[0]!r}, whose "
                "mark could be a decimal one or could separate thousands. Name the decimal mark "
                "with --decimal and write every number so, or leave the column out with --ignore."
            )


def _named_columns(grid: Grid, request: Request) -> NDArray:
    named = np.zeros(len(grid.header), bool)
    for name in request.field_names:
        is_needed = name in request.ignore and request.features is None
        if is_needed or find_name(clean(name), grid.header) is not None:
            column = roles.named_column(clean(name), grid, request)
            if grid.header.count(grid.header[column]) > 1:
                raise InputError(f"{request.path} has duplicate columns {name!r}. Rename one.")
            named[column] = True
    return named


def _id_column(grid: Grid, is_text: NDArray, taken: NDArray, request: Request) -> int | None:
    if request.id_column is not None:
        return roles.named_column(request.id_column, grid, request)
    free = [c for c in roles.name_columns(grid) if not taken[c]]
    if (sheet := request.sheet) is not None and not sheet.by_position:
        candidates = roles.id_candidates(grid, request)
        best = max(candidates, key=lambda c: sheet.n_matched(grid.column(c)))
        if sheet.n_matched(grid.column(best)):
            return best
    free.sort(key=lambda c: roles.is_serial(grid, c))
    n_rows = len(grid)
    distinct = {c: len(set(grid.column(c)) - {""}) for c in free}
    # A category can look like ids in a few rows, and a repeated id must still be noticed.
    enough = max(n_rows, _FEWEST_ROWS_TO_JUDGE) if request.categorical else 0.8 * n_rows
    if request.features is not None:
        enough = n_rows
    titled = [c for c in free if roles.SAMPLE_NAME.fullmatch(grid.header[c]) and distinct[c]]
    people = [c for c in free if roles.PERSON_NAME.fullmatch(grid.header[c])]
    preferences: list[Iterable[int]] = [
        (c for c in titled if not roles.is_serial(grid, c)),
        (c for c in free if is_text[c] and distinct[c] >= enough and c not in people),
        titled,
        (c for c in people if distinct[c] == n_rows),
        (c for c in free if _is_index(grid, c, request) and distinct[c] == n_rows),
    ]
    return next((column for choices in preferences for column in choices), None)


def _is_index(grid: Grid, column: int, request: Request) -> bool:
    """Whether a column numbers the rows: in a file sorted by class it would give the label."""
    name, values = grid.header[column], grid.numbers[:, column]
    if column < grid.n_index:
        return True
    if not name:
        return column == 0 or roles.counts_rows(values)
    if request.categorical and name.lower() == "x":
        return False  # In a table of predictors, x is one of them.
    if roles.INDEX_NAME.fullmatch(name) and roles.whole_numbers(values):
        return len(np.unique(values)) == len(values) and (
            name.lower() != "x" or roles.is_serial(grid, column)
        )
    long_enough = not request.categorical and len(values) >= _FEWEST_ROWS_TO_JUDGE
    return roles.counts_rows(values) and long_enough


def _describes_samples(grid: Grid, is_text: NDArray, request: Request) -> NDArray:
    describes = np.zeros(len(grid.header), bool) if request.categorical else is_text.copy()
    for column in roles.name_columns(grid):
        describes[column] |= _is_index(grid, column, request)
    titles = [roles.SAMPLE_NAME] + [roles.PERSON_NAME, roles.BATCH_NAME] * (not request.categorical)
    for column, name in enumerate(grid.header):
        if any(title.fullmatch(name) for title in titles):
            describes[column] |= is_text[column] or roles.whole_numbers(grid.numbers[:, column])
    return describes


def _categories(grid: Grid, is_text: NDArray) -> NDArray:
    """Also count as text a column of a few codes, such as 0, 1, 2 and "3+"."""
    categories = is_text.copy()
    for column in np.flatnonzero((grid.n_words > 0) & ~is_text):
        values = grid.numbers[:, column]
        few = len(np.unique(values)) <= _FEWEST_ROWS_TO_JUDGE and roles.whole_numbers(values)
        categories[column] = few and grid.words[:, column].sum() > 2
    return categories


def _typed(grid: Grid, features: NDArray, is_text: NDArray, request: Request) -> pd.DataFrame:
    def column(index: int) -> NDArray:
        if not is_text[index]:
            return grid.numbers[:, index]
        cells = ["" if is_missing(text) else text for text in grid.column(index)]
        if max(map(len, cells)) > 2:  # Aa and aa are genotypes, however rare.
            cells = unify_spellings(cells, f"in {grid.header[index]!r} as", request.notes)
        return np.array([text or None for text in cells], dtype=object)

    return pd.DataFrame({position: column(index) for position, index in enumerate(features)})
