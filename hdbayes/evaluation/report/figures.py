"""The figures that belong to a validation, for the report and for folders of results."""

import io
import warnings
from functools import partial

import matplotlib as mpl
from matplotlib.figure import Figure

from hdbayes.core.plotting import Captioned, captioned, fitting_rows
from hdbayes.evaluation import plots
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.results import Validation


def validation_figures(validation: Validation) -> dict[str, Captioned]:
    """The figures of the study, of how well a model predicts, and of its panel, by file name."""
    figures = {}

    def add(name: str, caption: str, **options: int) -> None:
        plot = getattr(plots, f"plot_{name.replace('-', '_')}")
        figures[name] = captioned(partial(plot, validation, **options), caption)

    def add_features(name: str, caption: str, most: int, row: float) -> None:
        labels = validation.model.feature_labels()
        top = fitting_rows(labels[:most], row)
        add(
            name,
            caption + f" The first {top} of {len(labels):,} features." * (top < len(labels)),
            top=top,
        )

    add("design", "The samples, by batch and outcome.")
    for name, caption in KINDS[type(validation._outcome)].plots.items():
        add(name, caption)
    if validation.by_k is not None:
        add(
            "by-k",
            f"Held-out {validation._outcome.loss_name} by panel size, with one standard error.",
        )
    if validation.by_batch is not None:
        add("by-batch", "Each batch's score, with its samples and its 95% interval.")
    if validation._feature_table is not None:
        add("volcano", "Each feature on its own.")
    if (curve := validation.learning_curve) is not None:
        for score in curve.doubled:
            plot = partial(plots.plot_learning_curve, curve, score)
            figures[f"learning-{score.replace('_', '-')}"] = captioned(
                plot, "The learning curve, with 95% intervals."
            )
    if validation._panel_values is None or not validation._panel_values.shape[1]:
        return figures
    if validation._shows_panel:
        add_features("heat-map", "The panel's values, with a column a sample.", 30, 0.16)
        row = 0.2 + 0.08 * min(len(validation._bands()), 8)
        add_features("values", "Each feature's values. Bars are medians.", 12, row)
    if validation._assessment.external:
        text = "This cohort's values, before any adjustment, against the training study's."
        add_features("cohort", text, 30, 0.2)
    return figures


def render(figure: Figure, kind: str) -> bytes:
    """A figure as "svg" or "png". SVG text stays text, so it can be edited, in any font."""
    buffer = io.BytesIO()
    settings = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hdbayes"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if (layout := figure.get_layout_engine()) is not None:  # Or saving would draw it twice.
            layout.execute(figure)
            figure.set_layout_engine(None)
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=200, metadata=metadata)
    return buffer.getvalue()
