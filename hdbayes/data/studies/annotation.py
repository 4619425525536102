"""Gene symbols and descriptions from a file of their own: a few columns, or a GEO platform."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.data.tables.cells import is_missing
from hdbayes.data.tables.formats import read_rows
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import DESCRIPTION_NAME, SYMBOL_NAME, match_features

_ROWS_TO_SEARCH = 2000


class Annotation(NamedTuple):
    """Other names for features, by their own names."""

    symbols: dict[str, str]
    descriptions: dict[str, str]


def by_feature(features: Sequence[str], cells: Sequence[str] | None) -> dict[str, str]:
    """The cells that say something of their feature."""
    pairs = zip(features, cells or [], strict=False)
    return {name: cell for name, cell in pairs if cell.strip("-.") and not is_missing(cell)}


def read_annotation(request: Request, features: Sequence[str]) -> Annotation:
    """Look the features up in the column that holds most of them."""
    rows = [row for row in read_rows(request) if len(row) > 1 and not row[0].startswith(("!", "^"))]
    remarks = [row for row in rows if row[0].startswith("#")]
    rows = [row for row in rows if not row[0].startswith("#")]
    width = max(map(len, rows), default=0)
    if width < 2:
        raise InputError(f"{request.path} must have two columns: a feature, and its gene symbol.")
    columns = [[row[c] if c < len(row) else "" for row in rows] for c in range(width)]
    bare = [re.sub(r" #\d+$", "", name) for name in features]
    matches = [match_features(bare, cells) for cells in columns[:3]]
    key = max(range(len(matches)), key=lambda c: (matches[c] >= 0).sum())
    found = matches[key]
    if (found < 0).all():
        raise InputError(
            f"{request.path} names none of the features. The data have {listing(features, 3)}; "
            f"it has {listing(columns[0][1:], 3)}. Is it for the same platform?"
        )
    header = rows[0] if 0 not in found else (remarks or [[]])[-1]
    symbols, descriptions = (
        by_feature(features, cells and [cells[row] if row >= 0 else "" for row in found])
        for cells in _symbols_and_descriptions(header, columns, key, request)
    )
    request.notes.append(
        f"{request.path.name} annotates {len(symbols | descriptions):,} of "
        f"{counted(len(features), 'feature')}."
    )
    return Annotation(symbols, descriptions)


def _symbols_and_descriptions(
    header: list[str], columns: list[list[str]], key: int, request: Request
) -> tuple[list[str] | None, list[str] | None]:
    others = {title: columns[c] for c, title in enumerate(header[: len(columns)]) if c != key}
    symbols = _titled(others, SYMBOL_NAME)
    # Agilent's platforms have GENE_SYMBOL, and spell it out under GENE_NAME.
    rest = {title: cells for title, cells in others.items() if cells is not symbols}
    descriptions = _titled(rest, DESCRIPTION_NAME) or _titled(rest, re.compile("(?i)gene.?name"))
    if symbols is None and "gene_assignment" in others:  # "accession // symbol // title // ..."
        parts = [[*cell.split(" // "), "", ""] for cell in others["gene_assignment"]]
        return [part[1] for part in parts], [part[2] for part in parts]
    if symbols or descriptions:
        return symbols, descriptions
    if len(columns) > 3:
        raise InputError(
            f"No column of {request.path} is named like a gene symbol or a description: it has "
            f"{listing(header, 10)}. Keep two columns, the feature and its symbol."
        )
    untitled = [cells for c, cells in enumerate(columns) if c != key]
    return (
        next((cells for cells in untitled if not _is_prose(cells)), None),
        next((cells for cells in untitled if _is_prose(cells)), None),
    )


def _titled(columns: dict[str, list[str]], title: re.Pattern[str]) -> list[str] | None:
    names = sorted(filter(title.fullmatch, columns), key=lambda name: "symbol" not in name.lower())
    return columns[names[0]] if names else None


def _is_prose(cells: list[str]) -> bool:
    filled = [cell.replace(" /// ", "") for cell in cells[:_ROWS_TO_SEARCH] if cell]
    return 2 * sum(" " in cell for cell in filled) > len(filled)
