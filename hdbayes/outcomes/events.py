"""Which values of a status mean that the event happened, by its words and by its heading."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError, listing
from hdbayes.core.targets import words_of
from hdbayes.core.types import Data, NDArray

_DEATH = r"(dead|death|died|deceased|expired)( (of|with|from) (disease|tumou?r|cancer))?|dod"
_RELAPSE = r"((recurr?|relaps|progress)(ed?|ence|ion)?( or | )?)+|metasta(s[ie]s|tic)"
_EVENT = rf"{_DEATH}|{_RELAPSE}|event|fail(ed|ure)|observed|(un|not |non ?)censored"
_CENSORED = (
    r"(alive|living|censored|lost to follow)\b.*|surviv(ed|or|ing)|censor(ing)?|ned|awd|remission"
    rf"|(disease|tumou?r|{_EVENT}) ?free|(no|non|not|without) ?({_EVENT})"
)
_COMPETING = rf"{_DEATH}|{_RELAPSE}|transplant|compet"
_ANSWERS = dict.fromkeys(["true", "t", "yes", "y"], True) | dict.fromkeys(
    ["false", "f", "no", "n"], False
)
# In a heading: what a yes would rule out the event by, what it would be, and a mere status.
_SPARED = r"alive|living|surviv(e|or|ing)|free\b|remission|\b(no|non|not|without|ned)\b"
_STRUCK = (
    r"event|dead|death|\bdie[ds]?\b|deceas|mortal|relaps|recur|progress|metasta|fail|uncensored"
    r"|observed|occur|hospitali|admi[st]|infect|reject|fractur|stroke|conver[st]|incident|arrest"
    r"|\b(e|d|ev|evt|dod|bcr|mace|mets?|prog|recid)\b"
)
_STATUS = (
    r"stat(us|e)?\b|vital|outcome|indicator|end ?point|delta"
    r"|\b(os|[a-z]{1,3}f[si]|dss|css|ttp|ind|flag)\b"
)


@record("survival.coding")
class Coding(NamedTuple):
    """How a survival outcome was written. A model keeps it, to read a cohort in the same way."""

    heading: str = "event"
    events: tuple[str, ...] = ()
    censored: tuple[str, ...] = ()
    assumed: bool = False  # every value was 1, which a coding of 1 and 2 has for censored
    time_heading: str = "time"
    competing: tuple[str, ...] = ()  # other events, after which this one cannot happen

    def __str__(self) -> str:
        events, censored = (listing(side) or "nothing" for side in (self.events, self.censored))
        said = f"In {self.heading!r}, {events} is the event, and {censored} is censored."
        if self.competing:
            return f"{said} {listing(self.competing)} is a competing event (see --competing)."
        return said + " If one is a competing event, name it with --competing." * (
            len(self.censored) > 1
        )

    def read(self, texts: Sequence[str]) -> list[bool] | None:
        """Whether each value is an event, unless one of them is new."""
        values = (*self.events, *self.censored, *self.competing)
        known = {_key(text): text in self.events for text in values}
        return [known[_key(t)] for t in texts] if known.keys() >= set(map(_key, texts)) else None


#: The values that the user calls events, or the coding that a model was trained with.
EventValue = str | float | Sequence[str | float] | Coding | None


def read_events(
    values: Data, name: str = "event", event_value: EventValue = None
) -> tuple[NDArray, Coding]:
    """Whether each sample had the event, and which values were taken for it.

    >>> print(*read_events([1, 0], "survived"))
    [False  True] In 'survived', '0' is the event, and '1' is censored.
    """
    codes, spellings = pd.factorize(np.asarray(values, dtype=object))
    if (codes < 0).any():
        raise InputError(f"{name!r} is missing in row {codes.argmin()}. Leave such samples out.")
    texts, assumed = [str(spelling).strip() for spelling in spellings], False
    if event_value is None or isinstance(event_value, Coding):
        own, trained = _by_meaning(texts, name), event_value and event_value.read(texts)
        alike = event_value is not None and words_of(event_value.heading) == words_of(name)
        found = trained or own if alike else own or trained
        assumed = list(map(_key, texts)) == ["1"] and not (alike and trained)
    else:
        found = _as_named(texts, name, event_value, "--event-value")
    if not found:
        raise InputError(
            f"It is not clear which of {listing(sorted(texts))} in {name!r} is the event. Name it "
            "with --event-value, or several with commas between; the rest are then censored. In "
            "a y of your own, write True for the event and False for the rest, and mark any "
            "competing events in a column called 'competing'."
        )
    happened = np.array(found)
    events, censored = (tuple(np.array(texts)[side].tolist()) for side in (happened, ~happened))
    return happened[codes], Coding(name, events, censored, assumed)


def with_competing(coding: Coding, named: EventValue) -> Coding:
    """Tell competing events from censoring: as named, as in training, or by their meaning.

    >>> with_competing(Coding("status", ("1",), ("0", "2")), None).competing
    ('2',)
    >>> with_competing(Coding("status", ("relapse",), ("alive", "died", "moved")), None).competing
    ('died',)
    """
    texts, legend = list(coding.censored), _legend(coding.heading)[1]
    keys = list(map(_key, texts))
    if isinstance(named, Coding) and named.read(texts) is not None:
        competes = [key in map(_key, named.competing) for key in keys]
    elif not isinstance(named, Coding | None):
        none = isinstance(named, str) and named == "none"
        competes = [] if none else _as_named(texts, coding.heading, named, "--competing")
    elif "0" in keys and all(map(str.isdigit, keys)) and not legend:
        competes = [key != "0" for key in keys]
    else:
        phrases = [words_of(legend.get(key, key)) for key in keys if len(keys) > 1]
        competes = [bool(re.search(_COMPETING, p) and not re.search(_CENSORED, p)) for p in phrases]
    competing = tuple(compress(texts, competes))
    return coding._replace(
        censored=tuple(text for text in texts if text not in competing), competing=competing
    )


def _key(text: str) -> str:
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text.strip().casefold())


def _as_named(
    texts: list[str], name: str, named: str | float | Sequence[str | float], flag: str
) -> list[bool]:
    # Of cBioPortal's "1:DECEASED", either half will do.
    spellings = [set(map(_key, [text, *text.split(":", 1)])) for text in texts]
    present = set().union(*spellings)
    given = map(str, np.atleast_1d(named))
    wanted = {_key(p) for v in given for p in ([v] if _key(v) in present else v.split(","))}
    if absent := wanted - present:
        raise InputError(
            f"{flag} names {listing(sorted(absent))}, but {name!r} holds "
            f"{listing(sorted(texts))}{' besides the event' * (flag == '--competing')}."
        )
    return [bool(wanted & each) for each in spellings]


def _by_meaning(texts: list[str], name: str) -> list[bool] | None:
    """By the values' own words, by a legend in the heading, or as answers to the heading."""
    keys, (question, legend) = list(map(_key, texts)), _legend(name)
    coded = [re.fullmatch(r"(\d)\s*[:=-]\s*(.+)", key) for key in keys]
    if all(coded):
        keys, legend = [c[1] for c in coded if c], {c[1]: c[2] for c in coded if c}
    phrases = [words_of(legend.get(key, key)) for key in keys]
    told = [_by_phrase(phrase, question) for phrase in phrases]
    events = {key: phrase for key, phrase, event in zip(keys, phrases, told, strict=True) if event}
    if len({bool(re.fullmatch(_DEATH, phrase)) for phrase in events.values()}) > 1:
        return None  # Relapse and death may be one endpoint, or compete.
    if None not in told:
        return list(map(bool, told))
    if legend:  # Of two codes, one that is explained settles the other.
        settled = {key: event for key, event in zip(keys, told, strict=True) if event is not None}
        if len(settled) == 1 and len(set(keys)) == 2:
            ((known, event),) = settled.items()
            return [(key == known) == event for key in keys]
        if not all(coded):
            return None
    yes = _yes_is_event(question)
    if yes is None or re.search(r"cens|cnsr", words_of(question).replace("uncens", "")):
        return None  # Studies write 1 under "censor" for either.
    if set(keys) == {"1"} and yes and not re.search(_STRUCK, words_of(question)):
        return None
    if set(keys) <= {"0", "1"}:
        return [(key == "1") == yes for key in keys]
    return [key == "2" for key in keys] if yes and set(keys) <= {"1", "2"} else None


