"""Plots of a fitted screened classifier."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hdbayes.core.plotting import (
    GREY,
    OURS,
    PEER,
    Captioned,
    captioned,
    colours,
    fitting_rows,
    label_rows,
    legend,
    plain,
    prepare,
    require,
)
from hdbayes.models.base import Classifier
from hdbayes.models.pipeline.estimator import SelectingModel
from hdbayes.models.transformed import unwrapped

_PANEL_FEATURES = 20
_MARKERS = "osD^vPX"


def plot_panel(model: Any, *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Plot each panel feature's class means, in standard deviations from its overall mean."""
    model = _screened(model)
    profile, names = model._profile, model.feature_labels()[:top]
    ax = prepare(ax)
    means = profile.class_means[:, :top]
    centre = np.average(np.nan_to_num(means), axis=0, weights=profile.class_sizes)
    spread = profile.spread[:top]
    scaled = (means - centre) / np.where(spread > 0, spread, 1)
    rows = np.arange(len(names))
    ax.hlines(rows, np.fmin.reduce(scaled), np.fmax.reduce(scaled), color="#cccccc", zorder=1)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    for name, values, colour, marker in zip(
        model.classes_, scaled, colours(len(scaled)), cycle(_MARKERS)
    ):
        ax.scatter(values, rows, color=colour, marker=marker, s=28, label=plain(name))
    label_rows(ax, names)
    ax.set_xlabel("class mean, in sd")
    return legend(ax)


def plot_correction(model: Any, uncorrected: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior of the signal's strength, with and without the correction.

    `uncorrected` is the same model fitted with ``correct=False``. The kept features were chosen
    for looking strong, so without the correction the signal is overestimated.
    """
    ax = prepare(ax, 2.8)
    for fitted, colour, name in [(uncorrected, PEER, "uncorrected"), (model, OURS, "corrected")]:
        label, draws = _screened(fitted)._strength()
        ax.hist(draws, bins=30, density=True, color=colour, alpha=0.7, label=name)
    ax.set(xlabel=plain(label), ylabel="posterior density")
    return legend(ax)


def screened_figures(model: Any, uncorrected: Any) -> dict[str, Captioned]:
    """The report's figures of any screened classifier."""
    figures = {}
    if shown := fitting_rows(model.feature_labels()[:_PANEL_FEATURES]):
        text = f"Class means of the {'first ' * (shown < len(model.selected_))}{shown} features."
        figures["panel"] = captioned(partial(plot_panel, model, top=shown), text)
    if uncorrected is not None:
        text = (
            "The kept features were chosen for looking strong. A model that ignores this "
            "overestimates the signal in a typical feature."
        )
        plot = partial(plot_correction, model, uncorrected)
        figures["correction"] = captioned(plot, text)
    return figures


def _screened(model: Any) -> Any:
    kind = SelectingModel if isinstance(unwrapped(model), Classifier) else ()
    return require(unwrapped(model), kind, "screened classifiers")
