"""Independent tasks through joblib, with the caller's context carried into each."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config

from hdbayes.core.errors import (
    ConvergenceWarning,
    DataWarning,
    HDBayesWarning,
    collect_warnings,
    warn,
)

T = TypeVar("T")
R = TypeVar("R")

#: Where chains keep their checkpoints. It lives here because tasks must inherit it.
checkpoint_folder: ContextVar[Path | None] = ContextVar("checkpoint_folder", default=None)


def parallel_map(function: Callable[[T], R], items: Iterable[T], n_jobs: int | None) -> Iterator[R]:
    """Yield ``function(item)`` in order, and repeat each distinct warning once, in the caller.

    Threads are preferred, because they share compiled code and XLA releases the GIL. A backend
    chosen with `joblib.parallel_config`, such as Dask, takes precedence.
    """
    context = _Context.of_caller()
    tasks = (delayed(context.run)(function, item) for item in items)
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


class _Context(NamedTuple):
    """The caller's settings that a new thread or process would not inherit."""

    folder: Path | None
    scikit_learn: dict[str, Any]
    device: str | tuple[str, int] | None  # JAX's default: a platform, or that and an id.
    process: int

    @classmethod
    def of_caller(cls) -> "_Context":
        device = sys.modules["jax"].default_device.value if "jax" in sys.modules else None
        if not (device is None or isinstance(device, str)):
            device = device.platform, device.id  # A device itself does not pickle.
        return cls(checkpoint_folder.get(), get_config(), device, os.getpid())

    def run(self, function: Callable[[T], R], item: T) -> tuple[R, list[HDBayesWarning]]:
        with ExitStack() as stack:
            stack.callback(checkpoint_folder.reset, checkpoint_folder.set(self.folder))
            stack.enter_context(config_context(**self.scikit_learn))
            if os.getpid() != self.process:  # Or each worker would take most of a GPU's memory.
                os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
            if (device := self.device) is not None:
                jax = import_module("jax")
                if isinstance(device, tuple):
                    device = {each.id: each for each in jax.devices(device[0])}.get(device[1])
                stack.enter_context(jax.default_device(device))
            # A plain notice, as of a long run, is of use only if it comes at once.
            kinds = (DataWarning, ConvergenceWarning) if os.getpid() == self.process else ()
            raised = stack.enter_context(collect_warnings(*kinds))
            return function(item), raised
