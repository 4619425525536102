"""The figures that belong to a validation, for the report and for folders of results."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hdbayes.data.study import Study
from hdbayes.evaluation.plots.screened import plot_correction, plot_panel
from hdbayes.evaluation.plots.style import new_figure
from hdbayes.evaluation.plots.validation import plot_by_k, plot_predictions, plot_reliability
from hdbayes.evaluation.results import ClassifierValidation, RegressorValidation, Validation
from hdbayes.models.screened import ScreenedClassifier
from hdbayes.models.transformed import TransformedModel, innermost

_PANEL_FEATURES = 20


class Captioned(NamedTuple):
    """A figure, and how to read it."""

    figure: Figure
    caption: str


def validation_figures(validation: Validation, study: Study) -> dict[str, Captioned]:
    """Every figure that applies, by name. Those of a family's own are named ``model-1``, ..."""
    figures = {}

    def add(name: str, plot: Callable[..., Axes], size: tuple[float, float], text: str) -> None:
        figure, ax = new_figure(size=size)
        plot(ax=ax)
        figures[name] = Captioned(figure, text)

    if isinstance(validation, RegressorValidation):
        text = "Each sample, predicted by a model that never saw it, with its 95% interval."
        add("predictions", partial(plot_predictions, validation), (5.0, 4.0), text)
    if isinstance(validation, ClassifierValidation):
        text = "Honest probabilities lie on the diagonal. Bars are 95% intervals."
        add("reliability", partial(plot_reliability, validation), (4.2, 3.9), text)
        if validation.by_k is not None:
            text = "Held-out log loss at each panel size, with one standard error."
            add("by-k", partial(plot_by_k, validation), (4.4, 3.2), text)
    model = validation.model
    if model is None:
        return figures
    if not isinstance(innermost(model), ScreenedClassifier):
        return figures | _family_figures(model, study)
    if shown := min(len(model.selected_), _PANEL_FEATURES):
        text = f"Class means of the {'first ' * (shown < len(model.selected_))}{shown} features."
        add("panel", partial(plot_panel, model), (6.5, 1.2 + 0.22 * shown), text)
    if (uncorrected := getattr(validation, "uncorrected", None)) is not None:
        text = (
            "The kept features were chosen for looking strong. A model that ignores this "
            "overestimates the signal in a typical feature."
        )
        add("correction", partial(plot_correction, model, uncorrected), (4.8, 3.0), text)
    return figures


def _family_figures(model: object, study: Study) -> dict[str, Captioned]:
    package = type(innermost(model)).__module__.split(".")
    if package[:2] != ["hdbayes", "models"]:
        return {}
    X = model._apply(study.X) if isinstance(model, TransformedModel) else study.X
    plots = import_module(f"hdbayes.evaluation.plots.{package[2]}")
    drawn = plots.report_figures(innermost(model), X, study.y)
    return {f"model-{i}": Captioned(f, text) for i, (text, f) in enumerate(drawn.items(), 1)}


def render(figure: Figure, kind: str) -> bytes:
    """A figure as "svg" or "png". SVG text stays text, so a browser finds fonts for it."""
    buffer = io.BytesIO()
    settings = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hdbayes"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()
