"""Tables laid out for a page, so that no column is lost in print or on a phone."""

from typing import NamedTuple

import pandas as pd

from hdbayes.core.summary import cell_text

_PAGE, _PHONE, _LONG = 104, 44, 18  # in characters


class Column(NamedTuple):
    """Its heading and cells as text, its CSS class, and the characters that it needs."""

    heading: str
    cells: list[str]
    style: str
    width: int


class Part(NamedTuple):
    """As many columns as fit across a page. If a phone is too narrow, each row becomes a card."""

    columns: list[Column]

    @property
    def is_wide(self) -> bool:
        return sum(column.width for column in self.columns) > _PHONE


def parts_of(table: pd.DataFrame) -> list[Part]:
    """Each part repeats the first column."""
    first, *others = (_column(str(name), values) for name, values in table.items())
    parts = [Part([first])]
    for column in others:
        if sum(each.width for each in [*parts[-1].columns, column]) > _PAGE:
            parts.append(Part([first]))
        parts[-1].columns.append(column)
    return parts


def _column(heading: str, values: pd.Series) -> Column:
    cells = [cell_text(value) for value in values]
    longest, word = max(map(len, cells), default=0), max(map(len, heading.split()), default=0)
    style = "number" if values.dtype.kind in "iuf" else "long" if longest > _LONG + 4 else ""
    width = max(_LONG if style == "long" else longest, min(word, _LONG))
    return Column(heading, cells, style + " long-heading" * (word > _LONG), width + 3)
