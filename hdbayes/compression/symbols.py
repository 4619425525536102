"""Cells of any type as symbols, and symbols as small integers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError, counted
from hdbayes.core.features import column_names, feature_label
from hdbayes.core.types import Data, NDArray

#: The code of a symbol that no training case has in that column.
UNSEEN = -1
_WHOLE = re.compile(r"(-?\d+)\.0+")


def symbol_text(cell: object) -> str:
    """The one spelling of a symbol, whatever type a reader gave it. A missing cell is "".

    >>> [symbol_text(cell) for cell in (1, 1.0, "1", "1.0", 0.5, "a", None, float("nan"))]
    ['1', '1', '1', '1', '0.5', 'a', '', '']
    """
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


@record("compression.alphabet")
class Alphabet(NamedTuple):
    """Each column's name, if it has one, and its symbols in sorted order."""

    names: NDArray | None
    symbols: list[list[str]]

    @classmethod
    def of(cls, X: Data) -> "Alphabet":
        """The symbols that occur in a table."""
        return cls(column_names(X), [sorted(set(_spell(column)[1])) for column in _columns(X)])

    def encode(self, X: Data) -> NDArray:
        """Each cell's index among its column's symbols, or `UNSEEN`."""
        columns = _columns(X)
        if len(columns) != len(self.symbols):
            raise InputError(
                f"X has {counted(len(columns), 'column')}, but the training cases have "
                f"{len(self.symbols)}. Pass the same columns, in the same order."
            )
        codes = []
        for column, symbols in zip(columns, self.symbols, strict=True):
            which, texts = _spell(column)
            codes.append(pd.Index(symbols, dtype=object).get_indexer(texts)[which])
        return np.stack(codes, axis=1).astype(np.int32)

    def describe(self, items: list[tuple[int, int]], kind: str) -> str:
        """A pattern's name, from its (column, code) pairs in the order of the columns."""
        if not items:
            return "intercept"
        texts = [self.symbols[column][code] or "(missing)" for column, code in items]
        if kind == "sequence":
            return '"' + ("" if all(len(text) == 1 for text in texts) else " ").join(texts) + '"'
        labels = [feature_label(self.names, column) for column, _ in items]
        return " & ".join(f"{label}={text}" for label, text in zip(labels, texts, strict=True))


def _columns(X: Data) -> list[Data]:
    if not isinstance(X, pd.DataFrame):
        X = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    if X.ndim != 2 or 0 in X.shape:
        raise InputError(
            f"X must be a table of symbols with a row for each case, but its shape is {X.shape}. "
            "hdbayes.data.windows turns a string into such rows."
        )
    return [column for _, column in X.items()] if isinstance(X, pd.DataFrame) else list(X.T)


def _spell(column: Data) -> tuple[NDArray, list[str]]:
    """Spell only the distinct cells: each cell's index among them, and their texts."""
    if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
        column = np.array([symbol_text(cell) for cell in column], dtype=object)
    which, cells = pd.factorize(column, use_na_sentinel=False)
    return which, [symbol_text(cell) for cell in np.asarray(cells)]
