"""One reader a file format, and the choice among them by content."""

import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from hdbayes.core.errors import InputError
from hdbayes.data.tables.building import build_grid
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.formats import arrays, excel, frames, gct, geo, h5ad, plink
from hdbayes.data.tables.formats.unread import refuse_known_content, refuse_known_name
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.layout import arrange
from hdbayes.data.tables.limits import check_unpacked_size
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import PERSON_NAME, sheet_id_columns
from hdbayes.data.tables.rows import Row, split_text
from hdbayes.data.tables.sheet import Sheet
from hdbayes.data.tables.table import Table
from hdbayes.data.tables.text import read_chunks, read_lines

_START = 2**14
_ROWS_TO_NAME_BY = 10
_SIGNATURES = {
    "h5ad": rb"\x89HDF",
    "npy": rb"\x93NUMPY",
    "bed": rb"l\x1b\x01",
    "excel": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK\x03\x04",
    "Parquet": rb"PAR1",
    "SPSS": rb"\$FL[23]@",
    "Stata": rb"<stata_d|[h-s][\x01\x02]\x01",
}
_MATRIX_READERS = {
    "h5ad": h5ad.read_h5ad,
    "npy": arrays.read_npy,
    "sparse": arrays.read_sparse,
    "zarr": arrays.read_zarr,
    "bed": plink.read_bed,
}


def read_table(request: Request) -> Table:
    """Read a file of measurements, whatever its extension says."""
    refuse_known_name(request.path)
    kind = _kind(request.path)
    if kind in _MATRIX_READERS:
        if request.long is not None:
            raise InputError(f"{request.path} holds a matrix already, so --long cannot apply.")
        return _MATRIX_READERS[kind](request)
    start, lines = _open_text(kind, request)
    if gct.is_gct(start):
        return gct.read_gct(lines, request)
    if geo.is_series_matrix(start):
        return geo.read_series_matrix(lines, request)
    grid = _read_grid(kind, lines, request)
    return plink.from_raw(grid, request) if plink.is_raw(grid) else arrange(grid, request)


def files_of(path: Path) -> list[Path]:
    """A data file, and those beside it that are read with it."""
    is_bed = path.is_file() and path.suffix == ".bed"
    return [path, *(path.with_suffix(suffix) for suffix in (".bim", ".fam") if is_bed)]


def read_sheet(request: Request) -> Sheet:
    """Read a small table as text: a sample sheet, a CLS file, a loss matrix."""
    request.all_text = True
    kind = _kind(request.path)
    start, lines = _open_text(kind, request)
    if gct.is_cls(start):
        return gct.read_cls(lines, request.path)
    grid = _read_grid(kind, lines, request)
    names, _ = tell_apart(name or f"column {i + 1}" for i, name in enumerate(grid.header))
    label = None if request.label is None else find_name(request.label, names)
    return Sheet(
        request.path,
        {name: grid.column(index) for index, name in enumerate(names)},
        None if label is None else names[label],
        id_columns=[names[column] for column in sheet_id_columns(grid, request)],
        people=list(filter(PERSON_NAME.fullmatch, names)),
        decimal_commas=request.decimal_commas,
    )


def read_rows(request: Request) -> list[list[str]]:
    """The cells of a file that may have no header, and lines of any length."""
    kind = _kind(request.path)
    if kind == "excel":
        rows = excel.read_rows(request)
    elif kind != "text":
        raise InputError(f"{request.path} must be a text file or a workbook.")
    elif "\t" in "".join(lines := list(read_lines(request))):  # Then a cell may hold any sign.
        rows = (Row.of(0, (cell.strip('"') for cell in line.split("\t"))) for line in lines)
    else:
        rows, _ = split_text(iter(lines), request)
    return [[clean(cell) for cell in row.cells] for row in rows if not row.is_blank]


def _open_text(kind: str, request: Request) -> tuple[str, Iterator[str]]:
    """The start of a text, by which its format is known, and all its lines."""
    if kind != "text":
        return "", iter(())
    chunks = read_chunks(request.path)
    first = next(chunks, b"")
    refuse_known_content(request.path, first[:_START].decode("latin-1"))
    lines = read_lines(request, chain([first], chunks))
    head = list(islice(lines, 4))
    return "".join(f"{line[:_START]}\n" for line in head), chain(head, lines)


def _read_grid(kind: str, lines: Iterator[str], request: Request) -> Grid:
    if kind in frames.READERS:
        return frames.read_grid(kind, request)
    if kind not in ("text", "excel"):
        raise InputError(f"{request.path} is not a table with a header.")
    rows, mark = split_text(lines, request) if kind == "text" else (excel.read_rows(request), "")
    # However they were saved, instruments' tables are known by their first cells.
    head = list(islice(rows, _ROWS_TO_NAME_BY))
    refuse_known_content(request.path, "".join("\t".join(r.leading(60)) + "\n" for r in head))
    return build_grid(chain(head, rows), request, delimiter=mark)


def _kind(path: Path) -> str:
    if path.is_dir():
        return "zarr"
    if not path.is_file() and path.exists():
        return "text"  # A pipe can be read only once.
    with path.open("rb") as stream:
        start = stream.read(8)
    kind = next((k for k, signature in _SIGNATURES.items() if re.match(signature, start)), "text")
    return _zip_kind(path) if kind == "zip" else kind


def _zip_kind(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise InputError(f"{path} is truncated or damaged. Copy it again.") from error
    check_unpacked_size(path, sum(members.values()), path.stat().st_size)
    if "format.npy" in members:
        return "sparse"
    if "content.xml" in members or any(name.startswith("xl/") for name in members):
        return "excel"
    if "document.npy" in members:
        raise InputError(f"{path} is a saved model, where a data file is needed.")
    raise InputError(f"{path} is a zip archive. Unpack it, and give the table inside.")
