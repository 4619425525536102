"""The small tables that go with a study: lists and groups of features, and losses."""

import re
from pathlib import Path

from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike
from hdbayes.data.studies.labels import parse_numbers
from hdbayes.data.tables.cells import detect_numerals
from hdbayes.data.tables.formats import read_rows, read_sheet
from hdbayes.data.tables.request import Request

_LIST_TITLE = re.compile(
    r"(gene|feature|probe|protein|marker|candidate|symbol|name|id)s?(.?(id|name|symbol)s?)?"
)
_GMT_NOTE = re.compile(r"|na|https?://.*|.*( .*){2}", re.IGNORECASE)


def read_feature_list(path: PathLike) -> list[str]:
    """Read names of features, each once: a plain list, a table's first column, or a GMT file.

    A line of a GMT file holds a set's name, a description, and then its members.
    """
    path = Path(path)
    rows = [row for row in read_rows(Request(path, delimiter=",")) if not row[0].startswith("#")]
    if _is_gmt(path, rows):
        names = [name for row in rows for name in row[2:]]
    elif len(rows) > 1 and _LIST_TITLE.fullmatch(rows[0][0].lower()):
        names = [row[0] for row in rows[1:]]
    else:
        names = [name for row in rows for name in row]
    if not any(names):
        raise InputError(f"{path} lists no feature. Write one name on each line.")
    return list(dict.fromkeys(filter(None, names)))


def _is_gmt(path: Path, rows: list[list[str]]) -> bool:
    if ".gmt" in map(str.lower, path.suffixes):
        return True
    if not rows or min(map(len, rows)) < 3:
        return False
    return len(set(map(len, rows))) > 1 or all(_GMT_NOTE.fullmatch(row[1]) for row in rows)


def read_feature_groups(path: Path) -> dict[str, list[str]]:
    """Read each group's members: a GMT file, or two columns, feature and group."""
    rows = [row for row in read_rows(Request(path, delimiter=",")) if not row[0].startswith("#")]
    groups: dict[str, list[str]] = {}
    if _is_gmt(path, rows):
        for name, *cells in rows:
            groups.setdefault(name, []).extend(filter(None, cells[1:]))
        return groups
    columns = read_sheet(Request(path)).columns
    if len(columns) != 2:
        raise InputError(
            f"{path} must be a GMT file or have two columns, feature and group; it has "
            f"{len(columns)}."
        )
    titles = [title.lower() for title in columns]
    if "group" in titles[0] and "group" not in titles[1]:
        columns = dict(reversed(columns.items()))
    pairs = list(zip(*columns.values(), strict=True))
    if not {"group", "groups", "feature", "features", "gene", "name", "column"} & set(titles):
        pairs.insert(0, (next(iter(columns)), next(reversed(columns))))  # No header after all.
    for feature, group in pairs:
        groups.setdefault(group, []).append(feature)
    return groups


def read_loss_matrix(path: Path) -> dict[str, dict[str, float]]:
    """Read ``loss[true][call]`` from a table with true classes in rows and calls in columns."""
    (_, classes), *calls = read_sheet(Request(path)).columns.items()
    if len(set(classes)) < len(classes) or not calls:
        raise InputError(
            f"{path} must have one row for each true class, and a column for each call."
        )
    loss: dict[str, dict[str, float]] = {name: {} for name in classes}
    for call, cells in calls:
        numbers = parse_numbers(cells, detect_numerals(cells, ";", path), path)
        if numbers is None:
            raise InputError(f"The losses under {call!r} in {path} must be numbers.")
        for name, number in zip(classes, numbers, strict=True):
            loss[name][call] = float(number)
    return loss
