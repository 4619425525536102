"""Sample sheets, and their join to the data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables.names import find_name, match_names
from hdbayes.data.tables.table import Table


@dataclass(frozen=True)
class Sheet:
    """Text about samples, from a file of its own."""

    path: Path
    columns: dict[str, list[str]]
    label: str | None  # the column that holds the label, which is never the id
    by_position: bool = False  # a CLS file has no ids

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def best_match(self, samples: Sequence[str]) -> tuple[str, NDArray]:
        """The column whose ids match most samples, and each sample's row in it (or -1)."""
        best = "", np.full(len(samples), -1)
        for name, ids in self.columns.items():
            if name != self.label and not self.by_position:
                rows = match_names(samples, ids, any_case=True)
                if _merit(name, rows) > _merit(*best):
                    best = name, rows
        return best

    def n_matched(self, samples: Sequence[str]) -> int:
        """How many different rows of the sheet these names find."""
        return _merit(*self.best_match(samples))[0]


def _merit(name: str, rows: NDArray) -> tuple[int, bool]:
    # Row numbers can match numeric ids by accident, so a named column wins a tie.
    n_matched = len(set(rows.tolist()) - {-1})
    return n_matched, n_matched > 0 and not name.startswith("column ")


def join_sheet(table: Table, sheet: Sheet, notes: list[str]) -> NDArray:
    """Add the sheet's columns to the table's fields; return which samples it lacks."""
    if sheet.by_position or table.samples is None:
        rows = _rows_by_position(table, sheet, notes)
    else:
        rows = _rows_by_id(table, table.samples, sheet, notes)
    for name, cells in sheet.columns.items():
        same = find_name(name, list(table.fields))
        if same is not None:
            del table.fields[list(table.fields)[same]]
        table.fields[name] = [cells[row] if row >= 0 else "" for row in rows]
    return rows < 0


def _rows_by_position(table: Table, sheet: Sheet, notes: list[str]) -> NDArray:
    n_samples = table.values.shape[0]
    if len(sheet) != n_samples:
        raise InputError(
            f"{sheet.path} lists {counted(len(sheet), 'sample')} and the data have {n_samples}. "
            "With no ids to join them by, they must agree in number and order."
        )
    notes.append(f"Matched {sheet.path.name} to the samples by position, for want of ids.")
    if table.samples is None:
        others = (ids for name, ids in sheet.columns.items() if name != sheet.label)
        table.samples = next((ids for ids in others if len(set(ids)) == n_samples), None)
    return np.arange(n_samples)


def _rows_by_id(table: Table, samples: list[str], sheet: Sheet, notes: list[str]) -> NDArray:
    names = samples
    if sheet.n_matched(samples) < min(len(samples), len(sheet)):
        # A sheet may know the samples by another of their names, such as a GEO title.
        aliases = [cells for cells in table.fields.values() if len(set(cells)) == len(samples)]
        names = max([samples, *aliases], key=sheet.n_matched)
    id_column, rows = sheet.best_match(names)
    if (rows < 0).all():
        raise no_match_error(samples, sheet)
    ids = sheet.columns[id_column]
    repeated = [name for name, count in Counter(ids).items() if count > 1 and name]
    if repeated:
        raise InputError(
            f"{sheet.path} has duplicate rows for {listing(repeated)}. Keep one row a sample."
        )
    renamed = [(n, ids[row]) for n, row in zip(names, rows, strict=True) if row >= 0]
    renamed = [(ours, theirs) for ours, theirs in renamed if ours != theirs]
    if renamed:
        notes.append(
            f"Matched {counted(len(renamed), 'sample')} under another spelling, such as "
            f"{renamed[0][0]!r} for {renamed[0][1]!r}. Results use the sheet's."
        )
    unused = [ids[row] for row in sorted(set(range(len(ids))) - set(rows.tolist())) if ids[row]]
    if unused:
        notes.append(f"In {sheet.path.name} but not in the data: {listing(unused)}.")
    table.samples = [ids[row] if row >= 0 else s for s, row in zip(samples, rows, strict=True)]
    return rows


def no_match_error(samples: Sequence[str], sheet: Sheet) -> InputError:
    """The error for a sheet that names none of the samples."""
    first = next(iter(sheet.columns.values()))
    return InputError(
        f"No column of {sheet.path} matches the ids in the data. The data have "
        f"{listing(samples, 3)}; the sheet has {listing(first, 3)}."
    )
