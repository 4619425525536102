"""From a field's text to labels, and to the samples that are kept."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hdbayes.core.errors import InputError, counted, listing, suggestion
from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import Numerals, as_text, clean, detect_numerals, is_missing
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request

_STRAY = 2  # A spelling held by at most this many samples may be a slip.


def find_field(fields: Mapping[str, list[str]], name: str, source: object) -> str:
    """The field that the user means, or an error that lists those there are."""
    names = list(fields)
    index = find_name(name, names)
    if index is not None:
        return names[index]
    if not names:
        raise InputError(f"{source} holds no {name!r}. Give a sample sheet with --labels.")
    raise InputError(
        f"{source} has no column or field {name!r}.{suggestion(name, names)} It has "
        f"{listing(names, 20)}."
    )


def unify_spellings(labels: Sequence[str], notes: list[str]) -> list[str]:
    """Fold a stray variant of a class into its usual spelling; keep well-filled ones apart."""
    labels = ["" if is_missing(text) else re.sub(r"^(-?\d+)\.0+$", r"\1", text) for text in labels]
    counts = Counter(labels)
    variants = defaultdict(list)
    for spelling, _ in counts.most_common():
        variants[unicodedata.normalize("NFKC", spelling).casefold().rstrip(".")].append(spelling)
    usual: dict[str, str] = {}
    for commonest, *others in variants.values():
        strays = [s for s in others if counts[s] <= _STRAY < counts[commonest] and s and commonest]
        usual |= dict.fromkeys(strays, commonest)
        if strays:
            notes.append(f"Read {listing(strays)} as the class {commonest!r}.")
    return [usual.get(label, label) for label in labels]


def parse_numbers(cells: Sequence[str], decimal: str | None, source: object) -> NDArray | None:
    """The cells as numbers, NaN where missing; None if most of them are words."""
    numerals = Numerals(decimal, True) if decimal else detect_numerals(cells, ";", source)
    parsed = [numerals.parse(cell) for cell in cells]
    words = [cell for cell, number in zip(cells, parsed, strict=True) if number is None]
    if words and len(words) >= len(set(cells)) / 4:
        return None
    if words:
        raise InputError(
            f"A column of {source} has the text {listing(words, 3)} among its numbers. "
            "Replace it with a number, or with NA if it is missing."
        )
    return np.array(parsed, dtype=np.float64)


def tidy_cells(cells: Sequence[str], name: str, request: Request) -> list[str]:
    """A field with "" for each gap, and any numbers written as Python reads them."""
    source = f"the {name!r} of {request.source_of_fields}"
    decimal = request.decimal
    numerals = Numerals(decimal, True) if decimal else detect_numerals(cells, ";", source)
    cells = ["" if is_missing(cell) else cell for cell in cells]
    numbers = {cell: numerals.parse(cell) for cell in set(cells)}
    n_words = sum(number is None for number in numbers.values())
    if n_words > sum(number is not None and not np.isnan(number) for number in numbers.values()):
        return cells

    def spelt(cell: str, number: float | None) -> str:
        if number is None or (cell.isascii() and cell.isdigit()):
            return cell
        return "" if np.isnan(number) else as_text(number)

    return [spelt(cell, numbers[cell]) for cell in cells]


def require_labels(samples: NDArray, unlabelled: NDArray, label: str) -> None:
    """Stop if any sample has no label."""
    if unlabelled.any():
        raise InputError(
            f"The {label!r} is missing for {counted(int(unlabelled.sum()), 'sample')}: "
            f"{listing(samples[unlabelled], 10)}. Fill it in, or leave them out with "
            "--drop-unlabelled."
        )


def choose_classes(
    labels: NDArray, keep: Sequence[str] | None, drop: Sequence[str], notes: list[str]
) -> NDArray:
    """Which samples belong to the classes that the user wants."""
    present = sorted(set(labels) - {""})

    def resolve(names: Sequence[str]) -> list[str]:
        # Commas separate classes, unless they are part of one's name.
        parts = [p for n in map(str, names) for p in ([n] if n in present else n.split(","))]
        for name in map(clean, parts):
            if name not in present:
                hint = suggestion(name, present)
                raise InputError(f"No class is {name!r}.{hint} There are {listing(present, 12)}.")
        return list(map(clean, parts))

    wanted = set(present if keep is None else resolve(keep)) - set(resolve(drop))
    chosen = np.array([label in wanted or not label for label in labels])
    if not chosen.all():
        notes.append(
            f"Left out {counted(int(np.sum(~chosen)), 'sample')} of "
            f"{listing(sorted(set(present) - wanted))}."
        )
    return chosen
