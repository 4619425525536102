"""What a column is for, judged by its name and by its cells."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from hdbayes.core.errors import InputError, counted, listing, suggestion
from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import is_grouped
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import find_name, match_names, tell_apart
from hdbayes.data.tables.request import Request

_SUFFIX = r"[ ._-]?(id|name|no|nr|number|code)?"
INDEX_NAME = re.compile(
    r"|x|\.\.\.1|unnamed: 0|level_0|index|__\w*index\w*__|row[ ._]?(names?)?|#|no\.?", re.I
)
SAMPLE_NAME = re.compile(rf"#?((sample|specimen|array|barcode)s?{_SUFFIX}|i?id|name)", re.I)
PERSON_NAME = re.compile(rf"(patient|subject|donor|individual|participant|animal){_SUFFIX}", re.I)
BATCH_NAME = re.compile(rf"(batch|plate|run|lane|site|cent(re|er)|cohort){_SUFFIX}", re.I)
SYMBOL_NAME = re.compile(
    r".*symbol.*|(external[ ._])?gene[ ._]?names?|(pg\.)?genes?|hugo|hgnc", re.I
)
DESCRIPTION_NAME = re.compile(
    r".*descriptions?|desc|definition|(pr_)?gene[ ._]?title|protein[ ._]?names?|taxonomy", re.I
)

_COLUMNS_OF_NAMES = 8
_LIST_OF_NUMBERS = re.compile(r"\d+( ?[;|] ?\d+)+")


def named_column(name: str, grid: Grid, request: Request) -> int:
    """The column that the user named, which must be there."""
    if (column := find_name(name, grid.header)) is None:
        hint = suggestion(name, grid.header[:2000]) or f" It has {listing(grid.header, 12)}."
        raise InputError(f"{request.path} has no column named {name!r}.{hint}")
    return column


def text_columns(grid: Grid, rows: NDArray | slice = slice(None)) -> NDArray:
    """Which columns hold text, in these rows. Measurements with a few words are not text."""
    is_text = grid.n_words > 0
    for column in np.flatnonzero(is_text).tolist():
        words = np.arange(len(grid))[rows][grid.words[rows, column]]
        numbers = grid.numbers[rows, column]
        numbers = numbers[np.isfinite(numbers)]
        whole = bool(np.all(numbers == np.round(numbers)))
        mostly_words = len(words) >= max(1, len(numbers) * (1 if whole else 9))
        lists = (_LIST_OF_NUMBERS.fullmatch(grid.text(row, column)) for row in words[:5])
        is_text[column] = mostly_words or (whole and len(words) > 1 and all(lists))
    return is_text


def name_columns(grid: Grid) -> list[int]:
    """The columns that could hold the names of the rows."""
    width = len(grid.header)
    worded = np.flatnonzero(grid.n_words > len(grid) / 2)[:_COLUMNS_OF_NAMES].tolist()
    titled = [c for c in (*range(min(4, width)), width - 1) if whole_numbers(grid.numbers[:, c])]
    return list(dict.fromkeys([0, *range(grid.n_index), *worded, *titled]))


def is_serial(grid: Grid, column: int, up_to: int = 0) -> bool:
    """Whether a column numbers the rows, though some may have been sorted or left out since."""
    values, title = grid.numbers[:, column], grid.header[column]
    values = values[1:] if np.isnan(values[0]) and len(values) > 3 else values  # A row of labels.
    if counts_rows(values):
        return True
    titled = INDEX_NAME.fullmatch(title) or title.lower() == "id"
    small = whole_numbers(values) and np.nanmax(values) < max(up_to, 3 * len(values))
    return bool(titled and small and len(np.unique(values)) == len(values))


def id_candidates(grid: Grid, request: Request) -> list[int]:
    """The columns on which rows could be joined, the likeliest first.

    Rows that have names are never joined on their numbers.
    """
    if request.id_column and (named := find_name(request.id_column, grid.header)) is not None:
        return [named]
    columns, names = _names_among(name_columns(grid), grid, request)
    others = [c for c in columns or [0] if c not in names and not (names and is_serial(grid, c))]
    return names + others


def sheet_id_columns(grid: Grid, request: Request) -> list[int]:
    """`id_candidates` for a sheet, in which any column may hold ids, and a titled number too."""
    columns, names = _names_among(range(len(grid.header)), grid, request)
    numbering = [c for c in columns if INDEX_NAME.fullmatch(grid.header[c]) and is_serial(grid, c)]
    others = [column for column in columns if column not in names + numbering]
    return names + others + numbering * (not names)


def _names_among(some: Sequence[int], grid: Grid, request: Request) -> tuple[list[int], list[int]]:
    """The columns that are not asked for as fields; and those that name rows, the best first."""
    asked = {find_name(name, grid.header) for name in request.field_names if name != request.groups}
    columns = [column for column in some if column not in asked]
    names = [column for column in columns if _holds_names(grid, column)]
    return columns, sorted(names, key=lambda c: not SAMPLE_NAME.fullmatch(grid.header[c]))


def _holds_names(grid: Grid, column: int) -> bool:
    """Whether a column gives each row a name of its own, and not a serial number."""
    if grid.n_words[column] <= len(grid) / 2 and not SAMPLE_NAME.fullmatch(grid.header[column]):
        return False
    return not is_serial(grid, column) and len(set(grid.column(column))) > 0.8 * len(grid)


def holds_counts(grid: Grid, column: int) -> bool:
    """Whether a column has numbers that repeat, under a title that does not make them ids."""
    title = grid.header[column]
    if grid.n_words[column] or SAMPLE_NAME.fullmatch(title) or PERSON_NAME.fullmatch(title):
        return False
    return len(set(grid.column(column))) <= 0.9 * len(grid)


def whole_numbers(values: NDArray) -> bool:
    """Whether the values are whole numbers, apart from gaps."""
    seen = values[~np.isnan(values)]
    return len(seen) > 0 and bool(np.all(seen == np.round(seen)))


def counts_rows(values: NDArray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def other_ranks(names: Sequence[str]) -> NDArray:
    """In MetaPhlAn's lineages: ranks that sum up others, strains, and the unclassified share.

    >>> other_ranks(["UNCLASSIFIED", "k__A", "k__A|s__B", "k__A|s__B|t__C"]).tolist()
    [True, True, False, True]
    """
    lineages = {name for name in names if name.startswith(("k__", "d__"))}
    strains = {name for name in lineages if name.rpartition("|t__")[0] in lineages}
    aside = strains | {name.rpartition("|")[0] for name in lineages - strains if "|" in name}
    aside |= {"UNCLASSIFIED", "UNKNOWN", "unclassified"} if aside else set()
    return np.array([name in aside for name in names], bool)


def match_features(wanted: Sequence[str], present: Sequence[str]) -> NDArray:
    """`match_names` for features. Case can tell genes apart, unless a file has lost it."""
    joined = "".join(present[:5000])
    return match_names(wanted, present, any_case=joined.isupper() or joined.islower())


def is_wanted(names: list[str], request: Request) -> NDArray:
    """Which of these names are a model's features."""
    if request.features is None:
        return np.zeros(len(names), bool)
    return np.isin(np.arange(len(names)), match_features(request.features, tell_apart(names)[0]))


