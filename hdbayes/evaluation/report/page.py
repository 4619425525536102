"""Fill the report's template. Jinja escapes every value, so users' names stay text."""

import base64
from collections.abc import Sequence
from copy import copy
from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

from hdbayes import __version__
from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike, write_text
from hdbayes.core.plotting import Captioned
from hdbayes.core.summary import cell_text
from hdbayes.data.studies.study import Study
from hdbayes.evaluation.plots.validation import score_figures
from hdbayes.evaluation.report.figures import model_figures, render
from hdbayes.evaluation.report.methods import describe_methods
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import diagnostics_of, traits_of
from hdbayes.models.transformed import innermost

_MOST_ROWS = 60


def write_report(
    path: PathLike,
    validation: Validation,
    study: Study,
    *,
    command: str | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """Write one HTML page that needs no other file: data, scores, the model, and methods.

    Parameters
    ----------
    path : path
    validation : ClassifierValidation or RegressorValidation
        What `cross_validate` returned for the study.
    study : Study
    command : str, optional
        How to repeat the analysis. By default the model's own description.
    warnings : sequence of str
        Cautions to show at the top.
    """
    write_text(path, report_html(validation, study, command, warnings))


def report_html(
    validation: Validation, study: Study, command: str | None, warnings: Sequence[str]
) -> str:
    """The page, as text."""
    if len(study.samples) != len(validation.samples):
        raise InputError("The validation is not of this study: their numbers of samples differ.")
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": cell_text, "data_uri": _data_uri}
    environment.globals["most_rows"] = _MOST_ROWS
    validation, model, panel = copy(validation), validation.model, validation.panel
    validation.samples = study.samples
    methods, references = describe_methods(validation)
    return environment.get_template(validation._template).render(
        study=study,
        validation=validation,
        warnings=list(dict.fromkeys([*warnings, *diagnostics_of(model)])),
        figures=score_figures(validation),
        model_figures=model_figures(validation, study),
        fit=None if model is None else model.summary(),
        model_name="Model" if model is None else type(innermost(model)).__name__,
        selects=traits_of(model).selects,
        panel=None if panel is None else study._with_symbols(panel),
        methods=methods,
        references=references,
        command=command or repr(model),
        version=__version__,
        today=date.today().isoformat(),
    )


def _data_uri(captioned: Captioned) -> str:
    # As an image, SVG can run nothing and fetch nothing.
    return "data:image/svg+xml;base64," + base64.b64encode(render(captioned.figure, "svg")).decode()
