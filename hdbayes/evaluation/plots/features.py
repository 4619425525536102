"""Plots of the values of a model's features, in the samples that judged it."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from hdbayes.core.columns import dense
from hdbayes.core.errors import InputError
from hdbayes.core.plotting import (
    GREY,
    ORDERED_COLOURS,
    OURS,
    colours,
    label_rows,
    legend,
    numbered,
    plain,
    prepare,
    require,
)
from hdbayes.core.types import NDArray
from hdbayes.evaluation.results import ClassifierValidation, Validation

_MOST_POINTS, _COLOUR_RANGE = 400, 2.5


class _Shown(NamedTuple):
    """The leading features, in standard deviations from their training means."""

    labels: list[str]
    values: NDArray  # (samples, features)
    low: NDArray
    high: NDArray


def plot_heat_map(validation: Validation, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Plot the panel's values, with the samples in the order of their outcome."""
    labels, values, *_ = _shown(validation, top)
    ax = prepare(ax)
    bands = validation._bands()
    order = np.concatenate(list(bands.values()))
    limits = {"vmin": -_COLOUR_RANGE, "vmax": _COLOUR_RANGE}
    image = ax.imshow(values[order].T, "RdBu_r", aspect="auto", interpolation="nearest", **limits)  # type: ignore[arg-type]
    ends = np.cumsum(sizes := np.array([len(rows) for rows in bands.values()])) - 0.5
    ax.vlines(ends[:-1], -0.5, len(labels) - 0.5, color="black", linewidth=1.2)
    numbers = numbered(bands) if isinstance(validation, ClassifierValidation) else {}
    names = [numbers.get(name) or plain(name, 8) for name in bands]
    ax.set_xticks(
        ends - sizes / 2,
        names,
        fontsize="small",
        rotation=90 * (sizes.min() < 0.07 * sizes.sum() and not numbers),
    )
    label_rows(ax, labels, 0.16)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.set_facecolor("#bbbbbb")  # A missing value shows it.
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label="sd from the mean", extend="both", aspect=30)
    return ax


def plot_values(validation: Validation, *, top: int = 12, ax: Axes | None = None) -> Axes:
    """Plot each leading feature's values by class, or by third of a number or of the risk."""
    labels, values, *_ = _shown(validation, top)
    bands, rng = validation._bands(), np.random.default_rng(0)
    ax, height = prepare(ax), 0.8 / len(bands)
    shades = (
        colours(len(bands)) if isinstance(validation, ClassifierValidation) else ORDERED_COLOURS
    )
    for index, ((name, rows), colour) in enumerate(zip(bands.items(), shades, strict=False)):
        centres = np.arange(len(labels)) - 0.4 + (index + 0.5) * height
        own = values[rows][:: 1 + len(rows) // _MOST_POINTS]
        places = centres + rng.uniform(-0.3, 0.3, own.shape) * height
        ax.scatter(own, places, 6, colour, alpha=0.6, linewidths=0, label=plain(name))
        medians = np.ma.median(np.ma.masked_invalid(values[rows]), axis=0)
        ax.vlines(medians, centres - height / 2, centres + height / 2, color="black", linewidth=1.2)
    return _labelled(ax, labels, 0.2 + 0.08 * min(len(bands), 8))


def plot_cohort(validation: Validation, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Plot the values in the cohort that `validate` judged, against those of the training study."""
    labels, values, low, high = _shown(validation, top)
    ax, rows = prepare(ax), np.arange(len(labels))
    ax.barh(rows, high - low, 0.7, low, color="#dddddd", label="training range")
    ax.barh(rows, 2, 0.7, -1, color="#aaaaaa", label="training mean ± sd")
    values = values[:: 1 + len(values) // _MOST_POINTS]
    places = rows + np.random.default_rng(0).uniform(-0.25, 0.25, values.shape)
    ax.scatter(values, places, 5, OURS, alpha=0.6, linewidths=0, label="this cohort")
    ax.use_sticky_edges = False
    return _labelled(ax, labels, 0.2)


def _shown(validation: Validation, top: int) -> _Shown:
    inputs = require(
        validation, Validation, "the result of cross_validate or validate"
    )._panel_values
    if inputs is None or inputs.shape[1] == 0:
        raise InputError("This plot needs a refitted model that keeps a panel of features.")
    profile = validation.model.fitted.inputs.profile
    centre, unit = profile.mean[:top], np.where(profile.spread > 0, profile.spread, 1)[:top]
    parts = dense(inputs.source[:, :top]), profile.low[:top], profile.high[:top]
    labels = validation.model.feature_labels()[:top]
    return _Shown(labels, *((part - centre) / unit for part in parts))


def _labelled(ax: Axes, labels: list[str], row: float) -> Axes:
    ax.axvline(0, color=GREY, linewidth=0.6, zorder=0)
    label_rows(ax, labels, row)
    ax.set_xlabel("sd from the training mean")
    return legend(ax, markerscale=2)
