"""Plots of a fitted panel for a number or for survival."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.plotting import (
    GREY,
    ORDERED_COLOURS,
    OURS,
    drawn,
    fitting_rows,
    label_rows,
    legend,
    plain,
    prepare,
    require,
)
from hdbayes.core.types import Data
from hdbayes.models.panel.estimator import ProjectedPanel
from hdbayes.models.panel.survival import PanelSurvival
from hdbayes.models.transformed import unwrapped

_FEATURES_SHOWN = 20
_PERCENTILES = (10, 50, 90)


def plot_effects(model: Any, *, top: int = _FEATURES_SHOWN, ax: Axes | None = None) -> Axes:
    """Plot the largest effects of one standard deviation of a feature, with 95% intervals."""
    model = require(unwrapped(model), ProjectedPanel, "PanelRegressor and PanelSurvival")
    is_survival = isinstance(model, PanelSurvival)
    largest = np.argsort(-abs(model.coef_ * model._profile.spread), kind="stable")[:top]
    table, labels = model.panel_table().iloc[largest], model.feature_labels()
    effect = "hazard ratio per sd" if is_survival else "effect per sd"
    ax, rows = prepare(ax), np.arange(len(table))
    ax.axvline(float(is_survival), color=GREY, linewidth=0.8, zorder=0)
    if "2.5%" in table:
        ax.hlines(rows, table["2.5%"], table["97.5%"], color=OURS, linewidth=1.2)
    ax.scatter(table[effect], rows, color=OURS, s=24)
    label_rows(ax, [labels[place] for place in largest])
    response = "log response" if model._link.is_logged else "response"
    label = "hazard ratio" if is_survival else f"change in the {response}"
    ax.set_xlabel(plain(f"{label} for one sd", 26))
    if is_survival:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        ax.set_xticks(
            ticks := _ratio_ticks(low, high), [f"{tick:g}" for tick in ticks], size="small"
        )
        ax.minorticks_off()
    return ax


def plot_survival_curves(model: Any, X: Data, *, ax: Axes | None = None) -> Axes:
    """Plot the predicted curves at a low, a middling and a high risk among the samples of X."""
    inner = require(unwrapped(model), PanelSurvival, "PanelSurvival")
    risk = inner.predict(X)
    hazard, ax = inner._link.law, prepare(ax)
    times = hazard.times
    incidence = hazard.incidence(np.percentile(risk, _PERCENTILES), times)
    curves, what = (
        (1 - incidence, "survival") if hazard.spared is None else (incidence, "incidence")
    )
    for percentile, curve, colour in zip(_PERCENTILES, curves, ORDERED_COLOURS, strict=True):
        ax.plot(times, curve, color=colour, label=f"{percentile}th percentile")
    ax.set(ylabel=f"predicted {what}", ylim=(0, 1.02), xlim=(0, None))
    ax.set_xlabel(plain(hazard.coding.time_heading))
    return legend(ax)


def report_figures(model: Any, X: Data, y: Data) -> dict[str, Figure]:
    """The report's figures, by caption."""
    figures: dict[str, Figure] = {}
    if not isinstance(model, ProjectedPanel):
        return figures
    if shown := fitting_rows(model.feature_labels()[:_FEATURES_SHOWN]):
        caption = (
            f"The effects of the {'largest ' * (shown < len(model.selected_))}{shown} features, "
            "each with the others held fixed."
        )
        if not model._learned.is_reference:
            caption += " The 95% intervals take the panel as given."
        figures[caption] = drawn(partial(plot_effects, model, top=shown))
    if isinstance(model, PanelSurvival):
        caption = "The final model's curves at three risks among the study's samples."
        figures[caption] = drawn(partial(plot_survival_curves, model, X))
    return figures


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios, about evenly spaced in the logarithm, with 1 among them."""
    step = np.log(high / low) / 5
    logs = step * np.arange(np.ceil(np.log(low) / step), np.log(high) / step)
    digits = 2 if step > 0.1 else 3
    ticks = {float(f"{np.exp(value):.{digits}g}") for value in logs}
    return sorted(tick for tick in ticks if low <= tick <= high)
