"""Delimited text: CSV, TSV, R's exports and featureCounts."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count, islice

from hdbayes.core.errors import InputError
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import looks_numeric
from hdbayes.data.tables.feature_rows import from_feature_rows
from hdbayes.data.tables.grid import Grid, Row, build_grid
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table
from hdbayes.data.tables.text import split_lines

_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 3000
_FEW_NUMBERS = 0.25
_FEATURE_COUNTS = ["geneid", "chr", "start", "end", "strand", "length"]


def read_grid(text: str, request: Request) -> Grid:
    """Split text into cells, by the user's delimiter or the one that it declares or uses."""
    lines = split_lines(text)
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = ""
    delimiter = request.delimiter or (declared[1] if declared else detect_delimiter(lines))
    return build_grid(split_rows(lines, delimiter, request.path), request, delimiter=delimiter)


def read_rows(text: str, request: Request) -> Iterator[Row]:
    """Split a list or an annotation, whose cells may hold any sign but a tab."""
    lines = split_lines(text)
    if "\t" in text:
        cells = ([cell.strip('"') for cell in line.split("\t")] for line in lines)
        return map(Row, count(1), cells)
    delimiter = request.delimiter or detect_delimiter(lines)
    return split_rows(lines, delimiter, request.path)


def split_rows(
    lines: Sequence[str], delimiter: str, source: object, first_line: int = 1
) -> Iterator[Row]:
    """Yield each record. Quotes may hold delimiters and line breaks."""

    def checked(line: str) -> str:
        if len(line) > limits.MAX_COLUMNS and line.count(delimiter) >= limits.MAX_COLUMNS:
            raise limits.over_limit(source, f"it has over {limits.MAX_COLUMNS:,} columns")
        return (line.strip() if delimiter == " " else line) + "\n"

    reader = csv.reader(map(checked, lines), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {line} of {source} has a cell of over {csv.field_size_limit():,} characters. "
            "A quote may be left open, or the delimiter may be unusual (--delimiter)."
        ) from error


def detect_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that uncovers most numbers. For a table of text, clevercsv decides."""
    content = (line for line in lines if line.strip() and not line.startswith(("#", "```")))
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
    extra = (i for i in range(6, len(grid.header)) if grid.words[:, i].mean() < 0.5)
    table = from_feature_rows(grid, request, n_annotations=next(extra, 6))
    table.counts = True
    return table
