"""Excel and OpenDocument workbooks, through python-calamine."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import reduce
from typing import Any

from hdbayes.core.errors import InputError, listing
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import as_text, clean
from hdbayes.data.tables.grid import Grid, Row, build_grid
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request

_MAX_CELLS = 200_000_000
_ROWS_TO_SEARCH = 30


def read_grid(request: Request) -> Grid:
    """Read the table of a workbook."""
    return build_grid(read_rows(request), request)


def read_rows(request: Request) -> Iterator[Row]:
    """Read the worksheet that the user named, or else the one that plainly holds the data."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_extent(request)
        with request.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{request.path} is damaged, or is not a workbook ({error}).") from error
    name = _choose(sheets, request)
    if len(sheets) > 1:
        request.notes.append(f"Read the worksheet {name!r} of {request.path.name}.")
    return (Row(line, [as_text(cell) for cell in row]) for line, row in enumerate(sheets[name], 1))


def _choose(sheets: dict[str, list[list[Any]]], request: Request) -> str:
    names = list(sheets)
    if request.worksheet is not None:
        index = find_name(request.worksheet, names)
        if index is None:
            raise InputError(
                f"{request.path} has no worksheet {request.worksheet!r}, only {listing(names)}."
            )
        return names[index]
    if request.label is not None and request.sheet is None:
        names = [name for name in names if _mentions(sheets[name], request.label)] or names
    sizes = {name: sum(cell != "" for row in sheets[name] for cell in row) for name in names}
    if not any(sizes.values()):
        raise InputError(f"{request.path} is empty.")
    large = [name for name in names if 4 * sizes[name] > max(sizes.values())]
    if len(large) > 1:
        raise InputError(
            f"Several worksheets of {request.path} could hold the data: {listing(large)}. "
            "Choose one with --worksheet."
        )
    return large[0]


def _mentions(rows: list[list[Any]], label: str) -> bool:
    cells = (cell for row in rows[:_ROWS_TO_SEARCH] for cell in row if isinstance(cell, str))
    return any(clean(cell).lower() == label.lower() for cell in cells)


def _check_extent(request: Request) -> None:
    """Refuse a sheet with a far-off cell, since calamine allocates the whole rectangle."""
    if not zipfile.is_zipfile(request.path):
        return
    with zipfile.ZipFile(request.path) as book:
        for member in filter(re.compile(r"xl/worksheets/.*\.xml").fullmatch, book.namelist()):
            cells = re.findall(rb'<c [^>]*?r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', book.read(member))
            letters = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
            width = reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)
            if width * max((int(row) for _, row in cells), default=0) > _MAX_CELLS:
                raise limits.over_limit(
                    request.path, f"a worksheet spans over {_MAX_CELLS:,} cells"
                )