def _legend(name: str) -> tuple[str, dict[str, str]]:
    """A heading's own words, and what it says that its codes stand for.

    >>> _legend("status (0=alive, 1=dead)"), _legend("OS: dead=2")
    (('status (', {'0': 'alive', '1': 'dead'}), ('OS:', {'2': 'dead'}))
    """
    code, meaning = r"(?<![^\W_])(?P<code>\d)(?![^\W_])", r"(?P<meaning>[a-z][a-z /-]*)"
    forms = [
        rf"{code}\s*[=:]\s*{meaning}",
        rf"\s*{meaning}[=:]\s*{code}",
        rf"{code}[\W_]+{meaning}",
    ]
    found = [list(re.finditer(form, name, re.IGNORECASE)) for form in forms]
    if len(found[2]) < 2:  # "alive at 1 year" is no legend.
        found.pop()
    if not (entries := max(found, key=len)):
        return name, {}
    return name[: entries[0].start()], {each["code"]: each["meaning"] for each in entries}


def _by_phrase(phrase: str, question: str) -> bool | None:
    if phrase in _ANSWERS:
        yes = _yes_is_event(question)
        return None if yes is None else _ANSWERS[phrase] == yes
    if re.fullmatch(_EVENT, phrase):
        return True
    return False if re.fullmatch(_CENSORED, phrase) else None


def _yes_is_event(question: str) -> bool | None:
    """Whether a yes under this heading is the event; None if it could be either."""
    # "Relapse-free survival" names the endpoint, and says nothing of the direction.
    words = re.sub(r"(\w+ )?free (survival|interval)", "", words_of(question))
    if not re.search(rf"{_SPARED}|\bcens|cnsr", words):
        return True if re.search(f"{_STRUCK}|{_STATUS}", words) else None
    rest = re.sub(r"\w+ ?free\b|\b(no|non|not|without) \w+", "", words)
    twice = re.search(rf"\b(no|non|not) ({_SPARED}|cens)", words)
    return None if twice or re.search(rf"{_STRUCK}|status", rest) else False
