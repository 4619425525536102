"""The figures that belong to a validation, for the report and for folders of results."""

import io
import warnings

import matplotlib as mpl
from matplotlib.figure import Figure

from hdbayes.core.plotting import Captioned
from hdbayes.data import Study
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import figures_of


def model_figures(validation: Validation, study: Study) -> dict[str, Captioned]:
    """The figures of the refitted model, if there is one."""
    if validation.model is None:
        return {}
    return figures_of(validation.model, study.X, study.y, validation._rivals)


def render(figure: Figure, kind: str) -> bytes:
    """A figure as "svg" or "png". SVG text stays text, so a browser finds fonts for it."""
    buffer = io.BytesIO()
    settings = mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hdbayes"})
    with settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()
