"""A fitted model in words and tables, and values as text or as the few types that JSON has."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_ROWS_SHOWN = 25


class Summary(str):
    """Text that prints as it reads, shows as tables in a notebook, and keeps its parts.

    Attributes
    ----------
    notes : tuple of str
        Sentences about the fit.
    tables : dict of str to DataFrame
        The tables by caption, with all their rows; the text shows the first 25 of each.
    """

    notes: tuple[str, ...]
    tables: dict[str, pd.DataFrame]

    def __new__(cls, notes: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> "Summary":
        parts = [f"{caption}\n{table_text(t, _ROWS_SHOWN)}" for caption, t in tables.items()]
        summary = super().__new__(cls, "\n\n".join(filter(None, ["\n".join(notes), *parts])))
        summary.notes, summary.tables = tuple(notes), dict(tables)
        return summary

    def __getnewargs__(self) -> tuple[tuple[str, ...], dict[str, pd.DataFrame]]:  # type: ignore[override]
        return self.notes, self.tables

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(note)}</p>" for note in self.notes]
        for caption, table in self.tables.items():
            html = table.to_html(index=False, float_format=number_text, max_rows=_ROWS_SHOWN)
            parts.append(f"<p><strong>{escape(caption)}</strong></p>{html}")
        return "\n".join(parts)


def number_text(value: float) -> str:
    """Three decimals for numbers of ordinary size, and three digits for the rest."""
    return f"{value:.3f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.2e}"


def time_text(value: float) -> str:
    """Four digits, and never an exponent.

    >>> time_text(14451.7), time_text(0.25)
    ('14450', '0.25')
    """
    return np.format_float_positional(value, 4, fractional=False, trim="-")


def cell_text(value: object) -> str:
    """One cell of a table, as people read it."""
    if value is None or pd.isna(value) is True:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)


def table_text(table: pd.DataFrame, max_rows: int | None = None) -> str:
    """A table without its index: text to the left, numbers to the right."""
    shown = table if max_rows is None else table.head(max_rows)
    columns = []
    for name, values in shown.items():
        cells = [str(name), *map(cell_text, values)]
        # Names come from users' files, and must not steer a terminal.
        cells = ["".join(c if c.isprintable() else " " for c in cell) for cell in cells]
        align = str.rjust if values.dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    lines = ["  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if len(shown) < len(table):
        lines.append(f"  ... and {len(table) - len(shown):,} more")
    return "\n".join(lines)


def as_plain(value: Any) -> Any:
    """Tables, arrays and tuples as lists and dicts. A number that is not finite becomes None."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
