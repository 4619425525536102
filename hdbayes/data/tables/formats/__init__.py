"""One reader a file format, and the choice among them by content."""

import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from hdbayes.core.errors import InputError
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.formats import arrays, delimited, excel, gct, geo, h5ad, parquet, plink
from hdbayes.data.tables.formats.unread import refuse_known_content, refuse_known_name
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.layout import arrange
from hdbayes.data.tables.limits import check_unpacked_size
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import sheet_id_columns
from hdbayes.data.tables.sheet import Sheet
from hdbayes.data.tables.table import Table
from hdbayes.data.tables.text import TextFile

_START = 2**14
_SIGNATURES = {
    b"\x89HDF": "h5ad",
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"\x6c\x1b\x01": "bed",
    b"\xd0\xcf\x11\xe0": "excel",
    b"PK\x03\x04": "zip",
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
    if kind != "text":
        return arrange(_binary_grid(kind, request), request)
    file = TextFile(request.path, request.encoding)
    refuse_known_content(request.path, file.start[:_START].decode("latin-1"))
    start, lines = _lines(file, request)
    if gct.is_gct(start):
        return gct.read_gct(lines, request)
    if geo.is_series_matrix(start):
        return geo.read_series_matrix(lines, request)
    grid = delimited.read_grid(lines, request)
    if plink.is_raw(grid):
        return plink.from_raw(grid, request)
    if delimited.is_feature_counts(grid):
        return delimited.from_feature_counts(grid, request)
    return arrange(grid, request)


def files_of(path: Path) -> list[Path]:
    """A data file, and those beside it that are read with it."""
    is_bed = path.is_file() and path.suffix == ".bed"
    return [path, *(path.with_suffix(suffix) for suffix in (".bim", ".fam") if is_bed)]


def read_sheet(request: Request) -> Sheet:
    """Read a small table as text: a sample sheet, a CLS file, a loss matrix."""
    request.all_text = True
    kind = _kind(request.path)
    if kind == "text":
        start, lines = _lines(TextFile(request.path, request.encoding), request)
        if gct.is_cls(start):
            return gct.read_cls(lines, request.path)
        grid = delimited.read_grid(lines, request)
    else:
        grid = _binary_grid(kind, request)
    names, _ = tell_apart(name or f"column {i + 1}" for i, name in enumerate(grid.header))
    label = None if request.label is None else find_name(request.label, names)
    return Sheet(
        request.path,
        {name: grid.column(index) for index, name in enumerate(names)},
        None if label is None else names[label],
        id_columns=[names[column] for column in sheet_id_columns(grid, request)],
        decimal_commas=request.decimal_commas,
    )


def read_rows(request: Request) -> list[list[str]]:
    """The cells of a file that may have no header, and lines of any length."""
    kind = _kind(request.path)
    if kind == "text":
        _, lines = _lines(TextFile(request.path, request.encoding), request)
        rows = delimited.read_rows(list(lines), request)
    elif kind == "excel":
        rows = excel.read_rows(request)
    else:
        raise InputError(f"{request.path} must be a text file or a workbook.")
    return [[clean(cell) for cell in row.cells] for row in rows if not row.is_blank]


def _lines(file: TextFile, request: Request) -> tuple[str, Iterator[str]]:
    """The start of the text, by which its format is known, and all its lines."""

    def noting_the_encoding() -> Iterator[str]:
        noted = request.encoding is not None
        for line in file.lines():
            if not noted and (noted := file.encoding == "cp1252"):
                request.notes.append(
                    f"{request.path.name} is not UTF-8, so it was read as Windows-1252. If names "
                    "look wrong, give --encoding."
                )
            yield line

    lines = noting_the_encoding()
    first = list(islice(lines, 4))
    return "".join(f"{line[:_START]}\n" for line in first), chain(first, lines)


def _binary_grid(kind: str, request: Request) -> Grid:
    if kind == "excel":
        return excel.read_grid(request)
    if kind == "parquet":
        return parquet.read_grid(request)
    raise InputError(f"{request.path} is not a table with a header.")


def _kind(path: Path) -> str:
    if path.is_dir():
        return "zarr"
    if not path.is_file() and path.exists():
        return "text"  # A pipe can be read only once.
    with path.open("rb") as stream:
        start = stream.read(8)
    kind = next((k for signature, k in _SIGNATURES.items() if start.startswith(signature)), "text")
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
