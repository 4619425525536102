"""Finding the data's samples among a sheet's ids, where they are not spelt alike."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.data.tables.names import loosely, match_names, unique_keys

_BARCODE = re.compile(r"TCGA[-._](\w\w)[-._](\w{4})(?:[-._](\d\d)([A-Z])?([-._].*)?)?", re.I)
_SMALL_NUMBER = re.compile(r"\d{0,3}")
_IDS_TO_TRY = 12
_MANY_MORE = 20  # So many names for each id are genes, and not worth a slow search.


class IdMatch(NamedTuple):
    """Each sample's position among the ids, or -1, and what it took to find them."""

    rows: NDArray
    note: str = ""
    patients: list[str] | None = None  # if the samples were matched to their patients
    column: str = ""  # the sheet's, which holds those ids

    @property
    def n_found(self) -> int:
        return int(np.count_nonzero(np.bincount(self.rows[self.rows >= 0])))

    @property
    def merit(self) -> tuple[int, bool]:
        """The more found the better; and of two failures, the one that says why."""
        return self.n_found, not self.n_found and bool(self.note)


def match_ids(samples: Sequence[str], cells: Sequence[str], *, of_people: bool) -> IdMatch:
    """Each sample's first row: by its id, as R would rename it, as a barcode, or decorated."""
    first_rows = {name: row for row, name in reversed(list(enumerate(cells)))}
    ids = [name for name in dict.fromkeys(cells) if name]
    if len(samples) > _MANY_MORE * len(ids) + 1000:
        return IdMatch(np.array([first_rows.get(name, -1) if name else -1 for name in samples]))
    best = IdMatch(match_names(samples, ids, any_case=True))
    best.rows[[not name for name in samples]] = -1
    if 2 * best.n_found <= min(len(set(samples)), len(ids)):
        others = [_as_barcodes(samples, ids), _undecorated(samples, ids)]
        if of_people and not any(map(_barcode, ids)):
            others.append(_by_patient(samples, ids))
        best = max(best, *others, key=lambda match: match.merit)
    return best._replace(rows=np.array([*map(first_rows.get, ids), -1])[best.rows])


def _by_patient(samples: Sequence[str], ids: Sequence[str]) -> IdMatch:
    """Match samples whose ids start with their patient's, as P-004-T02 does with P-004."""
    position = {loosely(name): row for row, name in enumerate(ids) if not name.isdigit()}
    rows = []
    for words in (loosely(name).split(" ") for name in samples):
        stems = (" ".join(words[:n_words]) for n_words in range(len(words), 0, -1))
        rows.append(next((position[stem] for stem in stems if stem in position), -1))
    note = "Matched each sample to the patient whose id starts its own." * (max(rows) >= 0)
    return IdMatch(np.array(rows), note, [ids[row] if row >= 0 else "" for row in rows])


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
    position = unique_keys((code[:depth], row) for row, code in enumerate(theirs) if code)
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
        if all(map(_SMALL_NUMBER.fullmatch, bare)):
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
