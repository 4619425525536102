"""GEO series matrix files."""

import re

from hdbayes.core.errors import InputError
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.feature_rows import from_feature_rows
from hdbayes.data.tables.formats.delimited import split_rows
from hdbayes.data.tables.grid import build_grid
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.table import Table
from hdbayes.data.tables.text import split_lines

_BEGIN = re.compile(r'"?!series_matrix_table_begin[^\r\n]*(\r\n|\r|\n)?')
_END = re.compile(r'"?!series_matrix_table_end')
_ENTRY_START = re.compile(r'[\r\n]+(?="?!(?:Series|Sample)_)')  # Quoted text may hold line breaks.


def is_series_matrix(text: str) -> bool:
    """Whether the text starts with GEO's metadata."""
    return re.match(r'\s*"?!(Series_|Sample_|series_matrix)', text) is not None


def read_series_matrix(text: str, request: Request) -> Table:
    """Read the table between the markers, with each sample's characteristics as fields."""
    begin, end = _BEGIN.search(text), _END.search(text)
    if begin is None or end is None:
        raise InputError(
            f"{request.path} is truncated: its table has no end marker. Download it again."
        )
    preamble = text[: begin.start()]
    entries = [[_unquote(c) for c in line.split("\t")] for line in _ENTRY_START.split(preamble)]
    lines = split_lines(text[begin.end() : end.start()])
    if sum(1 for line in lines if line.strip()) < 2:
        raise _empty_table_error(entries, request)
    rows = split_rows(lines, "\t", request.path, first_line=preamble.count("\n") + 2)
    grid = build_grid(rows, request, delimiter="\t", header_first=True)
    table = from_feature_rows(grid, request, n_annotations=1)
    table.fields = _sample_fields(entries, len(grid.header) - 1) | table.fields
    return table


def _unquote(cell: str) -> str:
    return clean(cell.strip().removeprefix('"').removesuffix('"'))


def _sample_fields(entries: list[list[str]], n_samples: int) -> dict[str, list[str]]:
    """Characteristics by key, cell by cell, because keys shift between lines; then the rest."""
    characteristics: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for title, *cells in entries:
        cells = (cells + [""] * n_samples)[:n_samples]
        name = title.removeprefix("!Sample_")
        if name.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                key, colon, value = map(str.strip, cell.partition(":"))
                key, value = (key, value) if colon else (name, cell)
                if value:
                    values = characteristics.setdefault(key, [""] * n_samples)
                    values[sample] = values[sample] or value
        elif name != title:
            others.setdefault(name.removesuffix("_ch1"), cells)
            others.setdefault(name, cells)
    # "label" is also the line for the dye: a characteristic of that name wins.
    taken = {key.lower() for key in characteristics} | {"label"}
    return characteristics | {name: cells for name, cells in others.items() if name not in taken}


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
