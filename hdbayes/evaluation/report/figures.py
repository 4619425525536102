"""The figures that belong to a validation, for the report and for folders of results."""

import io
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.core.plotting import Captioned, captioned
from hdbayes.data import Study
from hdbayes.evaluation.plots import classes, features, survival
from hdbayes.evaluation.plots.validation import plot_by_k, plot_predictions
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import as_model
from hdbayes.outcomes import Classes, Continuous, Outcome, Survival

_Plot = tuple[Callable[..., Axes], str]
_SIZE = (4.3, 3.9)

#: For each outcome and file name, the plot and its caption.
_SCORE_PLOTS: dict[type[Outcome], dict[str, _Plot]] = {
    Classes: {
        "reliability": (
            classes.plot_reliability,
            "Honest probabilities lie on the diagonal. Bars are 95% intervals.",
        ),
        "roc": (classes.plot_roc, "The ROC curve, over all cutoffs. The dot marks the calls."),
        "precision-recall": (
            classes.plot_precision_recall,
            "How often a positive call is right, at each sensitivity. The dotted line is chance.",
        ),
        "net-benefit": (
            classes.plot_net_benefit,
            "The decision curve. The model is worth using at the cutoffs where it lies highest.",
        ),
    },
    Continuous: {
        "predictions": (
            plot_predictions,
            "Each sample, predicted by a model that never saw it, with its 95% interval.",
        )
    },
    Survival: {
        "risk-groups": (
            survival.plot_risk_groups,
            "Kaplan-Meier curves of the thirds of held-out risk, with their events. Ticks mark "
            "censored times.",
        ),
        "brier": (
            survival.plot_brier,
            "The error of the survival curves over time. Lower is better.",
        ),
    },
}


def validation_figures(validation: Validation) -> dict[str, Captioned]:
    """The figures of how well a model predicts, and of its panel's values, by file name."""
    plots = dict(_SCORE_PLOTS[type(validation._outcome)])
    if validation.by_k is not None:
        loss = validation._outcome.loss_name
        plots["by-k"] = plot_by_k, f"Held-out {loss} at each panel size, with one standard error."
    figures = {
        n: captioned(partial(plot, validation), text, _SIZE) for n, (plot, text) in plots.items()
    }
    if validation._panel_values is None or not (k := validation._panel_values.shape[1]):
        return figures

    def add(name: str, plot: Callable[..., Axes], text: str, top: int, row: float) -> None:
        first = f" The first {top} of {k:,} features." if k > top else ""
        size = (8.0, 1.3 + row * min(k, top))
        figures[name] = captioned(partial(plot, validation, top=top), text + first, size)

    add("heat-map", features.plot_heat_map, "The panel's values, with a column a sample.", 30, 0.2)
    row = min(0.2 + 0.08 * len(validation._bands()), 0.8)
    add("values", features.plot_values, "Each feature's values. Bars are medians.", 12, row)
    if validation._assessment.external:
        text = "This cohort's values, before any adjustment, against the training study's."
        add("cohort", features.plot_cohort, text, 30, 0.22)
    return figures


def model_figures(validation: Validation, study: Study) -> dict[str, Captioned]:
    """The figures of the model itself, if there is one."""
    training = None if validation._assessment.external else study
    return as_model(validation.model).figures(training, validation._rivals)


def render(figure: Figure, kind: str) -> bytes:
    """A figure as "svg" or "png". SVG text stays text, so it can be edited, in any font."""
    buffer = io.BytesIO()
    settings = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hdbayes"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=300 if kind == "svg" else 150, metadata=metadata)
    return buffer.getvalue()
