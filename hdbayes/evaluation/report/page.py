"""Fill the report's template. Jinja escapes every value, so users' names stay text."""

import base64
from collections.abc import Sequence
from datetime import date
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hdbayes import __version__
from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike, write_text
from hdbayes.core.summary import cell_text
from hdbayes.data.study import Study
from hdbayes.evaluation.report.figures import Captioned, render, validation_figures
from hdbayes.evaluation.report.methods import describe_methods
from hdbayes.evaluation.results import ClassifierValidation, RegressorValidation, Validation
from hdbayes.models.screened import ScreenedClassifier
from hdbayes.models.transformed import innermost

_MOST_ROWS = 60
_WORST_PREDICTIONS = 10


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
    model = validation.model
    summary = validation.summary()
    methods, references = describe_methods(validation)
    return environment.get_template("template.html").render(
        study=study,
        validation=validation,
        verdict=summary.notes,
        scores=next(iter(summary.tables.values())),
        warnings=warnings,
        figures=validation_figures(validation, study),
        fit=None if model is None else model.summary(),
        model_name="Model" if model is None else type(innermost(model)).__name__,
        screened=isinstance(innermost(model), ScreenedClassifier),
        methods=methods,
        references=references,
        command=command or repr(model),
        seed=validation._plan.seed,
        version=__version__,
        today=date.today().isoformat(),
        most_rows=_MOST_ROWS,
        **_details(validation, study),
    )


def _details(validation: Validation, study: Study) -> dict[str, Any]:
    scores = validation.scores
    if isinstance(validation, RegressorValidation):
        table = validation.predictions.reset_index()
        misses = (table["observed"] - table["prediction"]).abs()
        headline = {
            "RMSE": f"{scores['rmse']:.4g}",
            "log predictive density": f"{scores['log_predictive_density']:.3f}",
            "inside 95% intervals": f"{scores['coverage']:.1%}",
        }
        worst = table.loc[misses.nlargest(_WORST_PREDICTIONS).index]
        return {"classifier": False, "headline": headline, "doubtful": worst, "panel": None}
    assert isinstance(validation, ClassifierValidation)
    headline = {
        "error": f"{scores['error']:.1%}",
        "error that it expects": f"{scores['expected_error']:.1%}",
        "log loss": f"{scores['log_loss']:.3f}",
        "AUC": f"{scores['auc']:.3f}",
    }
    return {
        "classifier": True,
        "headline": headline,
        "doubtful": validation.doubtful.assign(sample=lambda t: study.samples[t.index]),
        "panel": None if validation.panel is None else study._with_symbols(validation.panel),
        "calibration": validation.summary().tables["Calibration"],
    }


def _data_uri(captioned: Captioned) -> str:
    # As an image, SVG can run nothing and fetch nothing.
    return "data:image/svg+xml;base64," + base64.b64encode(render(captioned.figure, "svg")).decode()
