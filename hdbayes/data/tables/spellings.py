"""Categories that were typed in more than one way, and words that stand for no value."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from hdbayes.core.errors import listing
from hdbayes.data.tables.cells import MISSING_NUMBER, is_missing

_STRAY = 2  # A spelling held by at most this many samples may be a slip.
_PLACEHOLDER = re.compile(
    r"\[?(not[ _](available|applicable|reported|collected|provided|determined|evaluated|known"
    r"|assessed|done|specified)|unknown|unk|missing(:.*)?|restricted access|no data|n\.a\.?"
    r"|n\.d\.|tbd)\]?|\?+|\.|--+|#(value!|ref!|div/0!|num!|name\?|null!)",
    re.IGNORECASE,
)
#: A cell of a new sample, in lower case, that holds no value. R and JavaScript read it too.
GAP = "|".join([_PLACEHOLDER.pattern, *map(re.escape, sorted(MISSING_NUMBER))]).replace("\\ ", " ")
_MISSING_CODE = re.compile(r"-(9|99|999|9999|666)([.,]0*)?")


def unify_spellings(cells: Sequence[str], role: str, notes: list[str]) -> list[str]:
    """Fold a stray variant of a category into its usual spelling; keep well-filled ones apart."""
    counts = Counter(cells)
    variants = defaultdict(list)
    for spelling, _ in counts.most_common():
        variants[unicodedata.normalize("NFKC", spelling).casefold().rstrip(".")].append(spelling)
    usual: dict[str, str] = {}
    for commonest, *others in variants.values():
        strays = [s for s in others if counts[s] <= _STRAY < counts[commonest] and s and commonest]
        usual |= dict.fromkeys(strays, commonest)
        if strays:
            notes.append(f"Read {listing(strays)} {role} {commonest!r}.")
    return [usual.get(cell, cell) for cell in cells]


def placeholders(cells: Sequence[str]) -> list[str]:
    """The values of a field that say only that it is not known, such as "not reported" or -9.

    A code counts only where nothing else is negative, and a dash only where there is no plus.

    >>> placeholders(["1", "2", "-9", "Unknown"]), placeholders(["-1", "-9", "+", "-"])
    (['-9', 'Unknown'], [])
    """
    values = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    signed = any(re.match(r"-[\d.]", v) and not _MISSING_CODE.fullmatch(v) for v in values)
    found = [
        value
        for value in values
        if _PLACEHOLDER.fullmatch(value)
        or (_MISSING_CODE.fullmatch(value) and not signed)
        or (value == "-" and not any("+" in other for other in values))
    ]
    return found if len(values) - len(found) >= 2 else []
