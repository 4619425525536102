"""Timing, memory and the tables that benchmarks write into the docs."""

import multiprocessing
import os
import platform
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hdbayes.core.files import write_text
from hdbayes.core.summary import cell_text

RESULTS = Path(__file__).parents[1] / "docs" / "results"


class Table(NamedTuple):
    """A benchmark's figures, and the sentences that say how they were measured."""

    rows: pd.DataFrame
    method: str


class Timing(NamedTuple):
    """CPU seconds over all threads, which a busy machine disturbs less than the clock."""

    seconds: float  # the best of the calls after the first
    compile_seconds: float  # what the first call took beyond that
    result: Any


def timed(function: Callable[[], Any], repeats: int = 3) -> Timing:
    """Call a function once to compile it, and `repeats` more times to time it."""
    durations = []
    for _ in range(1 + repeats):
        began = time.process_time()
        result = function()
        durations.append(time.process_time() - began)
    best = min(durations[1:] or durations)
    return Timing(best, max(0.0, durations[0] - best), result)


def in_fresh_process(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    """Call a module-level function in a new process; return its result and the peak GB in use."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *args).result()


def _with_peak_memory(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    return function(*args), peak_memory()


def peak_memory() -> float:
    """The most resident memory that this process has held, in GB."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux ru_maxrss starts from the parent's peak.
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return int(line.split()[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def write_table(name: str, table: Table) -> str:
    """Write ``docs/results/NAME.md`` with the command and the machine, and return its text."""
    header = [str(column) for column in table.rows.columns]
    rules = ["---:" if dtype.kind in "iuf" else "---" for dtype in table.rows.dtypes]
    body = [map(cell_text, row) for row in table.rows.itertuples(index=False)]
    lines = ["| " + " | ".join(cells) + " |" for cells in [header, rules, *body]]
    machine = (
        f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}, "
        f"JAX {version('jax')}, scikit-learn {version('scikit-learn')}"
    )
    text = "\n".join(
        [*lines, "", f"{table.method} From `python -m benchmarks {name}` on {machine}.", ""]
    )
    write_text(RESULTS / f"{name}.md", text)
    return text
