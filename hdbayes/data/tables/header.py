"""Which of a table's first rows is its header."""

import re
from statistics import median_high

from hdbayes.core.errors import counted
from hdbayes.data.tables.cells import clean, looks_numeric
from hdbayes.data.tables.names import loosely
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import JOIN, Row

_NARROW = 4  # In a table this narrow, a title can fill as many cells as a header.
_ROWS_OF_FIELDS = 8
_COLUMN_TYPES = re.compile(rf"#((STRING|NUMBER|BOOLEAN){JOIN}*)+", re.IGNORECASE)  # cBioPortal
_SAMPLE_ROW = re.compile(r"#?((sample|subject|specimen|patient)s? ?(id|name)?|id)")


def is_remark(row: Row, width: int) -> bool:
    """Whether a row is a comment, or one of QIIME 2's directives."""
    if not row.text[:20].lstrip().startswith(("#", "```")):
        return False
    return row.width < width or row.extent == 1 < width or row.first.startswith("#q2:")


def find_header(head: list[Row], request: Request) -> tuple[Row, list[Row]]:
    """The header, and the rows that belong under it."""
    start = _below_titles(head, request)
    start += _n_descriptions(head[start:], request)
    if start:
        request.notes.append(f"Skipped {counted(start, 'line')} of text above the header.")
    return _with_ids_on_top(head[start], head[start + 1 :], request)


def fit_header(header: Row, body: list[Row]) -> list[str]:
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
        if not (sparse or doubtful or is_remark(row, width)):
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
