"""Plots of a spike-and-slab fit: which groups are in the model, and their coefficients."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer
from hdbayes.core.plotting import GREY, OURS, PEER, drawn, label_rows, legend, prepare, require
from hdbayes.core.types import Data
from hdbayes.models.spike_slab import SpikeSlabRegressor
from hdbayes.models.transformed import unwrapped


def plot_inclusion(model: SpikeSlabRegressor, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the posterior probability of the `top` most probable groups, beside their prior."""
    model = require(unwrapped(model), SpikeSlabRegressor, "SpikeSlabRegressor")
    shown = np.argsort(-model.inclusion_, kind="stable")[: check_integer("top", top)]
    ax = prepare(ax)
    rows = np.arange(len(shown))
    ax.barh(rows, model.inclusion_[shown], color=OURS, label="posterior")
    ax.plot(model.prior_inclusion_[shown], rows, "|", color=PEER, mew=2, label="prior")
    ax.axvline(0.5, color=GREY, linewidth=0.8, linestyle=":")
    label_rows(ax, model.groups_[shown])
    total = len(model.groups_)
    ax.set(
        xlim=(0, 1),
        xlabel="probability of inclusion",
        ylabel="group" if total == len(shown) else f"top {len(shown)} of {total:,} groups",
    )
    return legend(ax)


def plot_coefficients(
    model: SpikeSlabRegressor, truth: Data = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each coefficient's posterior mean and two standard deviations, and any `truth`."""
    model = require(unwrapped(model), SpikeSlabRegressor, "SpikeSlabRegressor")
    if truth is not None and np.shape(truth) != model.coef_.shape:
        raise InputError(f"truth must have one value for each of {len(model.coef_)} features.")
    ax = prepare(ax, 2.8)
    columns, reach = np.arange(len(model.coef_)), 2 * model.coef_std_
    many = len(columns) > 2000  # A vector file would hold a path for every feature.
    low, high = model.coef_ - reach, model.coef_ + reach
    ax.vlines(columns, low, high, color=OURS, alpha=0.35, linewidth=1, rasterized=many)
    ax.plot(model.coef_, ".", color=OURS, markersize=4, label="mean ± 2 sd", rasterized=many)
    if truth is not None:
        active = np.flatnonzero(truth)
        ax.plot(active, np.asarray(truth)[active], "x", color=PEER, markersize=5, label="truth")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set(xlabel="feature's position", ylabel="coefficient")
    return legend(ax)


def report_figures(model: SpikeSlabRegressor, X: Data, y: Data) -> dict[str, Figure]:
    """The figures of the HTML report, by caption."""
    inclusion, coefficients = (
        drawn(partial(f, model)) for f in (plot_inclusion, plot_coefficients)
    )
    return {
        "The groups most likely to be in the model": inclusion,
        "The coefficients, averaged over which groups are in the model": coefficients,
    }
