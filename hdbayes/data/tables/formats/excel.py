"""Excel and OpenDocument workbooks, through python-calamine."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hdbayes.core.errors import InputError, listing
from hdbayes.data.tables.cells import as_text, clean
from hdbayes.data.tables.formats.unread import refuse_known_content
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import Row

_ROWS_TO_SEARCH = 30
_ERROR_CELL = re.compile(
    rb'<c (?=[^>]*\bt="e")[^>]*?r="([A-Z]{1,3})(\d{1,7})"[^>/]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)'
)


def read_rows(request: Request) -> Iterator[Row]:
    """Read the worksheet that the user named, or else the one that plainly holds the data."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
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
        _restore_errors(sheets[name], _xml_of(name, request.path))
    except (CalamineError, KeyError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{request.path} is damaged or too large ({error}).") from error
    if len(book.sheet_names) > 1:
        request.notes.append(f"Read the worksheet {name!r} of {request.path.name}.")
    return (Row.of(line, map(_cell_text, row)) for line, row in enumerate(sheets[name], 1))


def _cell_text(cell: object) -> str:
    return str(cell).upper() if isinstance(cell, bool) else as_text(cell)  # As its CSV has it.


def _choose(sheets: dict[str, list[list[Any]]], request: Request) -> str:
    names = list(sheets)
    if request.worksheet is not None:
        if (index := find_name(request.worksheet, names)) is None:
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


def _xml_of(worksheet: str, path: Path) -> bytes:
    """A worksheet as an .xlsx stores it; nothing for other workbooks."""
    if not zipfile.is_zipfile(path) or not zipfile.Path(path, "xl/workbook.xml").exists():
        return b""
    with zipfile.ZipFile(path) as book:
        sheets = ElementTree.XML(book.read("xl/workbook.xml")).iterfind("*/{*}sheet")
        links = ElementTree.XML(book.read("xl/_rels/workbook.xml.rels"))
        sheet = next(each for each in sheets if each.get("name") == worksheet)
        link_id = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
        return book.read("xl/" + target.removeprefix("/xl/"))


def _restore_errors(rows: list[list[Any]], content: bytes) -> None:
    """Put back #DIV/0! and its kin, which calamine gives as empty cells."""
    for letters, number, error in _ERROR_CELL.findall(content) if b't="e"' in content else ():
        column = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        with suppress(IndexError):
            rows[int(number) - 1][column - 1] = error.decode(errors="replace")
