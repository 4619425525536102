"""Independent tasks through joblib, with the caller's context carried into each."""

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from joblib import Parallel, delayed

from hdbayes.core.errors import HDBayesWarning, collect_warnings, warn

T = TypeVar("T")
R = TypeVar("R")

#: Where chains keep their checkpoints. It lives here because tasks must inherit it.
checkpoint_folder: ContextVar[Path | None] = ContextVar("checkpoint_folder", default=None)


def parallel_map(function: Callable[[T], R], items: Iterable[T], n_jobs: int | None) -> Iterator[R]:
    """Yield ``function(item)`` in order, and repeat each distinct warning once, in the caller.

    Threads are preferred, because they share compiled code and XLA releases the GIL. A backend
    chosen with `joblib.parallel_config`, such as Dask, takes precedence.
    """
    folder = checkpoint_folder.get()
    tasks = (delayed(_run_task)(function, item, folder) for item in items)
    try:
        parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
    except ValueError:  # Some backends can only return a list.
        parallel = Parallel(n_jobs, prefer="threads")
    seen = set()
    for result, raised in parallel(tasks):
        for warning in raised:
            if str(warning) not in seen:
                seen.add(str(warning))
                warn(str(warning), type(warning))
        yield result


def _run_task(
    function: Callable[[T], R], item: T, folder: Path | None
) -> tuple[R, list[HDBayesWarning]]:
    token = checkpoint_folder.set(folder)
    try:
        with collect_warnings() as raised:
            return function(item), raised
    finally:
        checkpoint_folder.reset(token)
