"""Plots of held-out class probabilities."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from sklearn.metrics import precision_recall_curve, roc_curve

from hdbayes.core.plotting import GREY, OURS, PEER, colours, legend, plain, prepare, require
from hdbayes.core.types import NDArray
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.results import ClassifierValidation
from hdbayes.models.refitting import COVARIATES_ALONE, UNCORRECTED
from hdbayes.outcomes.class_scores import net_benefit

_CLASSIFIER = "the result of cross_validate on a classifier"
_UNIT = (-0.03, 1.03)


class _Curve(NamedTuple):
    style: dict[str, Any]  # Only a predictor's first repeat has a label.
    truth: NDArray
    stated: NDArray
    calls: Any  # its row of the scores by class, in the model's first repeat


def plot_reliability(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot how often held-out probabilities came true. Honest ones lie on the diagonal."""
    require(validation, ClassifierValidation, _CLASSIFIER)
    ax = prepare(ax)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--", label="honest")
    calibration = validation.calibration
    for name, colour, marker in [(UNCORRECTED, PEER, "s"), (MODEL, OURS, "o")]:
        bins = calibration[calibration["predictor"] == name]
        if len(bins):
            ax.vlines(bins["stated"], bins["low"], bins["high"], color=colour, alpha=0.35)
            areas = 15 + 150 * np.sqrt(bins["count"] / bins["count"].sum())
            ax.scatter(bins["stated"], bins["observed"], areas, colour, marker=marker, label=name)
    ax.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05))
    ax.set(xlabel=_of_positive("stated probability of", validation), ylabel="share that came true")
    return legend(ax, markerscale=0.6)


def plot_roc(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the ROC curve of the positive class, or of each class. A dot marks the calls."""
    ax = prepare(ax)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=1, linestyle="--")
    for style, truth, stated, calls in _curves(validation):
        for rows in validation._batch_rows:  # The AUC is that within batches.
            if np.ptp(1 * truth[rows]):
                ax.plot(*roc_curve(truth[rows], stated[rows])[:2], **style)
                style = style | {"label": None}
        if calls is not None:
            ax.plot(1 - calls["specificity"], calls["sensitivity"], "o", color=style["color"])
    ax.set(
        xlim=_UNIT,
        ylim=_UNIT,
        xlabel="1 - specificity" + ", in each batch" * (len(validation._batch_rows) > 1),
    )
    ax.set_ylabel(_of_positive("sensitivity for", validation))
    return legend(ax)


def plot_precision_recall(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the positive predictive value against the sensitivity. A dot marks the calls."""
    ax = prepare(ax)
    for style, truth, stated, calls in _curves(validation):
        priors, y, colour = validation._decision.priors, validation._outcome.codes, style["color"]
        weights = None if priors is None else priors[y] / validation._outcome.sizes[y]
        precision, recall, _ = precision_recall_curve(truth, stated, sample_weight=weights)
        ax.step(recall, precision, where="post", **style)
        if calls is not None:
            ax.plot(calls["sensitivity"], calls["positive predictive value"], "o", color=colour)
            ax.axhline(np.average(truth, weights=weights), color=colour, lw=0.8, linestyle=":")
    ax.set(xlim=_UNIT, ylim=_UNIT, xlabel=_of_positive("sensitivity for", validation))
    ax.set_ylabel("positive predictive value")
    return legend(ax)


def plot_net_benefit(validation: ClassifierValidation, *, ax: Axes | None = None) -> Axes:
    """Plot the decision curve: the net benefit of acting on samples above each cutoff."""
    ax, cutoffs, top = prepare(ax), np.linspace(0.01, 0.99, 99), 0.05
    for style, truth, stated, calls in _curves(validation):
        ax.plot(cutoffs, net_benefit(stated, truth, cutoffs), **style)
        if calls is not None and validation.positive is not None:
            everyone = net_benefit(np.ones(len(truth)), truth, cutoffs)
            ax.plot(cutoffs, everyone, color=GREY, linewidth=1, linestyle="--", label="act on all")
        top = max(top, truth.mean())
    ax.axhline(0, color="black", linewidth=0.8, label="act on none")
    ax.set(xlim=(0, 1), ylim=(-0.2 * top, 1.1 * top), ylabel="net benefit")
    ax.set_xlabel(_of_positive("cutoff for", validation))
    return legend(ax)


def _curves(validation: ClassifierValidation) -> Iterator[_Curve]:
    """In each repeat: of each class, or of the positive one by the model and the covariates."""
    table = require(validation, ClassifierValidation, _CLASSIFIER).by_class
    predictions, y = validation._assessment.predictions, validation._outcome.codes
    lines = [(MODEL, code, plain(name)) for code, name in enumerate(validation.classes)]
    if (positive := validation._positive) is not None:
        lines = [
            (name, positive, name) for name in (MODEL, COVARIATES_ALONE) if name in predictions
        ]
    for (name, code, label), colour in zip(lines, colours(len(lines)), strict=True):
        if 0 < np.sum(truth := y == code) < len(y):
            first, *others = predictions[name][..., code]
            style = {"color": colour, "linewidth": 0.8 if others else 1.5}
            calls = table.iloc[code] if name == MODEL else None
            label += ", in each repeat" * (bool(others) and positive is not None)
            yield _Curve(style | {"label": label}, truth, first, calls)
            yield from (_Curve(style, truth, stated, None) for stated in others)


def _of_positive(start: str, validation: ClassifierValidation) -> str:
    return plain(f"{start} {'a class' if validation.positive is None else validation.positive}", 34)
