"""Fill the report's template. Jinja escapes every value, so users' names stay text."""

import base64
from collections.abc import Sequence
from copy import copy
from datetime import date

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from hdbayes import __version__
from hdbayes.core.errors import InputError
from hdbayes.core.files import PathLike, write_text
from hdbayes.core.summary import cell_text
from hdbayes.data.studies.study import Study
from hdbayes.evaluation import verdicts
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.report.figures import model_figures, render, validation_figures
from hdbayes.evaluation.report.methods import describe_methods
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import as_model, as_panel
from hdbayes.models.transformed import unwrapped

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
    validation : ClassifierValidation, RegressorValidation or SurvivalValidation
        What `cross_validate` or `validate` returned for the study.
    study : Study
    command : str, optional
        How to repeat the analysis. By default the model's own description.
    warnings : sequence of str
        Cautions to show at the top.
    """
    write_text(path, ReportPage(validation, study).html(command, warnings))


class ReportPage:
    """A validation's page and its figures, each drawn once."""

    def __init__(self, validation: Validation, study: Study) -> None:
        self.validation, self.study = copy(validation), study
        if len(study.samples) == len(validation.samples):
            self.validation.samples = study.samples
        elif not (
            validation._assessment.external and np.isin(validation.samples, study.samples).all()
        ):
            raise InputError(
                "The validation is not of this study: their numbers of samples differ."
            )
        self.validation.model = as_model(validation.model).with_fit(
            validation._fit.annotated(study)
        )
        self.of_model = model_figures(self.validation, study)
        self.figures = validation_figures(self.validation) | self.of_model
        self.drawings = {name: render(each.figure, "svg") for name, each in self.figures.items()}

    def figure_files(self) -> dict[str, bytes]:
        """Each figure as SVG, for a journal, and as PNG."""
        pictures = {
            f"{name}.png": render(each.figure, "png") for name, each in self.figures.items()
        }
        return pictures | {f"{name}.svg": drawing for name, drawing in self.drawings.items()}

    def html(self, command: str | None, warnings: Sequence[str]) -> str:
        """The page, as text."""
        environment = Environment(
            loader=PackageLoader(__package__, "."),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["cell"] = cell_text
        # As an image, SVG can run nothing and fetch nothing.
        images = {
            name: (base64.b64encode(drawing).decode(), self.figures[name].caption)
            for name, drawing in self.drawings.items()
        }
        environment.globals |= {"most_rows": _MOST_ROWS, "images": images}
        validation, model = self.validation, self.validation.model
        panel = as_panel(model)
        methods, references = describe_methods(validation)
        doubts = [d for d in validation._fit.diagnostics if not any(d in w for w in warnings)]
        return environment.get_template(KINDS[type(validation._outcome)].template).render(
            study=self.study,
            validation=validation,
            external=validation._assessment.external,
            on_intervals=verdicts.on_intervals(validation._assessment),
            warnings=[*warnings, *doubts],
            model_figures=list(self.of_model),
            fit=None if model is None else as_model(model).summary(),
            formula=panel and panel.formula(),
            features=panel and panel.feature_labels(),
            covariates=[str(name) for name in validation._fit.inputs.covariate_keys],
            model_name="Model" if model is None else type(unwrapped(model)).__name__,
            methods=methods,
            references=references,
            command=command or repr(model),
            version=__version__,
            today=date.today().isoformat(),
        )
