"""Fill the report's template. Jinja escapes every value, so users' names stay text."""

import base64
from collections.abc import Sequence
from copy import copy
from datetime import date
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from hdbayes import __version__
from hdbayes.core.errors import InputError, listing
from hdbayes.core.files import PathLike, write_text
from hdbayes.core.plotting import numbered
from hdbayes.data.studies.study import Study
from hdbayes.evaluation import verdicts
from hdbayes.evaluation.analyses.features import DISCOVERY
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.report.figures import render, validation_figures
from hdbayes.evaluation.report.methods import describe_methods
from hdbayes.evaluation.report.tables import parts_of
from hdbayes.evaluation.results import Validation
from hdbayes.models.inputs.annotations import annotations_in
from hdbayes.models.protocol import as_model, as_panel
from hdbayes.models.transformed import unwrapped

_PLACED_FIGURES = ("design", "by-k", "volcano", "learning", "heat-map", "values", "cohort")
_PLACED_TABLES = (
    *("Scores of this model, with 95% intervals", "Scores by panel size", "Learning curve"),
    *("Covariates", "Panel"),
)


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
        validation.summary()  # The copy then shares all that this caches.
        self.validation, self.study = copy(validation), study
        self.validation._data = validation._data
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
        self.validation._annotations = annotations_in(study)
        self.of_model = {}
        if validation.has_signal is not False:
            training = None if validation._assessment.external else study
            self.of_model = as_model(self.validation.model).figures(training, validation._rivals)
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
        environment.filters["parts"] = parts_of
        # As an image, SVG can run nothing and fetch nothing.
        images = {
            name: (base64.b64encode(drawing).decode(), self.figures[name].caption)
            for name, drawing in self.drawings.items()
        }
        environment.globals |= {"images": images, "discovery": DISCOVERY, "nested": verdicts.NESTED}
        validation, model = self.validation, self.validation.model
        panel, shown = as_panel(model), model is not None and validation.has_signal is not False
        methods, references = describe_methods(validation)
        doubts = [d for d in validation._fit.diagnostics if not any(d in w for w in warnings)]
        return environment.get_template(KINDS[type(validation._outcome)].template).render(
            study=self.study,
            validation=validation,
            external=validation._assessment.external,
            on_intervals=verdicts.on_intervals(validation._assessment),
            warnings=[*warnings, *doubts],
            model_figures=list(self.of_model),
            learning_figures=[name for name in images if name.startswith("learning")],
            score_figures=[name for name in images if self._is_of_scores(name)],
            fit=as_model(model).summary() if shown else None,
            fit_is_panel=panel is not None,
            formula=panel and panel.formula(),
            features=panel.feature_labels() if panel and shown else None,
            **self._summary(),
            **self._by_class(),
            covariates=[str(name) for name in validation._fit.inputs.covariate_keys],
            model_name="Model" if model is None else type(unwrapped(model)).__name__,
            methods=methods,
            references=references,
            command=command or repr(model),
            version=__version__,
            today=date.today().isoformat(),
        )

    def _is_of_scores(self, figure: str) -> bool:
        return figure not in self.of_model and not figure.startswith(_PLACED_FIGURES)

    def _summary(self) -> dict[str, Any]:
        """The design; and all that the summary holds which has no place of its own on the page."""
        validation, summary = self.validation, self.validation.summary()
        assessment, curve = validation._assessment, validation.learning_curve
        design = [self.study.describe(), *validation._design_notes]
        if assessment.groups is None:
            design.append("No samples are grouped: each is taken for an independent case.")
        if assessment.batches is None and not assessment.external:
            design.append("No batches are allowed for.")
        if keys := validation._fit.inputs.covariate_keys:
            design.append(f"The model is adjusted for {listing(keys, 20)}.")
        if assessment.transform is None and not assessment.external:
            design.append("The values are taken as given, with no transform.")
        placed = [*design, *validation._remarks(), verdicts.on_intervals(assessment)]
        placed += [] if curve is None else curve.summary().notes
        own = (f"Scores by {validation.scheme}", *_PLACED_TABLES)
        return {
            "design": design,
            "verdicts": [note for note in summary.notes if note not in placed],
            "tables": {name: table for name, table in summary.tables.items() if name not in own},
        }

    def _by_class(self) -> dict[str, Any]:
        """The tables that have a column for each class. Long names become numbers, with a key."""
        validation = self.validation
        numbers = numbered(getattr(validation, "classes", []))
        panel, formula = validation.panel, getattr(validation, "formula", None)
        means = {f"mean in {name}": f"mean in {number}" for name, number in numbers.items()}
        points: Any = formula and formula.points.map("{:g}".format).rename(columns=numbers)
        return {
            "numbered": numbers,
            "panel": None if panel is None else panel.rename(columns=means),
            "points": None if points is None else points.add_prefix("points for ").reset_index(),
        }
