"""A rectangle of cells under a header, before anything is known of what they mean."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from statistics import median_high
from typing import NamedTuple

import numpy as np

from hdbayes.core.errors import InputError, counted
from hdbayes.core.types import NDArray
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import Numerals, clean, detect_numerals
from hdbayes.data.tables.request import Request

_ROWS_TO_INSPECT = 200
_CELLS_TO_INSPECT = 2_000_000
_NARROW = 4  # In a table this narrow, a title can fill as many cells as a header.
_JOIN = "\0"  # No cell holds it, and one string a row takes far less memory than one a cell.
_SUMMARY_ROW = re.compile(r"(grand |column )?(totals?|sum|mean|average):?", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one record, and the line of the file on which it starts."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """Each cell as a number where it is one, with its text on request."""

    header: list[str]
    numbers: NDArray  # NaN where a cell is missing or holds a word
    words: NDArray  # True where it holds a word
    lines: NDArray
    cell: Callable[[int, int], str]  # of the rows as they were read; see `rows`
    rows: NDArray

    def text(self, row: int, column: int) -> str:
        """One cell's text."""
        return clean(self.cell(self.rows[row], column))

    def column(self, column: int) -> list[str]:
        """One column's text."""
        return [clean(self.cell(row, column)) for row in self.rows]

    def keep_rows(self, keep: NDArray) -> "Grid":
        """The grid without the other rows."""
        if keep.all():
            return self
        names = ("numbers", "words", "lines", "rows")
        return replace(self, **{name: getattr(self, name)[keep] for name in names})


def build_grid(
    rows: Iterable[Row], request: Request, *, delimiter: str = "", header_first: bool = False
) -> Grid:
    """Find the header among the first rows, check that the rest fit under it, and parse them."""
    filled = (row for row in rows if any(map(str.strip, row.cells)))
    head = _take_head(filled)
    if not head:
        raise InputError(f"{request.path} is empty.")
    start = 0 if header_first else _find_header(head, request)
    if start:
        request.notes.append(f"Skipped {counted(start, 'line')} of text above the header.")
    header = _fit_header(head[start].cells, head[start + 1 :])
    if len(header) > limits.MAX_COLUMNS:
        raise limits.over_limit(request.path, f"it has over {limits.MAX_COLUMNS:,} columns")
    numerals = _numerals(head[start + 1 :], delimiter, request)
    body = _whole_rows(chain(head[start + 1 :], filled), len(header), request)
    grid = _parse(header, body, numerals)
    grid = _without_hollow_rows(grid, request)
    if not len(grid.rows):
        raise InputError(f"{request.path} has a header but no rows: the table is empty.")
    return _without_summary_row(grid, request)


def _take_head(rows: Iterator[Row]) -> list[Row]:
    head, size = [], 0
    for row in islice(rows, _ROWS_TO_INSPECT):
        head.append(row)
        size += len(row.cells)
        if size > _CELLS_TO_INSPECT:
            break
    return head


