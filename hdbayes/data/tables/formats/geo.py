"""GEO series matrix files."""

import re
from collections.abc import Iterator
from itertools import chain, compress, islice

from hdbayes.core.errors import InputError
from hdbayes.data.tables.building import build_grid
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.feature_rows import Given, from_feature_rows
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import split_rows
from hdbayes.data.tables.table import Table

_BEGIN = re.compile(r'"?!series_matrix_table_begin')
_END = re.compile(r'"?!series_matrix_table_end')
_ENTRY_START = re.compile(r'[\r\n]+(?="?!(?:Series|Sample)_)')  # Quoted text may hold line breaks.
# What stands in brackets is part of a key.
_PAIR = re.compile(r"((?:\([^()]*\)|[^:])++):(.*)")
_NEXT_KEY = re.compile(r"[;,|] ?(?![^()]*\))(?=[^\W\d](?:\([^()]*\)|[^:=;,|(<>])*+[:=](?!//))")


def is_series_matrix(text: str) -> bool:
    """Whether the text starts with GEO's metadata."""
    return re.match(r'\s*"?!(Series_|Sample_|series_matrix)', text) is not None


def read_series_matrix(lines: Iterator[str], request: Request) -> Table:
    """Read the table between the markers, with each sample's characteristics as fields."""
    preamble = list(_until(_BEGIN, lines, request))
    split = _ENTRY_START.split("\n".join(preamble))
    entries = [[_unquote(cell) for cell in entry.split("\t")] for entry in split]
    rows = split_rows(_until(_END, lines, request), "\t", request.path, len(preamble) + 2)
    first_rows = list(islice((row for row in rows if not row.is_blank), 2))
    if len(first_rows) < 2:
        raise _empty_table_error(entries, request)
    grid = build_grid(chain(first_rows, rows), request, delimiter="\t", header_first=True)
    table = from_feature_rows(grid, request, Given.after(1, grid))
    fields = _sample_fields(entries, len(grid.header) - 1)
    kept = [name not in request.ignore for name in grid.header[1:]]
    table.fields = {name: list(compress(c, kept)) for name, c in fields.items()} | table.fields
    if both := [name for name in request.field_names if f"{name}_ch2" in fields]:
        request.notes.append(f"{both[0]!r} is of channel 1. Channel 2 has {both[0] + '_ch2'!r}.")
    return table


def _until(marker: re.Pattern[str], lines: Iterator[str], request: Request) -> Iterator[str]:
    for line in lines:
        if marker.match(line):
            return
        yield line
    raise InputError(
        f"{request.path} is truncated: its table has no end marker. Download it again."
    )


def _unquote(cell: str) -> str:
    return clean(cell.strip().removeprefix('"').removesuffix('"'))


def _sample_fields(entries: list[list[str]], n_samples: int) -> dict[str, list[str]]:
    """Characteristics by key, cell by cell, because keys shift between lines; then the rest."""
    characteristics: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    first_channel: set[str] = set()
    for title, *cells in entries:
        cells = (cells + [""] * n_samples)[:n_samples]
        name = title.removeprefix("!Sample_")
        if name.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                for key, value in _pairs(cell, name):
                    if not name.endswith("ch2"):
                        first_channel.add(key)
                    elif key in first_channel:
                        key += "_ch2"
                    values = characteristics.setdefault(key, [""] * n_samples)
                    values[sample] = values[sample] or value
        elif name != title:
            others.setdefault(name.removesuffix("_ch1"), cells)
            others.setdefault(name, cells)
    # "label" is also the line for the dye: a characteristic of that name wins.
    taken = {key.lower() for key in characteristics} | {"label"}
    return characteristics | {name: cells for name, cells in others.items() if name not in taken}


def _pairs(cell: str, line_name: str) -> Iterator[tuple[str, str]]:
    """The keys and values that a cell holds.

    >>> dict(_pairs("age: 61; site: lung, left; event (0: no, 1: yes): 1", ""))
    {'age': '61', 'site': 'lung, left', 'event (0: no, 1: yes)': '1'}
    """
    for part in _NEXT_KEY.split(cell):
        pair = _PAIR.match(part) or re.match("([^=<>(]+)=(.*)", part)
        key, value = pair.groups() if pair else (line_name, part)
        if value := value.strip(" ;"):
            yield key.strip(), value


def _empty_table_error(entries: list[list[str]], request: Request) -> InputError:
    files = [
        cells[0].rpartition("/")[2]
        for title, *cells in entries
        if title == "!Series_supplementary_file" and cells
    ]
    remedy = f"Use its supplementary file instead: {', '.join(files)}." if files else ""
    return InputError(
        f"The table in {request.path} is empty, as is usual for a sequencing series. "
        f"{remedy or 'Look for a supplementary file of counts on its GEO page.'}"
    )
