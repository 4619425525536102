"""Plots of held-out survival curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hdbayes.core.plotting import GREY, ORDERED_COLOURS, OURS, legend, plain, prepare, require
from hdbayes.core.summary import time_text
from hdbayes.evaluation.results import SurvivalValidation

_SURVIVAL = "the result of cross_validate on a survival model"


def plot_risk_groups(validation: SurvivalValidation, *, ax: Axes | None = None) -> Axes:
    """Plot each risk group's Kaplan-Meier and predicted curves, above the numbers at risk.

    If events compete, the curves are cumulative incidences.
    """
    curves, at_risk = (
        require(validation, SurvivalValidation, _SURVIVAL).survival,
        validation.at_risk,
    )
    ax, outcome, groups = prepare(ax, 4.0), validation._outcome, validation._risk_groups()
    top, sign = (1, -1) if outcome.competing is None else (0, 1)
    colours = np.take(ORDERED_COLOURS, np.linspace(0, 2, len(groups)).round().astype(int))

    def write(text: str, x: float, line: int, **style: Any) -> None:
        place = (0, -46 - 11 * line)
        ax.annotate(
            text, (x, 0), place, ("data", "axes fraction"), "offset points", size="small", **style
        )

    write("number at risk", 0, 0, weight="bold")
    for line, ((name, rows), colour) in enumerate(zip(groups.items(), colours, strict=True), 1):
        group = outcome.take(rows)
        times, censored = np.unique(np.append(0, group.time)), group.time[~group.ended]
        label = f"{name} risk ({group.event.sum()} of {len(group)})"
        ax.step(times, top + sign * group.incidence(times), where="post", color=colour, label=label)
        ax.plot(censored, top + sign * group.incidence(censored), "|", color=colour, ms=5)
        predicted = top + sign * np.append(0, 1 - curves[rows].mean())
        ax.plot(np.append(0, curves.columns), predicted, color=colour, linewidth=1, linestyle="--")
        for time, count in at_risk[name].items():
            write(str(count), time, line, color=colour, ha="center")
        ax.annotate(
            name,
            (0, 0),
            (-14, -46 - 11 * line),
            "axes fraction",
            "offset points",
            size="small",
            color=colour,
            ha="right",
        )
    ax.plot([], color=GREY, linewidth=1, linestyle="--", label="predicted")
    ax.set_xticks(at_risk.index, map(time_text, at_risk.index))
    ax.set(xlim=(0, at_risk.index[-1] + at_risk.index[1]), ylim=(-0.03, 1.03))
    ax.set_ylabel("share without the event" if top else "cumulative incidence")
    return legend(_over_time(ax, validation))


def plot_auc_by_time(validation: SurvivalValidation, *, ax: Axes | None = None) -> Axes:
    """Plot how well the risk tells those who have had the event by each time from the rest."""
    table, ax = require(validation, SurvivalValidation, _SURVIVAL).auc_by_time, prepare(ax, 2.8)
    ax.axhline(0.5, color=GREY, linewidth=1, linestyle="--")
    ax.plot(table["time"], table["auc"], "o-", color=OURS)
    ax.set(xlim=(0, None), ylim=(None, 1.02), ylabel="AUC")
    return _over_time(ax, validation)


def plot_brier(validation: SurvivalValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the Brier score over time, beside that of a curve that knows no feature."""
    table, ax = require(validation, SurvivalValidation, _SURVIVAL).brier_by_time, prepare(ax, 2.8)
    ax.plot(table["time"], table["baseline"], color=GREY, linestyle="--", label="no features")
    ax.plot(table["time"], table["brier"], color=OURS, label="this model")
    ax.set(xlim=(0, None), ylim=(0, None), ylabel="Brier score")
    return legend(_over_time(ax, validation))


def _over_time(ax: Axes, validation: SurvivalValidation) -> Axes:
    ax.set_xlabel(plain(f"time, in {validation._outcome.unit}"))
    return ax
