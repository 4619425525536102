"""What the results of all outcomes share. The private hooks serve the report and the exports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned
from hdbayes.core.options import check_choice
from hdbayes.core.posterior import elpd_data
from hdbayes.core.summary import Summary, number_text
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation import transfer, verdicts
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.uncertainty import standard_error
from hdbayes.models.inputs.annotations import annotate_summary, annotate_table
from hdbayes.models.protocol import as_model, as_panel
from hdbayes.models.state import Fit
from hdbayes.outcomes.intervals import Estimate

_HEADINGS = {
    "auc": "AUC",
    "auc_within_folds": "AUC within folds",
    "brier": "Brier",
    "integrated_brier": "integrated Brier",
    "rmse": "RMSE",
    "coverage": "95% coverage",
}
_SMALLEST_SITE, _MOST_SITES = 5, 60


class Headline(NamedTuple):
    """A score at the top of the report."""

    label: str
    estimate: Estimate
    percent: bool = False

    @property
    def texts(self) -> list[str]:
        return [f"{x:.0%}" if self.percent else _short(x) for x in self.estimate]

    def __str__(self) -> str:
        value, low, high = self.texts
        if np.isnan(self.estimate.value):
            return "unknown"
        return value if np.isnan(self.estimate.low) else f"{value} ({low} to {high})"


class Validation(ABC):
    """Held-out predictions of a model and its baselines. Print it for a summary.

    Attributes
    ----------
    samples : ndarray
        The samples' ids: a data frame's index, or row numbers.
    model : estimator or None
        The model refitted to all samples, at the suggested size if several were compared. After
        `validate`, the model that was judged.
    """

    _main_scores: ClassVar[tuple[str, ...]]  # the mean loss's own score comes first

    def __init__(
        self,
        assessment: Assessment,
        samples: NDArray,
        model: Any,
        rivals: Mapping[str, Any],
        panel_values: Aligned | None = None,
    ) -> None:
        self.samples, self.model = samples, model
        self._assessment, self._rivals, self._panel_values = assessment, rivals, panel_values
        self._outcome: Any = assessment.outcome

    @property
    def scores(self) -> dict[str, float]:
        """The model's scores, pooled over held-out samples and averaged over repeats.

        One that these data cannot give, such as the slope of perfect predictions, is left out.
        """
        plain = self._assessment.scores(self._assessment.predictions[MODEL])
        return plain | {n: e.value for n, e in self._estimates.items() if np.isfinite(e.value)}

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each score."""
        return {n: (e.low, e.high) for n, e in self._estimates.items() if np.isfinite(e.low)}

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        return self._assessment.comparison

    @property
    def has_signal(self) -> bool | None:
        """Whether the model beats a guess without features by more than chance would.

        It is None if the samples cannot tell, as those of one class cannot.
        """
        return self._assessment.has_signal

    @property
    def added_value(self) -> float | None:
        """With covariates: how much the panel lowers their mean loss."""
        added = self._assessment.added_value
        return None if added is None else added.value

    @property
    def adds_value(self) -> bool | None:
        """With covariates: whether the interval of `added_value` lies above zero."""
        added = self._assessment.added_value
        return None if added is None else added.low > 0

    @property
    def scheme(self) -> str:
        """How the samples were divided, in words."""
        return self._assessment.scheme

    @property
    def folds(self) -> NDArray | None:
        """The fold that held out each sample, from 0; in the first repeat, if there were more."""
        return None if self._assessment.folds is None else self._assessment.folds[0]

    @property
    def panel(self) -> pd.DataFrame | None:
        """The model's features, with the share of the folds that picked each."""
        if (model := as_panel(self.model)) is None:
            return None
        table = model.panel_table()
        if panels := self._assessment.panels:
            picked = [np.isin(self.model.selected_, panel) for panel in panels]
            table.insert(2, "share of folds", np.mean(picked, axis=0))
        return annotate_table(table, self._fit.inputs.annotations)

    @property
    def by_k(self) -> pd.DataFrame | None:
        """The scores at each panel size, if several were compared."""
        found, rows = self._assessment, []
        for size, predictions in found.by_size.items():
            scores = found.scores(predictions)
            first, *rest = ((_heading(name), scores[name]) for name in self._main_scores)
            error = "standard error", found.size_errors[size]
            rows.append(dict([("k", size), first, error, *rest]))
        return pd.DataFrame(rows) if rows else None

    @property
    def by_group(self) -> pd.DataFrame | None:
        """The scores in each group, if the groups are few and large, as sites are."""
        if (names := self._assessment.group_names) is None:
            return None
        if len(sites := pd.unique(names)) > min(_MOST_SITES, len(names) / _SMALLEST_SITE):
            return None
        rows = [
            {"group": site, "samples": int(np.sum(names == site))} | self._scores_in(names == site)
            for site in sites
        ]
        return pd.DataFrame(rows).rename(columns=_heading)

    @property
    def against_training(self) -> pd.DataFrame | None:
        """After `validate`: the training study's scores beside this cohort's, and what held."""
        if not self._assessment.external:
            return None
        table = transfer.against_training(self._fit.promise, self._estimates)
        return table if len(table) else None

    @property
    def against_marker(self) -> pd.DataFrame | None:
        """After `validate` with a marker: its concordance (or AUC), the model's, and their gap."""
        if (found := self._assessment.against) is None:
            return None
        return pd.DataFrame(found.values(), list(found)).reset_index(names="concordance of")

    @property
    def suggested_k(self) -> int | None:
        """The smallest size that is about as good as the best, if several were compared."""
        return self._assessment.suggested_size

    def elpd(self, predictor: str = MODEL) -> Any:
        """Each sample's held-out log density, as the K-fold ``ELPDData`` that ``az.compare`` takes.

        Unlike ``loo``, it repeats every choice of the fit. `predictor` names a row of `comparison`.
        Its standard error respects the groups; that of ArviZ's differences does not.
        """
        found = self._assessment
        check_choice("predictor", predictor, list(found.predictions))
        densities = -found.losses(found.predictions[predictor])
        error = len(densities) * standard_error(densities, found.groups)
        n_folds = 1 if self.folds is None else len(np.unique(self.folds))
        return elpd_data(densities, self.samples, error, n_folds)

    def to_arviz(self) -> Any:
        """The model's `elpd`."""
        return self.elpd()

    def summary(self) -> Summary:
        """The verdict, and the tables behind it."""
        model = {"Covariates": self._covariates(), "Panel": self.panel}
        tables = self._score_tables() | self._other_tables() | model
        summary = Summary(self._notes(), {c: t for c, t in tables.items() if t is not None})
        return annotate_summary(summary, self._fit.inputs.annotations)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @classmethod
    @abstractmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule, times: Data
    ) -> tuple[pd.DataFrame, str | None]:
        """The table that ``hdbayes predict`` writes; and, given `y`, a sentence that scores it."""

    @abstractmethod
    def _headlines(self) -> list[Headline]:
        """The few scores at the top of the report."""

    @abstractmethod
    def _remarks(self) -> list[str]:
        """How often the model is right, in a sentence or two."""

    @abstractmethod
    def _bands(self) -> dict[str, NDArray]:
        """The samples' positions in a few named sets, by which the panel's values are drawn."""

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """This outcome's keys in the JSON."""

    @abstractmethod
    def _files(self) -> dict[str, pd.DataFrame]:
        """This outcome's tables in a folder of results, by file name."""

    @property
    def _fit(self) -> Fit:
        return as_model(self.model).fitted

    @property
    def _design_notes(self) -> list[str]:
        return self._assessment.design.describe(self._assessment.transform)

    @property
    def _held_out(self) -> NDArray:
        """The model's predictions, averaged over repeats."""
        return self._assessment.predictions[MODEL].mean(axis=0)

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        repeats = [self._estimate(r) for r in range(len(self._assessment.predictions[MODEL]))]
        means = {name: np.mean([each[name] for each in repeats], axis=0) for name in repeats[0]}
        added = self._assessment.added_value
        estimates = self._assessment.widened({n: Estimate(*m.tolist()) for n, m in means.items()})
        return estimates | ({} if added is None else {"added_value": added})

    def _estimate(self, repeat: int) -> dict[str, Estimate]:
        return self._assessment.estimates(repeat)

    def _scores_in(self, rows: NDArray) -> dict[str, float]:
        scores = self._outcome.take(rows).scores(self._held_out[rows])
        names = dict.fromkeys([*self._main_scores, self._outcome.ranking_name])
        return {name: scores[name] for name in names if name is not None}

    def _headline(self, score: str, label: str | None = None, *, percent: bool = False) -> Headline:
        return Headline(label or _heading(score), self._estimates[score], percent)

    def _covariates(self) -> pd.DataFrame | None:
        return None if (model := as_panel(self.model)) is None else model.covariate_table()

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _score_table(self) -> pd.DataFrame:
        return self.comparison.rename(columns=_heading).reset_index(names="predictor")

    def _interval_table(self) -> pd.DataFrame:
        rows = [(_heading(n), *e) for n, e in self._estimates.items() if np.isfinite(e.value)]
        return pd.DataFrame(rows, columns=["score", "value", "low", "high"])

    def _score_tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            f"Scores by {self.scheme}": self._score_table(),
            "Scores of this model, with 95% intervals": self._interval_table(),
            "Against the training study": self.against_training,
            "Against the marker": self.against_marker,
            "Scores by panel size": self.by_k,
            "Scores by group": self.by_group,
        }
        return {caption: table for caption, table in tables.items() if table is not None}

    def _verdicts(self) -> list[str]:
        said = verdicts.sentences(self._assessment, self._estimates)
        if (table := self.against_training) is not None:
            said += transfer.what_held(table)
        return (
            said
            if (found := self._assessment.against) is None
            else [*said, transfer.on_marker(found)]
        )

    def _notes(self) -> list[str]:
        first, *rest = self._verdicts()
        return [
            first,
            *self._remarks(),
            *rest,
            *self._design_notes,
            *self._assessment.notes,
            verdicts.on_intervals(self._assessment),
        ]


def against_labels(scores: Mapping[str, float]) -> str:
    """Scores of new samples, as a sentence."""
    listed = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items())
    return f"Against the labels: {listed}."


def _heading(score: str) -> str:
    return _HEADINGS.get(score, score.replace("_", " "))


def _short(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= abs(value) < 100 else number_text(value)
