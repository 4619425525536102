"""The Broad Institute's GCT (1.2 and 1.3) and CLS files."""

import re
from collections.abc import Iterator
from pathlib import Path

from hdbayes.core.errors import InputError, listing, warn
from hdbayes.data.tables.building import build_grid
from hdbayes.data.tables.cells import clean
from hdbayes.data.tables.feature_rows import Given, from_feature_rows
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.rows import split_rows
from hdbayes.data.tables.sheet import Sheet
from hdbayes.data.tables.table import Table

_NULL = re.compile(r"-666(\.0*)?")  # in the metadata of version 1.3
_CLS_START = re.compile(r"\s*(#numeric|\d{1,9}[ \t]+\d{1,9}[ \t]+1[ \t]*[\r\n]+\s*#)")


def is_gct(text: str) -> bool:
    """Whether the text starts with a GCT version."""
    return re.match(r'"?#1\.[23]"?[\t ]*[\r\n]', text) is not None


def read_gct(lines: Iterator[str], request: Request) -> Table:
    """Read a GCT, and hold it to its declared size: that is the only sign of a clean cut."""
    version, sizes = next(lines), next(lines, "").split()
    if len(sizes) not in (2, 4) or not all(re.fullmatch("[0-9]{1,9}", size) for size in sizes):
        raise InputError(
            f"Line 2 of the GCT {request.path} must give its numbers of rows and columns."
        )
    n_features, n_samples, n_notes, n_fields = map(int, [*sizes, "1", "0"][:4])
    rows = split_rows(lines, "\t", request.path, first_line=3)
    grid = build_grid(rows, request, delimiter="\t", header_first=True)
    found = len(grid) - n_fields, len(grid.header) - 1 - n_notes
    if found != (n_features, n_samples):
        first_bad = 3 if found[1] != n_samples else 4 + n_fields + min(found[0], n_features)
        raise InputError(
            f"{request.path} declares {n_features} rows and {n_samples} samples, but holds "
            f"{found[0]} and {found[1]} (from line {first_bad}). It may be truncated: copy it "
            "again, or correct line 2."
        )
    table = from_feature_rows(grid, request, Given.after(1 + n_notes, grid, n_fields))
    if "1.3" in version:
        for cells in (*table.fields.values(), table.symbols or [], table.descriptions or []):
            cells[:] = ["" if _NULL.fullmatch(cell) else cell for cell in cells]
    return table


def is_cls(text: str) -> bool:
    """Whether the text starts as a CLS file does."""
    return _CLS_START.match(text) is not None


def read_cls(text: Iterator[str], path: Path) -> Sheet:
    """Read class labels, whose entries are names, or codes that count from 0 or from 1."""
    lines = [line for line in text if line.strip()]
    if lines[0].strip().startswith("#numeric"):
        raise InputError(f"{path} is a continuous (#numeric) CLS file, which holds no classes.")
    n_samples, n_classes = map(int, lines[0].split()[:2])
    listed = lines[1].strip().removeprefix("#").strip()
    names = listed.split() if len(listed.split()) == n_classes else listed.split("\t")
    names = [clean(name) for name in names]
    entries = [clean(entry) for line in lines[2:] for entry in line.split()]
    if (len(entries), len(names)) != (n_samples, n_classes):
        raise InputError(
            f"{path} declares {n_samples} samples in {n_classes} classes, but lists "
            f"{len(entries)} samples and {len(listed.split())} class names."
        )
    return Sheet(path, {"class": _class_names(entries, names, path)}, "class", by_position=True)


def _class_names(entries: list[str], names: list[str], path: Path) -> list[str]:
    met = list(dict.fromkeys(entries))
    if set(met) <= set(names):
        return entries
    if not all(re.fullmatch("[0-9]{1,9}", entry) for entry in met):
        if len(met) != len(names):
            raise InputError(f"{path} names {listing(names)}, but its entries are {listing(met)}.")
        warn(f"The entries of {path.name} are not its class names, so they are used as they are.")
        return entries
    codes = [int(entry) for entry in met]
    first = 0 if 0 in codes else 1
    if max(codes) - first >= len(names):
        raise InputError(f"{path} has the code {max(codes)}, but only {len(names)} class names.")
    if first == 1 and max(codes) < len(names):
        raise InputError(
            f"The codes of {path} could count from 0 or from 1, because a class is unused. "
            "Write the class names in their place."
        )
    if codes != list(range(first, first + len(codes))):
        warn(
            f"In {path.name}, code {codes[0]} is read as {names[codes[0] - first]!r}, by its "
            "place in the list of names. GSEA would name the codes in the order in which they "
            "first appear, which differs here: check the class sizes."
        )
    return [names[int(entry) - first] for entry in entries]
