"""Delimited text: CSV, TSV, R's exports and featureCounts."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from hdbayes.data.tables.building import build_grid
from hdbayes.data.tables.cells import looks_numeric
from hdbayes.data.tables.feature_rows import Given, from_feature_rows
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import Row, split_rows
from hdbayes.data.tables.table import Table

_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 3000
_HEAD_CHARACTERS = 2**22
_FEW_NUMBERS = 0.25
_FEATURE_COUNTS = ["geneid", "chr", "start", "end", "strand", "length"]


def read_grid(lines: Iterator[str], request: Request) -> Grid:
    """Split text into cells, by the user's delimiter or the one that it declares or uses."""
    head = _take_head(lines)
    declared = re.fullmatch(r'"?sep=(.)"?', head[0], re.IGNORECASE) if head else None
    if declared:
        head[0] = ""
    delimiter = request.delimiter or (declared[1] if declared else detect_delimiter(head))
    rows = split_rows(chain(head, lines), delimiter, request.path)
    return build_grid(rows, request, delimiter=delimiter)


def read_rows(lines: list[str], request: Request) -> Iterator[Row]:
    """Split a list or an annotation, whose cells may hold any sign but a tab."""
    if any("\t" in line for line in lines):
        cells = ((cell.strip('"') for cell in line.split("\t")) for line in lines)
        return (Row.of(number, row) for number, row in enumerate(cells, 1))
    return split_rows(lines, request.delimiter or detect_delimiter(lines), request.path)


def _take_head(lines: Iterator[str]) -> list[str]:
    """Lines enough to tell the delimiter by, however many comments come first."""
    head: list[str] = []
    n_content = size = 0
    for line in lines:
        head.append(line)
        n_content, size = n_content + _is_content(line), size + len(line)
        if n_content >= _SAMPLE_LINES or (size > _HEAD_CHARACTERS and n_content > 5):
            break
    return head


def _is_content(line: str) -> bool:
    return bool(line.strip()) and not line.startswith(("#", "```"))


def detect_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that uncovers most numbers. For a table of text, clevercsv decides."""
    content = filter(_is_content, lines)
    sample = [line[:_SAMPLE_CHARACTERS] for line in islice(content, _SAMPLE_LINES)]
    tables = {d: [row.cells for row in _split_each(sample, d)] for d in _DELIMITERS}
    # Titles and comments are few, so the true delimiter splits most lines.
    usual = {d: rows for d, rows in tables.items() if 2 * sum(len(r) > 1 for r in rows) > len(rows)}
    if len(usual) <= 1:
        return next(iter(usual), ",")
    merit = {d: _share_of_numbers(rows, sample) for d, rows in usual.items()}
    exact = [d for d, rows in usual.items() if d != " " and len(set(map(len, rows))) == 1]
    if exact and merit.get(" ", 1.0) < _FEW_NUMBERS:  # Spaces inside names, as in "set 1".
        del usual[" "], merit[" "]
    leaders = [d for d in usual if merit[d] >= 0.9 * max(merit.values())]
    even = [d for d in leaders if _is_even(usual[d])] or leaders
    if len(even) > 1 and not any(merit.values()):
        return _sniff(sample, [d for d in even if d != " "]) or even[0]
    return even[0]


def _split_each(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """Split lines that were cut short, so that an open quote cannot swallow the next."""
    for line in lines:
        yield from split_rows([line], delimiter, "")


def _share_of_numbers(rows: list[list[str]], sample: list[str]) -> float:
    # Splitting at another mark can also uncover numbers: in a description, or between two
    # decimal commas. It leaves the true delimiter inside cells, though.
    tidy = (cells for cells in rows if sum("\t" in cell for cell in cells) < 2)
    covered = sum(len(cell) for cells in tidy for cell in cells if looks_numeric(cell))
    return covered / sum(map(len, sample))


def _is_even(rows: list[list[str]]) -> bool:
    return Counter(map(len, rows)).most_common(1)[0][1] >= 0.8 * len(rows)


def _sniff(sample: list[str], delimiters: list[str]) -> str | None:
    from clevercsv import Detector

    dialect = Detector().detect("\n".join(sample[-20:]), delimiters=delimiters)
    return dialect.delimiter if dialect is not None and dialect.delimiter in delimiters else None


def is_feature_counts(grid: Grid) -> bool:
    """Whether this is the output of featureCounts."""
    return [name.lower() for name in grid.header[:6]] == _FEATURE_COUNTS


def from_feature_counts(grid: Grid, request: Request) -> Table:
    """Read featureCounts' genes, whose five columns of positions can look like samples."""
    extra = (i for i in range(6, len(grid.header)) if grid.n_words[i] < len(grid) / 2)
    table = from_feature_rows(grid, request, Given.after(next(extra, 6), grid))
    table.counts = True
    return table
