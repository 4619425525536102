"""Finding the data's samples among a sheet's ids, where they are not spelt alike."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.data.tables.names import match_names

_BARCODE = re.compile(r"TCGA[-._](\w\w)[-._](\w{4})(?:[-._](\d\d)([A-Z])?([-._].*)?)?", re.I)
_SMALL_NUMBER = re.compile(r"\d{0,3}")
_IDS_TO_TRY = 12
_MANY_MORE = 20  # So many names for each id are genes, and not worth a slow search.


class IdMatch(NamedTuple):
    """Each sample's position among the ids, or -1, and what it took to find them."""

    rows: NDArray
    note: str = ""
    patients: list[str] | None = None  # if TCGA's samples were matched to their patients

    @property
    def n_found(self) -> int:
        return int(np.count_nonzero(np.bincount(self.rows[self.rows >= 0])))


def match_ids(samples: Sequence[str], ids: Sequence[str]) -> IdMatch:
    """Match exactly; then as R would rename; then as barcodes, or without a shared decoration."""
    if len(samples) > _MANY_MORE * len(ids) + 1000:
        position = {name: row for row, name in enumerate(ids) if name}
        return IdMatch(np.array([position.get(name, -1) for name in samples]))
    plain = IdMatch(match_names(samples, ids, any_case=True))
    plain.rows[[not name for name in samples]] = -1
    if 2 * plain.n_found > min(len(set(samples)), len(set(ids))):
        return plain
    matches = [plain, _undecorated(samples, ids), _as_barcodes(samples, ids)]
    return max(matches, key=lambda match: (match.n_found, not match.n_found and bool(match.note)))


def _barcode(name: str) -> tuple[str, ...]:
    """A TCGA barcode's patient, sample type and vial, as far as it gives them."""
    match = _BARCODE.fullmatch(name)
    parts = (f"TCGA-{match[1]}-{match[2]}", match[3], match[4]) if match else ()
    return tuple(part.upper() for part in parts if part)


def _as_barcodes(samples: Sequence[str], ids: Sequence[str]) -> IdMatch:
    ours, theirs = list(map(_barcode, samples)), list(map(_barcode, ids))
    if not any(ours) or not any(theirs):
        return IdMatch(np.full(len(samples), -1))
    depth = min(len(code) for code in ours + theirs if code)
    ids_of: dict[tuple[str, ...], dict[str, int]] = {}
    for row, code in enumerate(theirs):
        ids_of.setdefault(code[:depth], {}).setdefault(ids[row], row)
    position = {key: min(rows.values()) for key, rows in ids_of.items() if key and len(rows) == 1}
    rows = np.array([position.get(code[:depth], -1) for code in ours])
    note = f"Matched TCGA barcodes by their {['patient', 'sample', 'vial'][depth - 1]}."
    is_normal = np.array([len(code) > 1 and code[1] >= "10" for code in ours])
    if depth == 1 and is_normal.any() and (rows[~is_normal] >= 0).any():
        rows[is_normal] = -1
        note += " Normal tissue was not matched, since a patient's row describes the tumour."
    return IdMatch(rows, note, [code[0] if code else "" for code in ours])


def _undecorated(samples: Sequence[str], ids: Sequence[str]) -> IdMatch:
    """Match where one side has the same words before or after every name."""
    nothing = IdMatch(np.full(len(samples), -1))
    for bare, decorated in ((ids, samples), (samples, ids)):
        if 2 * len(set(bare)) <= len(bare) or all(map(_SMALL_NUMBER.fullmatch, bare)):
            continue  # Row numbers and ages would be found in any numbered names.
        known = set(decorated)
        fits = Counter(
            {
                (before, after): sum(f"{before}{name}{after}" in known for name in set(bare))
                for before, after in _decorations(bare, decorated)
            }
        ).most_common(2)
        if not fits or fits[0][1] < max(2, min(len(set(bare)), len(known)) / 2):
            continue
        (before, after), _ = fits[0]
        if len(fits) > 1 and 2 * fits[1][1] > fits[0][1]:
            both = " and as ".join(repr(f"{b}ID{a}") for (b, a), _ in fits)
            return nothing._replace(note=f"Each id is there as {both}: keep one of these.")
        dressed = [f"{before}{name}{after}" for name in bare]
        ours, theirs = (samples, dressed) if bare is ids else (dressed, ids)
        position = {name: row for row, name in enumerate(theirs)}
        rows = np.array([position.get(name, -1) for name in ours])
        return IdMatch(rows, f"Matched the samples' ids within {f'{before}ID{after}'!r}.")
    return nothing


def _decorations(bare: Sequence[str], decorated: Sequence[str]) -> list[tuple[str, str]]:
    """What stands around a few of the names, where they occur as whole words."""
    found: dict[tuple[str, str], None] = {}
    for name in filter(None, bare[:: max(1, len(bare) // _IDS_TO_TRY)]):
        for text in [text for text in decorated if name in text and name != text][:_IDS_TO_TRY]:
            before, _, after = text.partition(name)
            if not before[-1:].isalnum() and not after[:1].isalnum():
                found[before, after] = None
    return list(found)
