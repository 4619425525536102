"""Plots of held-out survival curves."""

import numpy as np
from matplotlib.axes import Axes

from hdbayes.core.plotting import GREY, ORDERED_COLOURS, OURS, prepare, require
from hdbayes.evaluation.results import SurvivalValidation
from hdbayes.outcomes.survival_scores import kaplan_meier

_SURVIVAL = "the result of cross_validate on a survival model"
_GROUP_COLOURS = dict(zip(("low", "middle", "high"), ORDERED_COLOURS, strict=True))


def plot_risk_groups(validation: SurvivalValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the Kaplan-Meier curve of each third of held-out risk, with its predicted curve."""
    curves = require(validation, SurvivalValidation, _SURVIVAL).survival
    ax, grid = prepare(ax, (5.2, 4.0)), np.append(0, curves.columns)
    for name, rows in validation._risk_groups().items():
        group, colour = validation._outcome.take(rows), _GROUP_COLOURS[name]
        times, censored = np.unique(np.append(0, group.time)), group.time[~group.event]
        label = f"{name} risk ({group.event.sum()} of {len(group)})"
        observed = kaplan_meier(group.time, group.event, times)
        ax.step(times, observed, where="post", color=colour, label=label)
        ax.plot(censored, kaplan_meier(group.time, group.event, censored), "|", color=colour, ms=5)
        ax.plot(grid, np.append(1, curves[rows].mean()), color=colour, linewidth=1, linestyle="--")
    ax.plot([], color=GREY, linewidth=1, linestyle="--", label="predicted")
    ax.set(xlim=(0, None), ylim=(-0.03, 1.03), xlabel="time", ylabel="share without the event")
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2}
    ax.legend(frameon=False, fontsize="small", **above)  # type: ignore[call-overload]
    return ax


def plot_brier(validation: SurvivalValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the Brier score over time, beside that of a curve that knows no feature."""
    table = require(validation, SurvivalValidation, _SURVIVAL).brier_by_time
    ax = prepare(ax, (4.4, 3.4))
    ax.plot(table["time"], table["baseline"], color=GREY, linestyle="--", label="no features")
    ax.plot(table["time"], table["brier"], color=OURS, label="this model")
    ax.set(xlim=(0, None), ylim=(0, None), xlabel="time", ylabel="Brier score")
    ax.legend(frameon=False, loc="lower right")
    return ax
