"""Faults among the samples that would spoil a fit. They only warn."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hdbayes.core.types import Data, NDArray

_checked: ContextVar[bool] = ContextVar("checked", default=False)


@contextmanager
def already_checked() -> Iterator[None]:
    """Skip the checks in fits to parts of a study that was checked whole."""
    token = _checked.set(True)
    try:
        yield
    finally:
        _checked.reset(token)


def check_samples(X: Data, groups: NDArray | None = None, samples: NDArray | None = None) -> None:
    """Warn of samples that would spoil a fit. X is `Columns`, a data frame or an array."""
    if _checked.get():
        return
