"""Rows to numbers, a batch at a time, without holding the file's text."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import Numerals
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.rows import JOIN, Row

_CELLS_IN_A_BATCH = 2**16
_FEWEST_ROWS_IN_A_BATCH = 4
_MOST_GAP_SPELLINGS = 4


def parse_cells(cells: list[str], numerals: Numerals) -> tuple[NDArray, NDArray]:
    """The number in each cell, or NaN; and whether it holds a word."""
    parsed = {cell: numerals.parse(cell) for cell in set(cells)}
    numbers = [parsed[cell] for cell in cells]
    return np.array(numbers, np.float64), np.array([number is None for number in numbers], bool)


def parse_row(row: Row, numerals: Numerals) -> tuple[NDArray, NDArray]:
    """`parse_cells` for a row that is mostly plain numbers."""
    plain = numerals.with_points(row.text).replace("_", "?").split(JOIN)  # 1_2 is not twelve.
    numbers = np.fromiter(map(_number_or_nan, plain), np.float64, len(plain))
    words = np.zeros(len(plain), bool)
    if len(odd := np.flatnonzero(np.isnan(numbers))):
        cells = row.cells
        numbers[odd], words[odd] = parse_cells([cells[column] for column in odd], numerals)
    return numbers, words


def _number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


@dataclass
class BodyParser:
    """Fills a grid. NumPy reads the columns of numbers; a batch that it refuses goes by cell."""

    header: list[str]
    numerals: Numerals
    is_text: NDArray  # columns that are not expected to hold numbers
    is_spelt: NDArray  # columns whose text is kept, those among them
    spelt_titles: set[str]  # in lower case, the first cells of rows whose text is kept
    gaps: list[str] = field(default_factory=list)  # spellings of a missing value met so far

    def parse(self, rows: Iterator[Row], n_spelt_rows: int) -> Grid:
        """Keep the text of the first rows, and of any with a word where a number was expected."""
        # These grow in place, where joining arrays at the end would take the memory twice.
        numbers, words, lines = array("d"), bytearray(), array("q")
        spelt_columns: dict[int, list[NDArray]] = {
            c: [] for c in np.flatnonzero(self.is_spelt).tolist()
        }
        spelt_rows: dict[int, str] = {}
        for batch in self._batches(rows):
            texts = self._spelt_cells(batch)
            values, is_word = self._read(batch, texts)
            is_odd = np.asarray((is_word & ~self.is_spelt).any(axis=1))
            is_odd |= [title.strip().lower() in self.spelt_titles for title in texts[0]]
            is_odd[: max(0, n_spelt_rows - len(lines))] = True
            spelt_rows |= dict(batch[index] for index in np.flatnonzero(is_odd))
            for column, cells in texts.items():
                spelt_columns[column].append(np.array(cells, np.dtypes.StringDType()))
            numbers.frombytes(values.tobytes())
            words += is_word.tobytes()
            lines.extend(row.line for row in batch)
        shape = (len(lines), len(self.header))
        return Grid(
            self.header,
            np.frombuffer(numbers, np.float64).reshape(shape),
            np.frombuffer(words, bool).reshape(shape),
            np.array(lines),
            {c: np.concatenate(parts) for c, parts in spelt_columns.items() if parts},
            spelt_rows,
            self.numerals,
        )

    def _batches(self, rows: Iterator[Row]) -> Iterator[list[Row]]:
        size = max(_FEWEST_ROWS_IN_A_BATCH, _CELLS_IN_A_BATCH // len(self.header))
        return iter(lambda: list(islice(rows, size)), [])

    def _spelt_cells(self, batch: list[Row]) -> dict[int, list[str]]:
        """Split each row only as far as these columns lie from either end."""
        width, columns = len(self.header), np.flatnonzero(self.is_spelt).tolist()
        left = [column for column in columns if column < width / 2]
        right = columns[len(left) :]
        starts = [row.text.split(JOIN, left[-1] + 1) for row in batch] if left else []
        ends = [row.text.rsplit(JOIN, width - right[0]) for row in batch] if right else []
        return {column: [cells[column] for cells in starts] for column in left} | {
            column: [cells[column - width] for cells in ends] for column in right
        }

    def _read(self, batch: list[Row], texts: dict[int, list[str]]) -> tuple[NDArray, NDArray]:
        values = np.empty((len(batch), len(self.header)))
        is_word = np.zeros(values.shape, bool)
        try:
            if not self.is_text.all():
                values[:, ~self.is_text] = self._read_numbers(batch)
        except ValueError:
            for index, row in enumerate(batch):
                values[index], is_word[index] = parse_row(row, self.numerals)
            self._learn_gaps(batch, np.isnan(values) & ~is_word & ~self.is_text)
            return values, is_word
        for column in np.flatnonzero(self.is_text).tolist():
            values[:, column], is_word[:, column] = parse_cells(texts[column], self.numerals)
        return values, is_word

    def _read_numbers(self, batch: list[Row]) -> NDArray:
        lines = [f"{JOIN}{row.text}{JOIN}" for row in batch]
        for gap in self.gaps:
            old, new = f"{JOIN}{gap}{JOIN}", f"{JOIN}nan{JOIN}"
            # Twice, because neighbouring gaps share a delimiter.
            lines = [line.replace(old, new).replace(old, new) for line in lines]
        if self.numerals.decimal != ".":
            lines = [self.numerals.with_points(line) for line in lines]
        columns = (1 + np.flatnonzero(~self.is_text)).tolist()
        return np.loadtxt(lines, delimiter=JOIN, comments=None, usecols=columns, ndmin=2)

    def _learn_gaps(self, batch: list[Row], is_gap: NDArray) -> None:
        for row, column in np.argwhere(is_gap)[:_MOST_GAP_SPELLINGS]:
            gap = batch[row].cells[column]
            if gap not in self.gaps and len(self.gaps) < _MOST_GAP_SPELLINGS:
                self.gaps.append(gap)
