"""Plots of cross-validation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from hdbayes.core.errors import InputError
from hdbayes.core.plotting import GREY, OURS, PEER, label_rows, legend, prepare, require
from hdbayes.evaluation.results import RegressorValidation, Validation

_MOST_INTERVALS = 300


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
    chance = validation.comparison.loc[baseline, validation._main_scores[0]]
    ax.axhline(chance, color=GREY, linewidth=1, linestyle="--", label=baseline)
    ax.set(xscale="log", xlabel="features in the panel", ylabel=f"held-out {loss}")
    ax.set_xticks(table["k"], table["k"].astype(str))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_ylim(bottom=0 if table[loss].min() > 0 else None)
    return legend(ax, markerscale=0.6)


def plot_by_batch(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw a forest plot of each batch's AUC, concordance or RMSE, with its 95% interval."""
    table = require(validation, Validation, "the result of cross_validate").by_batch
    if table is None:
        raise InputError("The study has no batches. Name their column with the model's batch.")
    ax, score, rows = prepare(ax), table.columns[-3], np.arange(len(table))
    ax.hlines(rows, table["low"], table["high"], color=OURS)
    sizes = 15 + 60 * table["samples"] / table["samples"].max()
    ax.scatter(table[score], rows, sizes, color=OURS, marker="s", clip_on=False)
    ax.axvline(table[score].mean(), color=PEER, linewidth=1, label="mean")
    if validation._outcome.ranking_name is not None:
        ax.axvline(0.5, color=GREY, linewidth=1, linestyle="--", label="chance")
    names = table["batch"] + " (" + table["samples"].astype(str) + ")"
    label_rows(ax, names, 0.3)
    ax.set_xlabel(f"held-out {score}")
    return legend(ax)


def plot_predictions(validation: RegressorValidation, *, ax: Axes | None = None) -> Axes:
    """Plot responses against their held-out predictions and 95% intervals."""
    require(validation, RegressorValidation, "the result of cross_validate on a regressor")
    ax = prepare(ax)
    table = validation._all_rows()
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
    return legend(ax)
