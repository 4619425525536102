"""Gene symbols and descriptions, shown beside the features' own names."""

from collections.abc import Iterable, Mapping

import pandas as pd

from hdbayes.core.summary import Summary
from hdbayes.core.types import Data
from hdbayes.data.studies.study import Study

#: Each feature's symbol and description, either of which may be "".
Annotations = Mapping[str, tuple[str, str]]

_LONGEST_DESCRIPTION = 60


def annotations_in(X: Data) -> Annotations:
    """Those of all the features, if X is a `Study`."""
    if not isinstance(X, Study):
        return {}
    names = X.symbols | X.descriptions
    return {name: (X.symbols.get(name, ""), X.descriptions.get(name, "")) for name in names}


def annotate_table(table: pd.DataFrame, annotations: Annotations | None) -> pd.DataFrame:
    """A table with ``symbol`` and ``description`` for its column ``feature``, if known."""
    if not annotations or list(table.columns).count("feature") != 1:
        return table
    known, table = [annotations.get(name, ("", "")) for name in table["feature"]], table.copy()
    places = {"symbol": list(table.columns).index("feature") + 1, "description": None}
    for part, (column, place) in enumerate(places.items()):
        if column not in table and any(cells := [each[part] for each in known]):
            table.insert(table.shape[1] if place is None else place, column, cells)
    return table


def annotate_summary(summary: Summary, annotations: Annotations | None) -> Summary:
    """A summary whose tables are annotated, with descriptions short enough for a line."""
    tables = {caption: annotate_table(t, annotations) for caption, t in summary.tables.items()}
    for caption, table in tables.items():
        if annotations and "feature" in table and "description" in table:
            short = [_shortened(text) for text in table["description"]]
            tables[caption] = table.assign(description=short)
    return Summary(summary.notes, tables)


def display_names(names: Iterable[str], annotations: Annotations | None) -> list[str]:
    """Names for an axis or a sentence.

    >>> display_names(["1007_s_at", "TP53"], {"1007_s_at": ("DDR1", "")})
    ['DDR1 (1007_s_at)', 'TP53']
    """
    pairs = ((name, *(annotations or {}).get(name, ("", ""))) for name in names)
    known = ((name, symbol or _shortened(text, 24)) for name, symbol, text in pairs)
    return [name if label in ("", name) else f"{label} ({name})" for name, label in known]


def _shortened(text: str, limit: int = _LONGEST_DESCRIPTION) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"
