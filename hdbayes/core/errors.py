"""The errors and warnings that users see, and help with wording them."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from importlib import import_module
from types import FrameType, ModuleType


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class ModelFileError(InputError):
    """A model file is damaged, is no model file, or comes from a newer release."""


class HDBayesWarning(UserWarning):
    """The base of this library's warnings."""


class DataWarning(HDBayesWarning):
    """Something in the data makes the result less trustworthy than it looks."""


class ConvergenceWarning(HDBayesWarning):
    """A sampler or an iteration stopped before its answer had settled."""


_Collector = tuple[tuple[type[HDBayesWarning], ...], list[HDBayesWarning]]
_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


def warn(message: str, category: type[HDBayesWarning] = DataWarning) -> None:
    """Issue a warning that points at the user's own line, or hand it to a collector."""
    for wanted, collected in reversed(_collectors.get()):
        if issubclass(category, wanted):
            collected.append(category(message))
            return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("hdbayes.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collect_warnings(*kinds: type[HDBayesWarning]) -> Iterator[list[HDBayesWarning]]:
    """Gather what `warn` is given. Unlike `warnings.catch_warnings`, this is thread-safe."""
    collected: list[HDBayesWarning] = []
    token = _collectors.set((*_collectors.get(), (kinds or (HDBayesWarning,), collected)))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def listing(items: Iterable[object], limit: int = 6) -> str:
    """Quote the first few items for a message.

    >>> listing("abcd", limit=2)
    "'a', 'b' and 2 more"
    """
    everything = list(items)
    shown = ", ".join(repr(str(item)[:80]) for item in everything[:limit])
    return f"{shown} and {len(everything) - limit:,} more" if len(everything) > limit else shown


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun.

    >>> counted(1, "sample"), counted(2000, "class", "classes")
    ('1 sample', '2,000 classes')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known spelling, or nothing."""
    spellings = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. Install hdbayes with its '{extra}' extra: "
            f'pip install ".[{extra}]" in the checkout.'
        ) from error
