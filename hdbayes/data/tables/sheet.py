"""Sample sheets, and their join to the data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from pathlib import Path

import numpy as np

from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import is_missing
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.sample_ids import IdMatch, match_ids
from hdbayes.data.tables.table import Table


@dataclass(frozen=True)
class Sheet:
    """Text about samples, from a file of its own."""

    path: Path
    columns: dict[str, list[str]]
    label: str | None  # the column that holds the label
    by_position: bool = False  # a CLS file has no ids
    id_columns: Sequence[str] = ()  # those that could hold ids, the likeliest first
    people: Sequence[str] = ()  # those titled as a patient's id
    decimal_commas: bool = False
    _matches: dict[int, IdMatch] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def best_match(self, samples: Sequence[str]) -> IdMatch:
        """The column whose ids match most samples; among equals, with most exact spellings."""
        key = hash(tuple(samples))
        if key not in self._matches:
            self._matches[key] = self._search(samples)
        return self._matches[key]

    def n_exact(self, samples: Sequence[str]) -> int:
        """The most names that one column holds, spelt just so."""
        names = set(samples)
        return max((len(names.intersection(self.columns[c])) for c in self.id_columns), default=0)

    def _search(self, samples: Sequence[str]) -> IdMatch:
        names, best = set(samples), IdMatch(np.full(len(samples), -1))
        distinct = {column: set(self.columns[column]) for column in self.id_columns}
        for column in sorted(distinct, key=lambda column: -len(distinct[column] & names)):
            # A sheet may have hundreds of columns. Most have too few values to do better.
            if min(len(distinct[column]), len(names)) > best.n_found:
                match = match_ids(samples, self.columns[column], of_people=column in self.people)
                best = match._replace(column=column) if match.merit > best.merit else best
        return best

    def n_matched(self, samples: Sequence[str]) -> int:
        """How many different rows of the sheet these names find."""
        return self.best_match(samples).n_found


def join_sheet(table: Table, sheet: Sheet, asked: Sequence[str], notes: list[str]) -> NDArray:
    """Add the sheet's columns to the table's fields; return which samples it lacks."""
    if table.samples is not None and _only_numbers_rows(table.samples):
        n_matched = sheet.n_matched(table.samples)
        if table.numbered and 0 < n_matched < len(table.samples):
            raise no_match_error(table.samples, sheet, "Row numbers are not ids.")
        if table.numbered and not n_matched:
            table.samples = None
    if sheet.by_position or table.samples is None:
        rows = _rows_by_position(table, sheet, notes)
    else:
        rows = _rows_by_id(table, table.samples, sheet, asked, notes)
    for name, cells in sheet.columns.items():
        if (same := find_name(name, list(table.fields))) is not None:
            del table.fields[list(table.fields)[same]]
        table.fields[name] = [cells[row] if row >= 0 else "" for row in rows.tolist()]
    return rows < 0


def _only_numbers_rows(ids: Sequence[str]) -> bool:
    return all(name.isdecimal() and int(name[:9]) <= len(ids) for name in ids)


def _rows_by_position(table: Table, sheet: Sheet, notes: list[str]) -> NDArray:
    n_samples = table.values.shape[0]
    if len(sheet) != n_samples:
        raise InputError(
            f"{sheet.path} lists {counted(len(sheet), 'sample')} and the data have {n_samples}. "
            "With no ids to join them by, they must agree in number and order."
        )
    notes.append(f"Matched {sheet.path.name} to the samples by position, for want of ids.")
    if table.samples is None:
        columns = (sheet.columns[name] for name in sheet.id_columns)
        table.samples = next((ids for ids in columns if len(set(ids)) == n_samples), None)
    return np.arange(n_samples)


def _rows_by_id(
    table: Table, samples: list[str], sheet: Sheet, asked: Sequence[str], notes: list[str]
) -> NDArray:
    names = samples
    if sheet.n_matched(samples) < min(len(samples), len(sheet)):
        # A sheet may know the samples by another of their names, such as a GEO title.
        distinct = (cells for cells in table.fields.values() if len(set(cells)) == len(samples))
        aliases = [cells for cells in distinct if not _only_numbers_rows(cells)]
        names = max([samples, *aliases], key=sheet.n_matched)
    match = sheet.best_match(names)
    if not match.n_found:
        raise no_match_error(samples, sheet)
    rows, ids = match.rows.tolist(), sheet.columns[match.column]
    used = {ids[row] for row in rows if row >= 0}
    _merge_repeats(sheet, ids, used, asked, notes)
    renamed = [(n, ids[row]) for n, row in zip(names, rows, strict=True) if row >= 0]
    one_to_one = len({theirs for _, theirs in renamed}) == len(renamed)
    renamed = [(ours, theirs) for ours, theirs in renamed if ours != theirs]
    if match.note:
        notes.append(match.note)
    if renamed and one_to_one:
        notes.append(
            f"Matched {counted(len(renamed), 'sample')} under another spelling, such as "
            f"{renamed[0][0]!r} for {renamed[0][1]!r}. Results use the sheet's."
        )
    if unused := [name for name in dict.fromkeys(ids) if name and name not in used]:
        notes.append(f"In {sheet.path.name} but not in the data: {listing(unused)}.")
    if one_to_one:
        table.samples = [ids[row] if row >= 0 else s for s, row in zip(samples, rows, strict=True)]
    elif match.patients is not None:
        table.fields.setdefault("patient", match.patients)
    return match.rows


def _merge_repeats(
    sheet: Sheet, ids: list[str], used: set[str], asked: Sequence[str], notes: list[str]
) -> None:
    """Make one of an id's rows, as of a case's treatments. A gap agrees with any value."""
    rows_of = defaultdict(list)
    for row, name in enumerate(ids):
        rows_of[name].append(row)
    repeats = {name: rows for name, rows in rows_of.items() if len(rows) > 1 and name in used}
    titles, dropped = list(sheet.columns), []
    needed = {find_name(name, titles) for name in asked}
    for index, title in enumerate(titles):
        cells = sheet.columns[title]
        for name, rows in repeats.items():
            values = sorted(filterfalse(is_missing, {cells[row] for row in rows}))
            if len(values) > 1 and index in needed:
                raise InputError(
                    f"{sheet.path} has duplicate rows for {name!r}, which differ in {title!r}: "
                    f"{listing(values)}. Keep one row a sample."
                )
            if len(values) > 1:
                dropped.append(title)
                del sheet.columns[title]
                break
            cells[rows[0]] = values[0] if values else cells[rows[0]]
    if repeats:
        notes.append(
            f"Merged the rows of {counted(len(repeats), 'id')} that {sheet.path.name} repeats."
            + f" Left out what differs between them: {listing(dropped)}." * bool(dropped)
        )


def no_match_error(samples: Sequence[str], sheet: Sheet, remark: str = "") -> InputError:
    """The error for a sheet that names none of the samples."""
    ids = sheet.columns[next(iter(sheet.id_columns or sheet.columns))]
    remark = remark or sheet.best_match(samples).note or "Use the same ids in both."
    return InputError(
        f"No column of {sheet.path} matches the ids in the data. The data have "
        f"{listing(samples, 3)}; the sheet has {listing(ids, 3)}. {remark}"
    )
