"""Lines to rows: delimiters and quotes."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Self

from hdbayes.core.errors import InputError
from hdbayes.data.tables import limits
from hdbayes.data.tables.request import Request

JOIN = "\x01"  # No cell holds it, and one string a row is far cheaper than one a cell.
_CHARACTERS_A_LINE = 8000
_CHARACTERS_TO_JUDGE = 20_000
_LINES_TO_JUDGE = 60
_QUOTED = re.compile(r""""[^"]*"|'|\\""")  # Hidden from CleverCSV, which would try other quotings.


class Row(NamedTuple):
    """One record, without its quotes, and the line of the file on which it starts."""

    line: int
    text: str  # the cells, with `JOIN` between them

    @classmethod
    def of(cls, line: int, cells: Iterable[str]) -> Self:
        """The row of these cells."""
        return cls(line, JOIN.join(cell.replace(JOIN, "") for cell in cells))

    @property
    def cells(self) -> list[str]:
        return self.text.split(JOIN)

    def leading(self, count: int = 500) -> list[str]:
        """The first cells, trimmed: enough to judge a row by."""
        return [cell.strip() for cell in self.text.split(JOIN, count)[:count]]

    @property
    def first(self) -> str:
        return self.text[:200].partition(JOIN)[0].strip()

    @property
    def width(self) -> int:
        return self.text.count(JOIN) + 1

    @property
    def extent(self) -> int:
        """The number of cells up to the last one that holds anything."""
        filled = self.text.rstrip(JOIN + " \t\xa0")
        return filled.count(JOIN) + 1 if filled else 0

    @property
    def is_blank(self) -> bool:
        return not self.text.lstrip(JOIN + " \t\xa0")


def split_text(lines: Iterator[str], request: Request) -> tuple[Iterator[Row], str]:
    """Split text into cells, by the user's delimiter or the one that it declares or uses."""
    head: list[str] = []
    sample: list[str] = []
    for line in lines:
        head.append(line)
        if line.strip() and not line.startswith(("#", "```")):
            sample.append(_QUOTED.sub("x", line[:_CHARACTERS_A_LINE].strip()))
            if len(sample) == _LINES_TO_JUDGE or sum(map(len, sample)) > _CHARACTERS_TO_JUDGE:
                break
    if declared := head and re.fullmatch(r'"?sep=(.)"?', head[0], re.IGNORECASE):
        head[0] = ""
    delimiter = request.delimiter or (declared[1] if declared else _delimiter_of(sample))
    return split_rows(chain(head, lines), delimiter, request.path), delimiter


def _delimiter_of(lines: list[str]) -> str:
    from clevercsv import Detector

    marks = [mark for mark in "\t;,| " if 2 * sum(mark in line for line in lines) > len(lines)]
    if len(marks) < 2 or marks[0] == "\t":  # No cell holds a tab.
        return next(iter(marks), ",")
    dialect = Detector().detect("\n".join(lines), delimiters=marks, method="consistency")
    return (dialect and dialect.delimiter) or marks[0]


def split_rows(
    lines: Iterable[str], delimiter: str, source: object, first_line: int = 1
) -> Iterator[Row]:
    """Yield each record. Quotes may hold delimiters and line breaks."""
    lines = map(str.strip, lines) if delimiter == " " else iter(lines)
    number, usual = first_line, -1
    line = next(lines, None)
    while line is not None:
        if len(line) > limits.MAX_COLUMNS and line.count(delimiter) >= limits.MAX_COLUMNS:
            raise limits.over_limit(source, f"it has over {limits.MAX_COLUMNS:,} columns")
        following, n_lines = next(lines, None), 1
        text = _plainly_split(line, delimiter)
        if text is None and _has_stray_quote(line, following, delimiter, usual):
            text = line.replace(delimiter, JOIN)
        elif text is None:
            ahead = [line] if following is None else [line, following]
            text, n_lines = _quoted(chain(ahead, lines), delimiter, f"Line {number} of {source}")
            following = following if n_lines == 1 else next(lines, None)
        yield Row(number, text)
        if following is not None and '"' in following:
            usual = text.count(JOIN)
        line, number = following, number + n_lines


def _plainly_split(line: str, delimiter: str) -> str | None:
    """The record, if any quotes in it enclose whole cells. This is the fast way."""
    if delimiter == " " and "  " in line:
        return None
    if '"' not in line:
        return line.replace(delimiter, JOIN)
    parts = f"{delimiter}{line}{delimiter}".split('"')
    outside = parts[::2]
    if len(parts) % 2 == 0 or not all(part[:1] == delimiter == part[-1:] for part in outside):
        return None
    parts[::2] = [part.replace(delimiter, JOIN) for part in outside]
    return "".join(parts)[1:-1]


def _has_stray_quote(line: str, following: str | None, delimiter: str, usual: int) -> bool:
    """Whether a quote is left open in a line that is whole without it, as is the next."""
    whole = (text.count(delimiter) == usual for text in (line, following or line))
    return line.count('"') % 2 == 1 and usual > 0 and all(whole)


def _quoted(lines: Iterator[str], delimiter: str, where: str) -> tuple[str, int]:
    """The first record, and the number of lines that it takes."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        return JOIN.join(next(reader)), reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{where} has a cell of over {csv.field_size_limit():,} characters. A quote may be "
            "left open, or the delimiter may be unusual (--delimiter)."
        ) from error
