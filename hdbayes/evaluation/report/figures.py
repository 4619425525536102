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
from hdbayes.evaluation import plots
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.plots import features
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import as_model

_SIZE = (4.3, 3.9)


def validation_figures(validation: Validation) -> dict[str, Captioned]:
    """The figures of how well a model predicts, and of its panel's values, by file name."""
    captions = dict(KINDS[type(validation._outcome)].plots)
    if validation.by_k is not None:
        loss = validation._outcome.loss_name
        captions["by-k"] = f"Held-out {loss} at each panel size, with one standard error."
    if validation.by_batch is not None:
        captions["by-batch"] = "Each batch's score, with its samples and its 95% interval."
    figures = {}
    for name, caption in captions.items():
        plot = getattr(plots, f"plot_{name.replace('-', '_')}")
        figures[name] = captioned(partial(plot, validation), caption, _SIZE)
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
