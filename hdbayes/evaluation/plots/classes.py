"""Plots of held-out class probabilities."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.metrics import precision_recall_curve, roc_curve

from hdbayes.core.plotting import COLOURS, GREY, OURS, PEER, plain, prepare, require
from hdbayes.core.types import NDArray
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.results import ClassifierValidation
from hdbayes.models.refitting import COVARIATES_ALONE, UNCORRECTED
from hdbayes.outcomes.class_scores import net_benefit

_CLASSIFIER = "the result of cross_validate on a classifier"
_UNIT = (-0.03, 1.03)
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1}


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
    ax.legend(markerscale=0.6, **_LEGEND, **_ABOVE)
    return ax


def plot_roc(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the ROC curve of the positive class, or of each class. A dot marks the calls."""
    ax = prepare(ax, (4.2, 4.0))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--")
    for label, colour, truth, stated, calls in _curves(validation):
        ax.plot(*roc_curve(truth, stated)[:2], color=colour, label=label)
        if calls is not None:
            ax.plot(1 - calls["specificity"], calls["sensitivity"], "o", color=colour)
    ax.set(xlim=_UNIT, ylim=_UNIT, xlabel="1 - specificity", ylabel="sensitivity")
    return _with_legend(ax, "lower right")


def plot_precision_recall(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the positive predictive value against the sensitivity. A dot marks the calls."""
    ax = prepare(ax, (4.2, 4.0))
    for label, colour, truth, stated, calls in _curves(validation):
        priors, y = validation._decision.priors, validation._outcome.codes
        weights = None if priors is None else priors[y] / validation._outcome.sizes[y]
        precision, recall, _ = precision_recall_curve(truth, stated, sample_weight=weights)
        ax.step(recall, precision, where="post", color=colour, label=label)
        if calls is not None:
            ax.plot(calls["sensitivity"], calls["positive predictive value"], "o", color=colour)
            ax.axhline(
                np.average(truth, weights=weights), color=colour, linewidth=0.8, linestyle=":"
            )
    ax.set(xlim=_UNIT, ylim=_UNIT, xlabel="sensitivity (recall)")
    ax.set_ylabel("positive predictive value (precision)")
    return _with_legend(ax, "lower left")


def plot_net_benefit(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the decision curve: the net benefit of acting on samples above each cutoff."""
    ax, cutoffs, top = prepare(ax, (4.2, 4.0)), np.linspace(0.01, 0.99, 99), 0.05
    for label, colour, truth, stated, calls in _curves(validation):
        ax.plot(cutoffs, net_benefit(stated, truth, cutoffs), color=colour, label=label)
        if calls is not None and validation.positive is not None:
            everyone = net_benefit(np.ones(len(truth)), truth, cutoffs)
            ax.plot(cutoffs, everyone, color=GREY, linewidth=1, linestyle="--", label="act on all")
        top = max(top, truth.mean())
    ax.axhline(0, color="black", linewidth=0.8, label="act on none")
    ax.set(xlim=(0, 1), ylim=(-0.2 * top, 1.1 * top), xlabel="cutoff", ylabel="net benefit")
    ax.legend(**_LEGEND, **_ABOVE)
    return ax


def _curves(validation: ClassifierValidation) -> Iterator[tuple[str, str, NDArray, NDArray, Any]]:
    """Each curve's label, colour, truth and probabilities, and its row of scores by class."""
    table = require(validation, ClassifierValidation, _CLASSIFIER).by_class
    predictions, y = validation._assessment.predictions, validation._outcome.codes
    positive = validation._positive
    codes = range(len(table)) if positive is None else [positive]
    for code, colour in zip(codes, cycle(COLOURS)):
        if not 0 < np.sum(truth := y == code) < len(y):
            continue
        label = plain(validation.classes[code], 20)
        yield label, colour, truth, validation.probabilities[:, code], table.iloc[code]
        if positive is not None and COVARIATES_ALONE in predictions:
            alone = predictions[COVARIATES_ALONE].mean(axis=0)[:, code]
            yield COVARIATES_ALONE, PEER, truth, alone, None


def _with_legend(ax: Axes, place: Any) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=place, **_LEGEND)
    return ax
