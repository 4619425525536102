"""Plots of a study itself: its design, its features, and its size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice
from hdbayes.core.plotting import (
    GREY,
    OURS,
    PEER,
    colours,
    label_rows,
    legend,
    plain,
    prepare,
    require,
)
from hdbayes.evaluation.analyses.features import DISCOVERY
from hdbayes.evaluation.analyses.learning import SCORES, LearningCurve
from hdbayes.evaluation.results import Validation

_MOST_BATCHES, _MOST_POINTS = 15, 3000


def plot_design(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Plot the numbers of samples by batch and outcome."""
    mix = require(validation, Validation, "the result of cross_validate or validate")._mix()
    batches = pd.Series(validation._batches)
    largest = batches.value_counts().index[:_MOST_BATCHES]
    codes, names = pd.factorize(batches.where(batches.isin(largest), "all others"))
    ax, left = prepare(ax), np.zeros(len(names))
    for (name, rows), colour in zip(mix.items(), colours(len(mix)), strict=True):
        counts, label = (
            np.bincount(codes[rows], minlength=len(names)),
            f"{plain(name)} ({len(rows):,})",
        )
        ax.barh(range(len(names)), counts, left=left, color=colour, edgecolor="white", label=label)
        left = left + counts
    label_rows(ax, names, 0.25)
    ax.set_xlabel("samples")
    return legend(ax)


def plot_volcano(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Plot each feature's p value against its effect, with the panel marked."""
    table = require(validation, Validation, "the result of cross_validate").features
    if table is None or validation._feature_table is None:
        raise InputError("This plot needs a cross-validation of numeric features.")
    ax, table = prepare(ax), table.assign(height=-np.log10(table["p"].clip(1e-300)))
    # The table is sorted, so this keeps the best and thins out the cloud below them.
    shown = pd.concat([table[:_MOST_POINTS], table[_MOST_POINTS :: 1 + len(table) // _MOST_POINTS]])
    found = shown["q"] < DISCOVERY
    for rows, colour, label in [(~found, "#aaaaaa", None), (found, OURS, f"q < {DISCOVERY}")]:
        x, y = shown.loc[rows, ["effect", "height"]].to_numpy().T
        ax.plot(x, y, ".", color=colour, ms=5, mew=0, label=label, rasterized=True)
    if "in panel" in table and not table["in panel"].all():
        x, y = table.loc[table["in panel"], ["effect", "height"]].to_numpy().T
        ax.plot(x, y, "o", color=PEER, ms=5, mfc="none", label="in the panel")
    ax.set(xlabel=plain(validation._feature_table.effect), ylabel="-log10 p")
    return legend(ax)


def plot_learning_curve(
    curve: LearningCurve, score: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a score by the size of the study, with the forecast for twice that size."""
    table = require(curve, LearningCurve, "the result of learning_curve").table
    score = check_choice("score", score or next(iter(curve.doubled)), tuple(curve.doubled))
    table, ax = table[table["score"] == score], prepare(ax, 2.8)
    ax.plot(table["samples"][-2:], table["value"][-2:], color=GREY, linestyle=":")
    for rows, style, colour, label in [
        (table[:-1], "o-", OURS, "measured"),
        (table[-1:], "o", PEER, "forecast"),
    ]:
        ax.vlines(rows["samples"], rows["low"], rows["high"], color=colour, alpha=0.5)
        ax.plot(rows["samples"], rows["value"], style, color=colour, label=label)
    ax.set(xscale="log", xlabel="samples in the study", ylabel=f"held-out {SCORES[score][0]}")
    ax.set_xticks(table["samples"], table["samples"].astype(str))
    ax.minorticks_off()
    return legend(ax)
