"""Single cells: what is text, what is a number, and what is missing."""

import math
import re
import string
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from hdbayes.core.errors import InputError

#: Spellings of a missing label or category. ``None`` is not one: it is a common class.
MISSING_TEXT = frozenset(
    {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "null"}
    | {"[not available]", "[not applicable]", "[not evaluated]", "[not reported]"}  # cBioPortal
    | {"[unknown]", "[discrepancy]", "[pending]", "[completed]", "'--"}  # TCGA, and the GDC
)
MISSING_NUMBER = MISSING_TEXT | {"none", "missing", "filtered", ".", "-", "--", "?"}

_STARTS_A_WORD = frozenset(string.ascii_letters) - set("fimnFIMN")  # As in inf, and the above.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u2060\ufeff]")
_POINT = re.compile(r"[+-]?\d*\.\d+([eE][+-]?\d+)?")
_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019]\d{3})+(\.\d+)?")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_SWAP_MARKS = str.maketrans(",.", ".,")


def clean(cell: str) -> str:
    """Trim and collapse every kind of space, drop invisible signs, and compose accents.

    >>> clean("\\u00a0tumour\\n grade  2 ")
    'tumour grade 2'
    """
    if _is_plain(cell):
        return cell
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", " ".join(cell.split()))).strip()


def _is_plain(text: str) -> bool:
    return text.isascii() and text.isprintable() and " " not in text


def clean_all(cells: list[str]) -> list[str]:
    """`clean` for a column, most of which need nothing done."""
    joined = "".join(cells)
    return cells if _is_plain(joined) else list(map(clean, cells))


def is_missing(text: str) -> bool:
    """Whether a cleaned label or category is a spelling of "missing"."""
    return text.lower() in MISSING_TEXT


def as_text(value: object) -> str:
    """A typed cell as a text file would hold it, so that 7.0 and "7" are one id."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Numerals:
    """How a file writes numbers.

    A lone ``1,234`` is read as a thousand only if the user has named the decimal mark
    (`certain`): otherwise it may be a decimal typed in another locale.
    """

    decimal: str = "."
    certain: bool = False

    def with_points(self, text: str) -> str:
        """The text with the usual marks: a decimal point, and commas between thousands."""
        return text if self.decimal == "." else text.translate(_SWAP_MARKS)

    def parse(self, cell: str) -> float | None:
        """The number in a cell, NaN if it is missing, or None if it holds a word."""
        if cell[:1] in _STARTS_A_WORD:  # Names are many: spare them the rest.
            return None
        text = clean(cell)
        if text.lower() in MISSING_NUMBER:
            return math.nan
        text = self.with_points(text.translate(_FULL_WIDTH)).replace("\u2212", "-")
        if _THOUSANDS.fullmatch(text) and (self.certain or "." in text):
            text = text.replace(",", "")
        elif _SPACED.fullmatch(text):
            text = re.sub(r"[ '\u2019]", "", text)
        try:
            return None if "_" in text else float(text)  # Python would read 1_2 as twelve.
        except ValueError:
            return None


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = cell.strip()
    return bool(text.lstrip("+-").isdigit() or _POINT.fullmatch(text) or _COMMA.fullmatch(text))


def is_grouped(cell: str) -> bool:
    """Whether a cell could be a whole number with commas or points between its thousands."""
    return _THOUSANDS.fullmatch(cell.replace(".", ",")) is not None


def detect_numerals(cells: Iterable[str], delimiter: str, source: object) -> Numerals:
    """Choose the decimal mark from a sample of cells, or stop if they allow both."""
    texts = [cell.strip() for cell in cells]
    commas = [text for text in texts if _COMMA.fullmatch(text)]
    points = [text for text in texts if _POINT.fullmatch(text)]
    if delimiter == ";" and len(commas) > 2 and all(map(is_grouped, points)):
        points = []  # They may all be thousands, as in 5.530.
    if len(commas) <= len(points):
        return Numerals(".")
    if delimiter == ";" or not all(_THOUSANDS.fullmatch(text) for text in commas):
        return Numerals(",")
    raise InputError(
        f"In {source}, the comma in {commas[0]!r} could be a decimal mark or could separate "
        "thousands. Say which mark is the decimal one, with --decimal , or --decimal ."
    )