def count_features(wanted: Sequence[str], present: Sequence[str]) -> int:
    """How many of a model's features are among the names."""
    bare = list(dict.fromkeys(re.sub(r" #\d+$", "", name) for name in wanted[:1000]))
    return int(np.sum(match_features(bare, present) >= 0))


def require_numbers(
    grid: Grid,
    rows: NDArray,
    columns: NDArray,
    describe: Callable[[int, int], str],
    request: Request,
) -> None:
    """Stop at a word or an infinite value in the rows and columns that two masks choose."""
    bad = np.isinf(grid.numbers)
    bad |= grid.words
    bad &= rows[:, None]
    bad &= columns
    if not bad.any():
        return
    row, column = map(int, np.unravel_index(bad.argmax(), bad.shape))
    where = f"Line {grid.lines[row]} of {request.path}"
    text = grid.text(row, column)[:40]
    if bad[row].sum() > max(2, columns.sum() / 2) and not is_grouped(text):
        raise InputError(
            f"{where} holds text such as {text!r} where the other lines hold numbers. If it is "
            "a row of units or a second header, delete it."
        )
    what = "the text" if grid.words[row, column] else "the infinite value"
    others = f" (and {counted(int(bad.sum()) - 1, 'more cell')})" if bad.sum() > 1 else ""
    remedy = "Replace it with a number, or with NA if it is missing"
    if re.fullmatch(r"[\d.,+-]+", text):
        remedy += ", or name the decimal mark with --decimal"
    raise InputError(f"{where} has {what} {text!r} for {describe(row, column)}{others}. {remedy}.")
