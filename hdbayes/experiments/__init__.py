"""The published experiments, as functions that configs, benchmarks and slow tests share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError, suggestion
from hdbayes.core.plotting import GREY, OURS, PEER, new_figure, prepare
from hdbayes.core.types import Data, NDArray

FAMILIES = ("gaussian", "binary", "interactions", "spike_slab", "bwise")
CORRECTIONS = {"corrected": True, "uncorrected": False}
_COLOURS = {"corrected": OURS, "uncorrected": PEER}


class TrainAndTest(NamedTuple):
    """Training cases, and test cases."""

    X: Data
    y: NDArray
    X_test: Data
    y_test: NDArray

    @classmethod
    def first(cls, n_train: int, X: NDArray, y: NDArray) -> "TrainAndTest":
        """Train on the first cases, and test on the rest."""
        if not 0 < n_train < len(y):
            raise InputError(f"n_train must leave some of the {len(y):,} cases for testing.")
        return cls(X[:n_train], y[:n_train], X[n_train:], y[n_train:])


@dataclass(frozen=True)
class Findings:
    """Tables and figures, each under the stem of the file that it is written to."""

    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure] = field(default_factory=dict)


def find_experiment(name: str) -> Callable[..., Findings]:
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


def plot_against_k(
    scores: pd.DataFrame, by: str, labels: dict[str, str], true_value: float
) -> Figure:
    """Each score with and without the correction. The last is a parameter, with its truth."""
    figure, axes = new_figure(1, len(labels), size=(3.8, 3.4))
    for ax, (score, label) in zip(axes, labels.items(), strict=True):
        for name, rows in scores.groupby(by):
            ax.plot(rows["k"], rows[score], "o-", color=_COLOURS[name], label=name)
            if f"expected_{score}" in rows:
                ax.plot(rows["k"], rows[f"expected_{score}"], "--", color=_COLOURS[name])
        prepare(ax).set(xscale="log", xlabel="Features kept", ylabel=label)
    axes[-1].axhline(true_value, color=GREY, linestyle=":", label="truth")
    axes[-1].legend(frameon=False)
    return figure


def plot_errors(scores: pd.DataFrame, by: str, ax: Axes) -> None:
    """The actual error against the expected one, with and without the correction."""
    for name, rows in scores.groupby(by):
        ax.plot(rows["expected_error"], rows["error"], "o", color=_COLOURS[name], label=name)
    ax.axline((0, 0), slope=1, color=GREY, linestyle=":")
    prepare(ax).set(xlabel="Expected error", ylabel="Actual error", xlim=0, ylim=0)
    ax.legend(frameon=False)
