"""Plots of cross-validation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from hdbayes.core.errors import InputError
from hdbayes.core.plotting import GREY, OURS, PEER, Captioned, captioned, prepare, require
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.results import ClassifierValidation, RegressorValidation, Validation
from hdbayes.models.refitting import UNCORRECTED
from hdbayes.outcomes import Classes, Continuous, Outcome

_MOST_INTERVALS = 300
_CLASSIFIER = "the result of cross_validate on a classifier"


def plot_reliability(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot how often held-out probabilities came true. Honest ones lie on the diagonal."""
    require(validation, ClassifierValidation, _CLASSIFIER)
    ax = prepare(ax, (4.2, 4.0))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--", label="honest")
    calibration = validation.calibration
    for name, colour, marker in [(UNCORRECTED, PEER, "s"), (MODEL, OURS, "o")]:
        bins = calibration[calibration["predictor"] == name]
        if len(bins):
            ax.vlines(bins["stated"], bins["low"], bins["high"], color=colour, alpha=0.35)
            areas = 15 + 150 * np.sqrt(bins["count"] / bins["count"].sum())
            ax.scatter(bins["stated"], bins["observed"], areas, colour, marker=marker, label=name)
    ax.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05))
    ax.set(xlabel="stated probability", ylabel="share that came true")
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    ax.legend(frameon=False, fontsize="small", columnspacing=1, markerscale=0.6, **above)
    return ax


def plot_by_k(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Plot the log loss at each panel size, with one standard error and the suggested size."""
    table = require(validation, Validation, "the result of cross_validate").by_k
    if table is None:
        raise InputError("Only one panel size was tried. Pass k=[5, 10, 20] to cross_validate.")
    ax = prepare(ax)
    loss, baseline = table.columns[1], validation._outcome.baseline_name
    ax.errorbar(table["k"], table[loss], table["standard error"], fmt="o-", color=OURS)
    chosen = table[table["k"] == validation.suggested_k]
    ax.scatter(chosen["k"], chosen[loss], s=220, color="none", ec=PEER, label="suggested")
    chance = validation.comparison.loc[baseline, validation._scores_by_size[0]]
    ax.axhline(chance, color=GREY, linewidth=1, linestyle="--", label=baseline)
    ax.set(xscale="log", xlabel="features in the panel", ylabel=f"held-out {loss}")
    ax.set_xticks(table["k"], table["k"].astype(str))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_ylim(bottom=0 if table[loss].min() > 0 else None)
    ax.legend(frameon=False)
    return ax


def plot_predictions(validation: RegressorValidation, *, ax: Axes | None = None) -> Axes:
    """Plot responses against their held-out predictions and 95% intervals."""
    require(validation, RegressorValidation, "the result of cross_validate on a regressor")
    ax = prepare(ax, (4.6, 4.0))
    table = validation.predictions
    shown = table.iloc[:: 1 + len(table) // _MOST_INTERVALS]
    ax.vlines(shown["prediction"], shown["lower"], shown["upper"], color=OURS, alpha=0.15)
    inside = table["observed"].between(table["lower"], table["upper"]).to_numpy()
    for rows, colour, name in [(inside, OURS, "inside"), (~inside, PEER, "outside")]:
        x, y = table.loc[rows, ["prediction", "observed"]].to_numpy().T
        label = f"{name} its interval ({np.mean(rows):.0%})"
        ax.scatter(x, y, s=9, color=colour, linewidths=0, label=label, rasterized=True)
    centre = table["prediction"].mean()
    ax.axline((centre, centre), slope=1, color=GREY, linewidth=1, linestyle="--")
    ax.set(xlabel="held-out prediction", ylabel="observed")
    ax.legend(frameon=False, loc="upper left")
    return ax


# For each outcome and file name: the plot, its caption and its size.
_FIGURES: dict[type[Outcome], dict[str, tuple[Callable[..., Axes], str, tuple[float, float]]]] = {
    Classes: {
        "reliability": (
            plot_reliability,
            "Honest probabilities lie on the diagonal. Bars are 95% intervals.",
            (4.2, 3.9),
        )
    },
    Continuous: {
        "predictions": (
            plot_predictions,
            "Each sample, predicted by a model that never saw it, with its 95% interval.",
            (5.0, 4.0),
        )
    },
}


def score_figures(validation: Validation) -> dict[str, Captioned]:
    """The figures of how well a model predicts, by file name."""
    plots = dict(_FIGURES[type(validation._outcome)])
    if validation.by_k is not None:
        text = (
            f"Held-out {validation._outcome.loss_name} at each panel size, with one standard error."
        )
        plots["by-k"] = plot_by_k, text, (4.4, 3.2)
    return {
        name: captioned(partial(plot, validation), text, size)
        for name, (plot, text, size) in plots.items()
    }
