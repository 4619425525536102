"""From rows to a grid: the header, the decimal mark, and rows that do not belong."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from statistics import median_high

import numpy as np

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import Numerals, clean, detect_numerals, looks_numeric
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name, loosely
from hdbayes.data.tables.parsing import BodyParser, parse_cells, parse_row
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import JOIN, Row

_ROWS_TO_INSPECT = 200
_CELLS_TO_INSPECT = 500_000
_FEWEST_ROWS_TO_INSPECT = 6
_NUMERALS_IN_A_ROW = 200
_SUMMARY_ROW = re.compile(r"(grand |column )?(totals?|sum|mean|average):?", re.IGNORECASE)
_NARROW = 4  # In a table this narrow, a title can fill as many cells as a header.
_ROWS_OF_FIELDS = 8
_COLUMN_TYPES = re.compile(rf"#((STRING|NUMBER|BOOLEAN){JOIN}*)+", re.IGNORECASE)  # cBioPortal
_SAMPLE_ROW = re.compile(r"#?((sample|subject|specimen|patient)s? ?(id|name)?|id)")


def build_grid(
    rows: Iterable[Row], request: Request, *, delimiter: str = "", header_first: bool = False
) -> Grid:
    """Find the header among the first rows, check that the rest fit under it, and parse them."""
    filled = (row for row in rows if not row.is_blank)
    head = _take_head(filled)
    if not head:
        raise InputError(f"{request.path} is empty.")
    top, head = (head[0], head[1:]) if header_first else _find_header(head, request)
    header = _fit_header(top, head)
    head = [row for row in head if not _is_remark(row, len(header))]
    numerals = _numerals(head, delimiter, request)
    is_text, is_spelt = _column_kinds(header, head, numerals, request)
    body = _whole_rows(chain(head, filled), is_text, delimiter, request)
    titles = {name.lower() for name in request.field_names}
    grid = BodyParser(header, numerals, is_text, is_spelt, titles).parse(body, len(head))
    grid = _without_hollow_rows(grid, request)
    if not len(grid):
        raise InputError(f"{request.path} has a header but no rows: the table is empty.")
    _read_thousands(grid, request)
    return _without_summary_row(grid, request)


def _take_head(rows: Iterator[Row]) -> list[Row]:
    head, size = [], 0
    for row in islice(rows, _ROWS_TO_INSPECT):
        head.append(row)
        size += row.width
        if size > max(_CELLS_TO_INSPECT, _FEWEST_ROWS_TO_INSPECT * row.width):
            break
    return head


def _numerals(head: list[Row], delimiter: str, request: Request) -> Numerals:
    if request.decimal is not None:
        return Numerals(request.decimal, certain=True)
    leading = (row.leading(_NUMERALS_IN_A_ROW) for row in head)
    try:
        numerals = detect_numerals(chain.from_iterable(leading), delimiter, request.path)
    except InputError:
        if not request.all_text:
            raise
        return Numerals()  # A sheet's doubtful commas matter only in a field that is used.
    if numerals.decimal == ",":
        request.notes.append("Read commas as decimal marks.")
        request.decimal_commas = True
    return numerals


def _column_kinds(
    header: list[str], head: list[Row], numerals: Numerals, request: Request
) -> tuple[NDArray, NDArray]:
    """By the first rows: the columns that are not of numbers, and those whose spelling matters."""
    width = len(header)
    n_numbers, n_words, n_absent, fractional = np.zeros((4, width), int)
    for row in head:
        numbers, words = (part[:width] for part in parse_row(row, numerals))
        n_numbers[: len(numbers)] += ~np.isnan(numbers)
        n_words[: len(numbers)] += words
        n_absent[len(numbers) :] += 1
        fractional[: len(numbers)] |= np.modf(numbers)[0] > 0
    is_text = (n_words > n_numbers) | (n_absent > len(head) / 2)
    is_text |= (n_numbers == 0) & (n_absent > 0)
    is_text |= (n_words > len(head) / 10) & (n_words > 2) & (n_words > 2 * np.median(n_words))
    # Ids such as 007 are told from 7 only by their text.
    is_spelt = is_text | request.all_text
    edges = [*range(min(4, width)), width - 1]
    is_spelt[edges] |= fractional[edges] == 0
    is_spelt[0] = True
    for name in (*request.field_names, request.id_column, *(request.long or ())[:2]):
        if name is not None and (column := find_name(name, header)) is not None:
            is_spelt[column] = True
    return is_text, is_spelt


def _whole_rows(
    rows: Iterable[Row], is_text: NDArray, delimiter: str, request: Request
) -> Iterator[Row]:
    """Rows of the header's width. Some tools leave off the empty cells at the end of a line.

    Where numbers are left off, that must be the file's habit: a lost cell would shift the rest.
    """
    width, n_needed = len(is_text), 1 + max(np.flatnonzero(~is_text), default=0)
    short: list[Row] = []  # those that lack numbers
    fewest, n_cells, writes_empty_ends, last = width, width, False, None
    for row in (row for row in rows if not _is_remark(row, width)):
        fewest, last, n_cells = min(fewest, n_cells), row, row.width
        if n_cells > width and row.extent > width:
            raise _misfit(row, width, request)
        if n_cells < n_needed and not (request.all_text and delimiter != " "):
            short = [*short[:1], row]
        writes_empty_ends |= n_cells >= width and row.text.endswith(JOIN)
        if n_cells < width:
            row = Row(row.line, row.text + JOIN * (width - n_cells))
        elif n_cells > width:
            row = Row(row.line, row.text.rsplit(JOIN, n_cells - width)[0])
        yield row
    if last and n_cells < fewest and (request.ends_in_mid_line or "\n" in last.text):
        raise _misfit(last, width, request)
    if short and (len(short) == 1 or writes_empty_ends or delimiter == " "):
        raise _misfit(short[0], width, request)
    if short:
        request.notes.append(f"Lines such as {short[0].line} stop early. The rest is missing.")


def _misfit(row: Row, width: int, request: Request) -> InputError:
    cause = "Write NA for any value that is missing. If the file is truncated, copy it again."
    if row.width > width:
        cause = "A name may hold the separator, and need quotes."
    elif "\n" in row.text:
        cause = "A quote may be left open."
    return InputError(
        f"Line {row.line} of {request.path} ({clean(row.first)[:40]!r}) has "
        f"{counted(row.width, 'cell')}, but the header has {width:,}. {cause}"
    )


def _read_thousands(grid: Grid, request: Request) -> None:
    """Among decimal commas, read 5.530 as thousands where the rest of its column agrees."""
    if grid.numerals != Numerals(","):
        return
    grouped = []
    for column in (1 + np.flatnonzero(grid.words[:, 1:].any(axis=0))).tolist():
        rows, others = np.flatnonzero(grid.words[:, column]).tolist(), grid.numbers[:, column]
        if Numerals(",", certain=True).parse(grid.text(rows[-1], column)) is None:
            continue
        cells = [grid.text(row, column) for row in rows]
        numbers, words = parse_cells(cells, Numerals(",", certain=True))
        if not (np.modf(others[abs(others) < 100])[0] > 0).any():
            grid.numbers[rows, column], grid.words[rows, column] = numbers, words
            grouped.append(grid.header[column])
    if grouped:
        request.notes.append(f"Read points as marks of thousands in {listing(grouped)}.")


def _without_hollow_rows(grid: Grid, request: Request) -> Grid:
    """Set aside rows with no name and only placeholders, such as a row of dashes."""
    hollow = np.isnan(np.fmax.reduce(grid.numbers, axis=1)) & ~grid.words.any(axis=1)
    hollow[hollow] = [not grid.text(row, 0) for row in np.flatnonzero(hollow).tolist()]
    if hollow.any():
        lines = ", ".join(map(str, grid.lines[hollow][:6]))
        request.notes.append(f"Set aside lines with no name and no value: {lines}.")
    return grid.keep_rows(~hollow)


def _without_summary_row(grid: Grid, request: Request) -> Grid:
    """Set aside a last row that is called a total, and is one."""
    titles = [grid.text(-1, column) for column in np.flatnonzero(grid.words[-1])[:3]]
    if len(grid) < 3 or not any(map(_SUMMARY_ROW.fullmatch, titles)):
        return grid
    above, last = grid.numbers[:-1], grid.numbers[-1]
    with np.errstate(all="ignore"):
        totals = above.sum(axis=0, where=~np.isnan(above))
        matches = [np.isclose(last, target, rtol=1e-2) for target in (totals, totals / len(above))]
    if max(match.sum() for match in matches) < 0.8 * np.isfinite(last).sum():
        return grid
    request.notes.append(f"Set aside line {grid.lines[-1]} ({titles[0]}), which sums up the rest.")
    return grid.keep_rows(np.arange(len(grid)) < len(above))


def _is_remark(row: Row, width: int) -> bool:
    """Whether a row is a comment, or one of QIIME 2's directives."""
    if not row.text[:20].lstrip().startswith(("#", "```")):
        return False
    return row.width < width or row.extent == 1 < width or row.first.startswith("#q2:")


