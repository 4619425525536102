"""The published experiments, as functions that configs, benchmarks and slow tests share."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from hdbayes.core.errors import InputError, suggestion

if TYPE_CHECKING:
    from hdbayes.experiments.findings import Findings

FAMILIES = ("gaussian", "binary", "interactions", "spike_slab", "bwise")


def find_experiment(name: str) -> Callable[..., "Findings"]:
    """The experiment called ``family.name``."""
    family = name.partition(".")[0]
    known = {
        f"{module}.{title}": experiment
        for module in ([family] if family in FAMILIES else FAMILIES)
        for title, experiment in import_module(f"{__name__}.{module}").EXPERIMENTS.items()
    }
    if name not in known:
        hint = suggestion(name, known) or f" There are: {', '.join(known)}."
        raise InputError(f"No experiment is called {name!r}.{hint}")
    return known[name]
