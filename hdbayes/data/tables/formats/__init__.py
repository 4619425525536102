"""One reader a file format, and the choice among them by content."""

import zipfile
from pathlib import Path

from hdbayes.core.errors import InputError
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.formats import arrays, delimited, excel, gct, geo, h5ad, parquet, plink
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.layout import arrange
from hdbayes.data.tables.limits import check_unpacked_size
from hdbayes.data.tables.names import find_name, tell_apart
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.sheet import Sheet
from hdbayes.data.tables.table import Table
from hdbayes.data.tables.text import read_text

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
    kind = _kind(request.path)
    if kind in _MATRIX_READERS:
        return _MATRIX_READERS[kind](request)
    if kind != "text":
        return arrange(_binary_grid(kind, request), request)
    text = _text(request)
    if gct.is_gct(text):
        return gct.read_gct(text, request)
    if geo.is_series_matrix(text):
        return geo.read_series_matrix(text, request)
    grid = delimited.read_grid(text, request)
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
    kind = _kind(request.path)
    if kind == "text":
        text = _text(request)
        if gct.is_cls(text):
            return gct.read_cls(text, request.path)
        grid = delimited.read_grid(text, request)
    else:
        grid = _binary_grid(kind, request)
    names, _ = tell_apart(name or f"column {i + 1}" for i, name in enumerate(grid.header))
    label = None if request.label is None else find_name(request.label, names)
    columns = {name: grid.column(index) for index, name in enumerate(names)}
    return Sheet(request.path, columns, None if label is None else names[label])


def read_rows(request: Request) -> list[list[str]]:
    """The cells of a file that may have no header, and lines of any length."""
    kind = _kind(request.path)
    if kind == "text":
        rows = delimited.read_rows(_text(request), request)
    elif kind == "excel":
        rows = excel.read_rows(request)
    else:
        raise InputError(f"{request.path} must be a text file or a workbook.")
    return [[clean(cell) for cell in cells] for _, cells in rows if any(map(str.strip, cells))]


def _text(request: Request) -> str:
    text, encoding = read_text(request.path, request.encoding)
    if request.encoding is None and encoding == "cp1252":
        request.notes.append(
            f"{request.path.name} is not UTF-8, so it was read as Windows-1252. If names look "
            "wrong, give --encoding."
        )
    return text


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