def _find_header(head: list[Row], request: Request) -> tuple[Row, list[Row]]:
    """The header, and the rows that belong under it."""
    start = _below_titles(head, request)
    start += _n_descriptions(head[start:], request)
    if start:
        request.notes.append(f"Skipped {counted(start, 'line')} of text above the header.")
    return _with_ids_on_top(head[start], head[start + 1 :], request)


def _fit_header(header: Row, body: list[Row]) -> list[str]:
    """Drop unused columns at the end, and restore the corner that R's write.table leaves out."""
    names = [clean(cell) for cell in header.cells]
    extents = [row.extent for row in body]
    longer = sum(extent == len(names) + 1 for extent in extents)
    if header.extent == len(names) and longer > len(body) / 2:
        return ["", *names]
    return names[: max([header.extent, *extents])]


def _below_titles(head: list[Row], request: Request) -> int:
    """Skip titles, comments and export details: rows much emptier than the table's."""
    content = [row for row in head if not row.text.startswith(("#", "```"))] or head
    width = median_high(row.extent for row in content[len(content) // 2 :])
    label = loosely(request.label or "")
    names_label = [label in (loosely(clean(c)) for c in row.leading(_NARROW)) for row in head]
    for index, row in enumerate(head):
        n_filled = sum(1 for cell in row.cells if cell.strip())
        sparse = n_filled <= width / 2 and n_filled < width - 1
        label_comes_later = bool(label) and not names_label[index] and any(names_label[index:])
        doubtful = width <= _NARROW and n_filled < width and label_comes_later
        if not (sparse or doubtful or _is_remark(row, width)):
            return index
    return 0


def _n_descriptions(rows: list[Row], request: Request) -> int:
    """Full rows that start with # describe the header below them, unless the first is it."""
    n_marked = next((i for i, row in enumerate(rows) if not row.text.startswith("#")), 0)
    if not n_marked or any(_COLUMN_TYPES.fullmatch(row.text) for row in rows[:n_marked]):
        return n_marked
    first, *titles = map(loosely, rows[n_marked].leading())
    named = set(map(loosely, request.field_names))
    if first in named:  # A row of labels under a header such as "#OTU ID".
        return n_marked if n_marked > 1 else 0
    over_numbers = _share_of_numbers(rows[n_marked]) == 0 and _share_of_numbers(rows[-1]) > 0.5
    return n_marked if named.intersection(titles) or over_numbers else 0


def _share_of_numbers(row: Row) -> float:
    cells = row.leading()[1:]
    return sum(map(looks_numeric, cells)) / max(len(cells), 1)


def _with_ids_on_top(header: Row, body: list[Row], request: Request) -> tuple[Row, list[Row]]:
    """Where a row of classes stands above the samples' ids, as LEfSe has it, exchange the two."""
    cells = [cell for cell in header.leading()[1:] if cell]
    if len(cells) < _NARROW or not body or _share_of_numbers(body[-1]) < 0.5:
        return header, body
    repeats = 2 * len(set(cells)) <= len(cells)
    is_label = loosely(header.first) in map(loosely, request.field_names)
    for index, row in enumerate(body[:_ROWS_OF_FIELDS]):
        ids = [cell for cell in row.leading()[1:] if cell]
        titled = _SAMPLE_ROW.fullmatch(loosely(row.first)) is not None
        worded = 2 * sum(any(map(str.isalpha, cell)) for cell in ids) > len(ids)
        looks_right = (repeats and worded and _share_of_numbers(row) < 0.5) or titled
        if (repeats or is_label) and looks_right and len(set(ids)) == len(ids) >= len(cells):
            request.notes.append(f"Took the samples' ids from line {row.line}.")
            return row, [header, *body[:index], *body[index + 1 :]]
    if repeats and is_label and request.sheet is None:
        numbered = Row.of(header.line, ["", *map(str, range(1, header.extent))])
        return numbered, [header, *body]
    return header, body
