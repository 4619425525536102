"""A rectangle of cells under a header, before anything is known of what they mean."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import Numerals, as_text, clean, clean_all
from hdbayes.data.tables.rows import JOIN

_VALUES_AT_ONCE = 2**16


@dataclass(frozen=True)
class Grid:
    """Each cell as a number where it is one, with its text on request.

    Text is held only for the columns and rows that may need it. Elsewhere it is written anew
    from the number, so a large table takes little more memory than its array.
    """

    header: list[str]
    numbers: NDArray  # NaN where a cell is missing or holds a word
    words: NDArray  # True where it holds a word
    lines: NDArray
    spelt_columns: dict[int, NDArray]
    spelt_rows: dict[int, str] = field(default_factory=dict)  # by line
    numerals: Numerals = field(default_factory=Numerals)
    n_index: int = 0  # leading columns that the format itself calls the index

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, row: int, column: int) -> str:
        """One cell's text."""
        if column in self.spelt_columns:
            return clean(self.spelt_columns[column][row])
        if (spelt := self.spelt_rows.get(self.lines[row])) is not None:
            return clean(_cells(spelt)[column])
        number = float(self.numbers[row, column])
        return "" if np.isnan(number) else self.numerals.with_points(as_text(number))

    def column(self, column: int) -> list[str]:
        """One column's text."""
        if column in self.spelt_columns:
            return clean_all(self.spelt_columns[column].tolist())
        return [self.text(row, column) for row in range(len(self))]

    @cached_property
    def n_words(self) -> NDArray:
        """The number of words in each column."""
        return self.words.sum(axis=0)

    @cached_property
    def is_empty(self) -> NDArray:
        """Which columns hold neither a number nor a word."""
        return np.isnan(np.fmax.reduce(self.numbers)) & (self.n_words == 0)

    def keep_rows(self, keep: NDArray) -> "Grid":
        """The grid without the other rows. It takes over this one's memory."""
        if keep.all():
            return self
        every = np.ones(len(self.header), bool)
        return replace(
            self,
            numbers=compact(self.numbers, keep, every),
            words=compact(self.words, keep, every),
            lines=self.lines[keep],
            spelt_columns={column: cells[keep] for column, cells in self.spelt_columns.items()},
        )


@lru_cache(maxsize=1)  # A row of labels is read cell by cell.
def _cells(text: str) -> list[str]:
    return text.split(JOIN)


def compact(array: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """The rows and columns that two masks choose, moved to the front of the array's own memory.

    >>> compact(np.arange(6).reshape(2, 3), np.array([False, True]), np.array([True, False, True]))
    array([[3, 5]])
    """
    if not array.flags.c_contiguous and array.flags.f_contiguous:
        return compact(array.T, columns, rows).T
    if rows.all() and columns.all():
        return array
    chosen, width = np.flatnonzero(rows), int(columns.sum())
    kept = array.reshape(-1)[: len(chosen) * width].reshape(len(chosen), width)
    step = max(1, _VALUES_AT_ONCE // array.shape[1])
    for start in range(0, len(chosen), step):
        kept[start : start + step] = array[chosen[start : start + step]].compress(columns, axis=1)
    return kept
