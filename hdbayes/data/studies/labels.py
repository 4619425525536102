"""From a field's text to labels, and to the samples that are kept."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hdbayes.core.errors import InputError, counted, listing, suggestion
from hdbayes.core.types import NDArray
from hdbayes.data.tables.cells import (
    Numerals,
    as_text,
    clean,
    detect_numerals,
    is_grouped,
    is_missing,
    looks_numeric,
)
from hdbayes.data.tables.names import find_name
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.spellings import placeholders, unify_spellings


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


def without_gaps(
    cells: Sequence[str], name: str, notes: list[str], keep: Sequence[str] = ()
) -> list[str]:
    """A field with "" wherever its value is not known, but for the spellings to `keep`."""
    kept = {part.strip() for text in map(str, keep) for part in (text, *text.split(","))}
    unknown = [text for text in placeholders(cells) if text not in kept]
    if unknown:
        notes.append(f"Read {listing(unknown)} in {name!r} as missing.")
    gaps = {*unknown, *filter(is_missing, set(cells))}
    return ["" if cell in gaps else cell for cell in cells]


def as_classes(cells: Sequence[str], notes: list[str]) -> NDArray:
    """Class names, of which 1.0 and 1 are the same."""
    whole = {text: re.sub(r"^(-?\d+)(\.0+|,00?)$", r"\1", text) for text in set(cells)}
    labels = [whole[text] for text in cells]
    return np.array(unify_spellings(labels, "as the class", notes), dtype=object)


def numerals_of(cells: Sequence[str], name: str, request: Request) -> Numerals:
    """How a field writes numbers, by its own cells and by the file that it came from."""
    if request.decimal is not None:  # A sheet may still have the other mark than the data.
        named = Numerals(request.decimal, certain=True)
        if None not in map(named.parse, filter(looks_numeric, set(cells))):
            return named
    sheet = request.sheet
    source = sheet if sheet is not None and name in sheet.columns else request
    if source.decimal_commas and all(
        is_grouped(cell) for cell in cells if cell.count(".") == 1 and "," not in cell
    ):
        return Numerals(",", certain=True)
    delimiter = ";" if source.decimal_commas else ""
    return detect_numerals(cells, delimiter, f"the {name!r} of {source.path}")


def parse_numbers(cells: Sequence[str], numerals: Numerals, source: object) -> NDArray | None:
    """The cells as numbers, NaN where missing; None if most of them are words."""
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
    for_a_model = request.features is not None  # It reads each cell without regard to the others.
    cells = cells if for_a_model else without_gaps(cells, name, request.notes)
    numerals = numerals_of(cells, name, request)
    numbers = {cell: numerals.parse(cell) for cell in set(cells)}
    n_words = sum(number is None for number in numbers.values())
    n_numbers = sum(number is not None and not np.isnan(number) for number in numbers.values())
    if n_words > n_numbers and not for_a_model:
        return unify_spellings(cells, f"in {name!r} as", request.notes)

    def spelt(cell: str, number: float | None) -> str:
        if number is None or (cell.isascii() and cell.isdigit()):
            return cell
        return cell * for_a_model if np.isnan(number) else as_text(number)

    return [spelt(cell, numbers[cell]) for cell in cells]


def require_labels(samples: NDArray, unlabelled: NDArray, label: str, cells: Sequence[str]) -> None:
    """Stop if any sample has no label."""
    if unlabelled.any():
        written = listing(dict.fromkeys(filter(None, np.array(cells, dtype=object)[unlabelled])), 3)
        shown = f" ({written})" if written else ""
        raise InputError(
            f"The {label!r} is missing{shown} for "
            f"{counted(int(unlabelled.sum()), 'sample')}: "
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
