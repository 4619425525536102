"""Excel and OpenDocument workbooks, through python-calamine."""

import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hdbayes.core.errors import InputError, listing
from hdbayes.data.tables import limits
from hdbayes.data.tables.cells import as_text, clean
from hdbayes.data.tables.formats.unread import refuse_known_content
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import Row

_MAX_CELLS = 100_000_000  # calamine's own limit
_ROWS_TO_SEARCH = 30
_FILLED_CELL = re.compile(rb'<c [^>]*?r="([A-Z]{1,3})(\d{1,7})"[^>/]*>')
_ERROR_CELL = re.compile(
    rb'<c (?=[^>]*\bt="e")[^>]*?r="([A-Z]{1,3})(\d{1,7})"[^>/]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)'
)


def read_rows(request: Request) -> Iterator[Row]:
    """Read the worksheet that the user named, or else the one that plainly holds the data."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        worksheets = _worksheets(request.path)
        _check_extent(worksheets.values(), request.path)
        with request.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            sheets = {
                each.name: book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
                for each in book.sheets_metadata
                if each.visible == SheetVisibleEnum.Visible or request.worksheet is not None
            }
        for rows in filter(None, sheets.values()):  # An instrument's book has many worksheets.
            refuse_known_content(request.path, "\t".join(map(str, rows[0])))
        name = _choose(sheets, request)
        rows = sheets[name]
        _restore_errors(rows, worksheets.get(name, b""))
    except (CalamineError, KeyError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{request.path} is damaged, or is not a workbook ({error}).") from error
    if len(book.sheet_names) > 1:
        request.notes.append(f"Read the worksheet {name!r} of {request.path.name}.")
    return (Row.of(line, map(_cell_text, row)) for line, row in enumerate(rows, 1))


def _cell_text(cell: object) -> str:
    return str(cell).upper() if isinstance(cell, bool) else as_text(cell)  # As its CSV has it.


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


def _column_number(letters: bytes) -> int:
    return reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)


def _worksheets(path: Path) -> dict[str, bytes]:
    """The XML of each worksheet, if the workbook is an .xlsx."""
    if not zipfile.is_zipfile(path) or not zipfile.Path(path, "xl/workbook.xml").exists():
        return {}
    folder = zipfile.Path(path, "xl/")
    links = ElementTree.XML((folder / "_rels/workbook.xml.rels").read_bytes())
    targets = {link.get("Id"): link.attrib["Target"].removeprefix("/xl/") for link in links}
    return {
        sheet.attrib["name"]: (folder / targets[link_id]).read_bytes()
        for sheet in ElementTree.XML((folder / "workbook.xml").read_bytes()).iterfind("*/{*}sheet")
        for key, link_id in sheet.items()
        if key.endswith("}id") and link_id
    }


def _check_extent(worksheets: Iterable[bytes], path: Path) -> None:
    """Refuse a sheet with a far-off cell, since calamine allocates the whole rectangle."""
    for cells in map(_FILLED_CELL.findall, worksheets):
        width = max(map(_column_number, {column for column, _ in cells}), default=0)
        if width * max((int(row) for _, row in cells), default=0) > _MAX_CELLS:
            raise limits.over_limit(path, f"a worksheet spans over {_MAX_CELLS:,} cells")


def _restore_errors(rows: list[list[Any]], content: bytes) -> None:
    """Put back #DIV/0! and its kin, which calamine gives as empty cells."""
    for letters, number, error in _ERROR_CELL.findall(content) if b't="e"' in content else ():
        row, column = int(number) - 1, _column_number(letters) - 1
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = error.decode(errors="replace")