def _extent(cells: list[str]) -> int:
    """The number of cells up to the last one that holds anything."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def _is_remark(cells: list[str], width: int) -> bool:
    return cells[0].lstrip().startswith(("#", "```")) and len(cells) < width


def _find_header(head: list[Row], request: Request) -> int:
    """Skip titles, comments and export details: rows much emptier than the table's."""
    content = [row for row in head if not row.cells[0].startswith(("#", "```"))] or head
    width = median_high(_extent(row.cells) for row in content[len(content) // 2 :])
    label = (request.label or "").casefold()
    names_label = [label in (clean(cell).casefold() for cell in r.cells[:_NARROW]) for r in head]
    for index, (_, cells) in enumerate(head):
        n_filled = sum(1 for cell in cells if cell.strip())
        sparse = n_filled <= width / 2 and n_filled < width - 1
        label_comes_later = bool(label) and not names_label[index] and any(names_label[index:])
        doubtful = width <= _NARROW and n_filled < width and label_comes_later
        if not (sparse or doubtful or _is_remark(cells, width)):
            return index
    return 0


def _fit_header(cells: list[str], body: list[Row]) -> list[str]:
    """Drop unused columns at the end, and restore the corner that R's write.table leaves out."""
    named = _extent(cells)
    header = [clean(cell) for cell in cells]
    extents = [_extent(row.cells) for row in body]
    longer = sum(extent == len(header) + 1 for extent in extents)
    if named == len(header) and longer > len(body) / 2:
        return ["", *header]
    return header[: max([named, *extents])]


def _numerals(body: list[Row], delimiter: str, request: Request) -> Numerals:
    if request.decimal is not None:
        return Numerals(request.decimal, certain=True)
    sample = (cell for row in body for cell in row.cells[:200])
    numerals = detect_numerals(sample, delimiter, request.path)
    if numerals.decimal == ",":
        request.notes.append("Read commas as decimal marks.")
    return numerals


def _whole_rows(rows: Iterable[Row], width: int, request: Request) -> Iterator[Row]:
    for line, cells in rows:
        if _is_remark(cells, width):
            continue
        if len(cells) < width or _extent(cells) > width:
            cause = (
                "The file may be truncated: copy it again."
                if len(cells) < width
                else "A name may hold the separator, and need quotes."
            )
            raise InputError(
                f"Line {line} of {request.path} ({clean(cells[0])[:40]!r}) has "
                f"{counted(len(cells), 'cell')}, but the header has {width:,}. {cause}"
            )
        yield Row(line, cells[:width])


def _parse(header: list[str], body: Iterable[Row], numerals: Numerals) -> Grid:
    records, lines, numbers, words = [], [], [], []
    awkward: list[int] = []
    for line, cells in body:
        records.append(_JOIN.join(cells))
        lines.append(line)
        values, is_word, awkward = _parse_row(cells, records[-1], awkward, numerals)
        numbers.append(values)
        words.append(is_word)
    last = len(header) - 1

    def cell(row: int, column: int) -> str:
        if column > last / 2:
            return records[row].rsplit(_JOIN, last - column + 1)[column - last - 1]
        return records[row].split(_JOIN, column + 1)[column]

    shape = (len(records), len(header))
    return Grid(
        header,
        np.reshape(numbers, shape),
        np.reshape(words, shape),
        np.array(lines),
        cell,
        np.arange(len(records)),
    )


def _parse_row(
    cells: list[str], record: str, awkward: list[int], numerals: Numerals
) -> tuple[NDArray, NDArray, list[int]]:
    """Convert a row at once, but for the `awkward` columns, which held no number a row ago."""
    plain = numerals.with_points(record).split(_JOIN) if numerals.decimal == "," else cells.copy()
    for column in awkward:
        plain[column] = "nan"
    try:
        if "_" in "".join(plain):
            raise ValueError
        values = np.array(plain, dtype=np.float64)
    except ValueError:
        values = np.fromiter(map(_number_or_nan, plain), np.float64, len(plain))
    is_word = np.zeros(len(cells), bool)
    for column in np.flatnonzero(np.isnan(values)).tolist():
        number = numerals.parse(cells[column])
        is_word[column] = number is None
        values[column] = np.nan if number is None else number
    return values, is_word, np.flatnonzero(np.isnan(values)).tolist()


def _number_or_nan(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _without_hollow_rows(grid: Grid, request: Request) -> Grid:
    """Set aside rows with no name and only placeholders, such as a row of dashes."""
    hollow = np.asarray(np.isnan(grid.numbers).all(axis=1) & ~grid.words.any(axis=1))
    hollow[hollow] = [not grid.text(row, 0) for row in np.flatnonzero(hollow).tolist()]
    if hollow.any():
        lines = ", ".join(map(str, grid.lines[hollow][:6]))
        request.notes.append(f"Set aside lines with no name and no value: {lines}.")
    return grid.keep_rows(~hollow)


def _without_summary_row(grid: Grid, request: Request) -> Grid:
    """Set aside a last row that is called a total, and is one."""
    titles = [grid.text(-1, column) for column in np.flatnonzero(grid.words[-1])[:3]]
    if len(grid.rows) < 3 or not any(map(_SUMMARY_ROW.fullmatch, titles)):
        return grid
    above, last = grid.numbers[:-1], grid.numbers[-1]
    with np.errstate(all="ignore"):
        totals = np.nansum(above, axis=0)
        matches = [np.isclose(last, target, rtol=1e-2) for target in (totals, totals / len(above))]
    if max(match.sum() for match in matches) < 0.8 * np.isfinite(last).sum():
        return grid
    request.notes.append(f"Set aside line {grid.lines[-1]} ({titles[0]}), which sums up the rest.")
    return grid.keep_rows(np.arange(len(grid.rows)) < len(above))
