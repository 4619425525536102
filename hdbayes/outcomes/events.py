"""Which of the ways to spell a status means that the event happened."""

import re

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, listing
from hdbayes.core.types import Data, NDArray

_HAPPENED = re.compile(
    r"true|t|yes|y|event|dead|death|died|deceased|expired|dod|fail(ed|ure)|(recurr|relaps|progress)"
    r"(ed?|ence|ion)|metastas[ie]s|recurred progressed|(dead|died) (of|with|from) (disease|tumou?r)"
)
_NOT_YET = re.compile(
    r"false|f|no|n|alive|living|censored|censor|ned|awd|disease ?free|progression ?free|event ?free"
    r"|(relapse|recurrence) ?free|alive .*|(no|non|not) ?(" + _HAPPENED.pattern + ")"
)


def read_events(values: Data, name: str = "event") -> tuple[NDArray, str]:
    """Whether each sample had the event, and a sentence on which values were taken for it.

    >>> read_events(["0:LIVING", "1:DECEASED"], "status")
    (array([False,  True]), "In 'status', '1:DECEASED' is the event, and '0:LIVING' is censored.")
    """
    codes, spellings = pd.factorize(np.asarray(values, dtype=object))
    if (codes < 0).any():
        raise InputError(f"{name!r} is missing in row {codes.argmin()}. Leave such samples out.")
    texts = [str(spelling).strip() for spelling in spellings]
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
    if numbers.notna().all():
        happened = _from_numbers(numbers.to_numpy(), texts, name)
    else:
        happened = np.array([_from_word(text, texts, name) for text in texts])
    sides = [listing(np.array(texts)[side]) or "nothing" for side in (happened, ~happened)]
    return happened[codes], f"In {name!r}, {sides[0]} is the event, and {sides[1]} is censored."


def _from_numbers(numbers: NDArray, texts: list[str], name: str) -> NDArray:
    if re.search(r"cens|cnsr|alive|living", name, re.IGNORECASE):
        raise InputError(
            f"{name!r} holds {listing(sorted(texts))}, and by its name the larger may mean "
            "censored or the event. Write words such as dead and alive, or a column named event "
            "with 1 for the event."
        )
    for coding in ({0, 1}, {1, 2}):
        if set(numbers) <= coding:
            return numbers == max(coding)
    raise _unclear(texts, name)


def _from_word(text: str, texts: list[str], name: str) -> bool:
    if coded := re.fullmatch(r"([01])\s*:.*", text):  # As cBioPortal writes it.
        return coded[1] == "1"
    word = " ".join(re.findall(r"[a-z0-9]+", text.lower()))
    plain = word in ("true", "t", "yes", "y", "false", "f", "no", "n")
    if plain and re.search(r"cens|cnsr|alive|living", name, re.IGNORECASE):
        return word[0] in "fn"  # "alive: no" and "censored: false" are events.
    if _NOT_YET.fullmatch(word) or _HAPPENED.fullmatch(word):
        return not _NOT_YET.fullmatch(word)
    raise _unclear(texts, name)


def _unclear(texts: list[str], name: str) -> InputError:
    return InputError(
        f"It is not clear which of {listing(sorted(texts))} in {name!r} is the event. Write 1 for "
        "the event and 0 for a censored time, or words such as dead and alive."
    )
