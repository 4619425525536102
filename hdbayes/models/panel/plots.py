"""Plots of a fitted panel for a number or for survival."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.plotting import COLOURS, GREY, OURS, new_figure, plain, prepare, require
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
    ax, rows = prepare(ax, _size(len(table))), np.arange(len(table))
    ax.axvline(float(is_survival), color=GREY, linewidth=0.8, zorder=0)
    if "2.5%" in table:
        ax.hlines(rows, table["2.5%"], table["97.5%"], color=OURS, linewidth=1.2)
    ax.scatter(table[effect], rows, color=OURS, s=24)
    ax.set_yticks(rows, [plain(labels[place], 32) for place in largest])
    response = "log response" if model._link.is_logged else "response"
    label = "hazard ratio" if is_survival else f"change in the {response}"
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=f"{label} for one standard deviation")
    if is_survival:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        ax.set_xticks(ticks := _ratio_ticks(low, high), [f"{tick:g}" for tick in ticks])
        ax.minorticks_off()
    return ax


def plot_survival_curves(model: Any, X: Data, *, ax: Axes | None = None) -> Axes:
    """Plot the predicted curves at a low, a middling and a high risk among the samples of X."""
    inner = require(unwrapped(model), PanelSurvival, "PanelSurvival")
    risk = inner.predict(X)
    hazard, ax = inner._link.law, prepare(ax)
    times = np.append(0.0, hazard.times)
    curves = hazard.survival(np.percentile(risk, _PERCENTILES), times)
    for percentile, curve, colour in zip(_PERCENTILES, curves, COLOURS[2::-1], strict=True):
        ax.step(times, curve, where="post", color=colour, label=f"{percentile}th percentile")
    ax.set(xlabel="time", ylabel="predicted survival", ylim=(0, 1.02), xlim=(0, None))
    ax.legend(frameon=False, title="risk")
    return ax


def report_figures(model: Any, X: Data, y: Data) -> dict[str, Figure]:
    """The report's figures, by caption."""
    figures: dict[str, Figure] = {}
    if not isinstance(model, ProjectedPanel):
        return figures
    if shown := min(len(model.selected_), _FEATURES_SHOWN):
        caption = (
            f"The effects of the {'largest ' * (shown < len(model.selected_))}{shown} features, "
            "each with the others held fixed."
        )
        if not model._learned.is_reference:
            caption += " The 95% intervals take the panel as given."
        figures[caption], ax = new_figure(size=_size(shown))
        plot_effects(model, ax=ax)
    if isinstance(model, PanelSurvival):
        caption = "The final model's survival curves at three risks among the study's samples."
        figures[caption], ax = new_figure()
        plot_survival_curves(model, X, ax=ax)
    return figures


def _size(n_features: int) -> tuple[float, float]:
    return 5.5, 1.2 + 0.24 * n_features


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios, about evenly spaced in the logarithm, with 1 among them."""
    step = np.log(high / low) / 5
    logs = step * np.arange(np.ceil(np.log(low) / step), np.log(high) / step)
    digits = 2 if step > 0.1 else 3
    ticks = {float(f"{np.exp(value):.{digits}g}") for value in logs}
    return sorted(tick for tick in ticks if low <= tick <= high)
