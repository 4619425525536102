"""What a column is for, judged by its name and by its cells."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from hdbayes.core.errors import InputError, counted
from hdbayes.core.types import NDArray
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.names import match_names
from hdbayes.data.tables.request import Request

_SUFFIX = r"[ ._-]?(id|name|no|nr|number|code)?"
INDEX_NAME = re.compile(r"|x|\.\.\.1|unnamed: 0|(level_0|index)|row[ ._]?(names?)?|#|no\.?", re.I)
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


def text_columns(grid: Grid) -> NDArray:
    """Which columns hold text. One with measurements and a few words is not among them."""
    n_words = grid.words.sum(axis=0)
    is_text = n_words > 0
    for column in np.flatnonzero(is_text):
        numbers = grid.numbers[:, column][np.isfinite(grid.numbers[:, column])]
        whole = bool(np.all(numbers == np.round(numbers)))
        is_text[column] = n_words[column] >= len(numbers) * (1 if whole else 9)
    return is_text


def name_columns(grid: Grid) -> list[int]:
    """The columns that could hold the names of the rows."""
    width = len(grid.header)
    worded = np.flatnonzero(grid.words.mean(axis=0) > 0.5)[:_COLUMNS_OF_NAMES].tolist()
    titled = [c for c in (*range(min(4, width)), width - 1) if whole_numbers(grid.numbers[:, c])]
    return list(dict.fromkeys([0, *worded, *titled]))


def whole_numbers(values: NDArray) -> bool:
    """Whether the values are whole numbers, apart from gaps."""
    seen = values[~np.isnan(values)]
    return len(seen) > 0 and bool(np.all(seen == np.round(seen)))


def counts_rows(values: NDArray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def match_features(wanted: Sequence[str], present: Sequence[str]) -> NDArray:
    """`match_names` for features. Case can tell genes apart, unless a file has lost it."""
    joined = "".join(present[:5000])
    return match_names(wanted, present, any_case=joined.isupper() or joined.islower())


def count_features(wanted: Sequence[str], present: Sequence[str]) -> int:
    """How many of a model's features are among the names."""
    bare = list(dict.fromkeys(re.sub(r" #\d+$", "", name) for name in wanted[:1000]))
    return int(np.sum(match_features(bare, present) >= 0))


def require_numbers(
    grid: Grid, checked: NDArray, describe: Callable[[int, int], str], request: Request
) -> None:
    """Stop at a word or an infinite value among the `checked` cells, and say where it is."""
    bad = (grid.words | np.isinf(grid.numbers)) & checked
    if not bad.any():
        return
    row, column = map(int, np.unravel_index(bad.argmax(), bad.shape))
    where = f"Line {grid.lines[row]} of {request.path}"
    text = grid.text(row, column)[:40]
    if bad[row].sum() > max(2, np.broadcast_to(checked, bad.shape)[row].sum() / 2):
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
