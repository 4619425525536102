"""Plots of the sequence and interaction models."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hdbayes.core.plotting import GREY, OURS, drawn, label_rows, prepare, require
from hdbayes.core.types import Data
from hdbayes.models.interactions.base import PatternModel

_WIDE_RANGE = 30
_MODELS = "the sequence and interaction models"


def plot_sigma(model: PatternModel, *, ax: Axes | None = None) -> Axes:
    """Draw each order's prior width: its posterior median, with 50% and 95% intervals."""
    require(model, PatternModel, _MODELS)
    ax = prepare(ax)
    for level, width in ((0.95, 1), (0.5, 3)):
        table = model.sigma_by_order(level)
        ax.vlines(table["order"], table["low"], table["high"], color=OURS, linewidth=width)
    ax.plot(table["order"], table["sigma"], "o", color=OURS, markerfacecolor="white")
    ax.set(xlabel="Order", ylabel="Sigma (width of a coefficient)", yscale="log")
    ax.set_xlim(0.5, len(table) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax


def plot_patterns(model: PatternModel, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the strongest patterns' effects, with 95% intervals."""
    table = require(model, PatternModel, _MODELS).strongest_patterns(top)
    ax = prepare(ax)
    rows = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(rows, table["low"], table["high"], color=OURS)
    ax.plot(table["effect"], rows, "o", color=OURS)
    label_rows(ax, _labels(table, model._by_ep))
    ax.set_xlabel("Effect")
    typical = table["effect"].abs().max()
    if table[["low", "high"]].abs().max(axis=None) > _WIDE_RANGE * min(typical, 1.0) > 0:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(typical / 2)))
    return ax


def report_figures(model: PatternModel, X: Data, y: Data) -> dict[str, Figure]:
    """The figures of the HTML report, by caption."""
    patterns, sigma = (drawn(partial(plot, model)) for plot in (plot_patterns, plot_sigma))
    return {
        "The strongest patterns, with 95% intervals.": patterns,
        "The width of each order's coefficients, with 50% and 95% intervals.": sigma,
    }


def _labels(table: pd.DataFrame, splits: bool) -> list[str]:
    if "class" not in table:
        return list(table["pattern"])
    pairs = zip(table["pattern"], table["class"], strict=True)
    return [f"{pattern} → {name if splits else repr(str(name))}" for pattern, name in pairs]
