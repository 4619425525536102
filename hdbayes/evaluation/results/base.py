"""What the results of all outcomes share. The private hooks serve the report and the exports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice, check_number
from hdbayes.core.posterior import elpd_data
from hdbayes.core.summary import Summary, number_text
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.evaluation import transfer, verdicts
from hdbayes.evaluation.analyses.features import FeatureTable, tabulate_features
from hdbayes.evaluation.analyses.learning import LearningCurve
from hdbayes.evaluation.analyses.stand_ins import find_stand_ins
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.uncertainty import standard_error
from hdbayes.models.inputs.annotations import Annotations, annotate_summary, annotate_table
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
_PLANNED = ("error", "sensitivity", "specificity", "auc", "concordance", "rmse", "coverage")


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
    learning_curve : LearningCurve or None
        Set it to the result of `learning_curve`, and the summary and the report show it.
    """

    _main_scores: ClassVar[tuple[str, ...]]  # the mean loss's own score comes first
    _positive: int | None = None
    learning_curve: LearningCurve | None = None

    def __init__(
        self,
        assessment: Assessment,
        samples: NDArray,
        model: Any,
        rivals: Mapping[str, Any],
        panel_values: Aligned | None = None,
        data: Dataset | None = None,
        annotations: Annotations | None = None,
    ) -> None:
        self._data, self._annotations = data, annotations or {}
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
        return self._assessment.comparison.copy()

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
    def features(self) -> pd.DataFrame | None:
        """After `cross_validate`, the study's `feature_table`, with the panel marked."""
        if self._feature_table is None:
            return None
        table = self._feature_table.table
        if self._shows_panel:
            table = table.assign(**{"in panel": table.index.isin(self.model.selected_)})
        return annotate_table(table, self._annotations)

    @cached_property
    def stand_ins(self) -> pd.DataFrame | None:
        """After `cross_validate`, up to three features that could replace each of the panel's.

        Give the model ``intercept + slope * stand-in`` in its place. The ``cost`` is the rise in
        mean loss that the model then expects, and the ``cost of a gap`` that of giving nothing.
        """
        if self._data is None or self._panel_values is None or not self._shows_panel:
            return None
        table = find_stand_ins(self._data, self.model, self._panel_values)
        if any(symbols := [self._annotations.get(name, [""])[0] for name in table["stand-in"]]):
            table.insert(2, "stand-in's symbol", symbols)
        return annotate_table(table, self._annotations).drop(columns="description", errors="ignore")

    def cohort_size(self, precision: float = 0.05) -> dict[str, int]:
        """The samples that a like cohort needs, for each score's 95% interval to be that narrow.

        `precision` is half of the interval's width; for the RMSE, as a share of its value.
        """
        precision, sizes = check_number("precision", precision, above=0, below=1), {}
        for name in _PLANNED:
            value, low, high = self._plain_estimates.get(name, Estimate())
            if (width := high - low) > 0:
                wanted = 2 * precision * (value if name == "rmse" else 1)
                sizes[name] = int(np.ceil(len(self._outcome) * (width / wanted) ** 2))
        return sizes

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

    @cached_property
    def by_batch(self) -> pd.DataFrame | None:
        """The scores in each batch. The last columns are a 95% interval of the one before."""
        if (batches := self._assessment.batches) is None:
            return None
        last, rows = self._outcome.ranking_name or "rmse", []
        for name in pd.unique(batches.names):
            own = batches.names == name
            scores = {k: v for k, v in self._scores_in(own).items() if k != last}
            ends = zip((last, "low", "high"), self._assessment.estimate_in(own, last), strict=True)
            rows.append({"batch": name, "samples": int(own.sum())} | scores | dict(ends))
        return pd.DataFrame(rows).rename(columns=_heading)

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
        tables: dict[str, Any] = self._score_tables() | self._other_tables()
        if self.learning_curve is not None:
            tables |= self.learning_curve.summary().tables
        if self.has_signal is not False:
            tables |= {"Covariates": self._covariates(), "Panel": self.panel}
        summary = Summary(self._notes(), {c: t for c, t in tables.items() if t is not None})
        return annotate_summary(summary, self._fit.inputs.annotations)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle does not carry the study, which may be large or private."""
        return vars(self) | {"_data": None}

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

    def _mix(self) -> dict[str, NDArray]:
        """The same by the outcome alone."""
        return self._bands()

    @abstractmethod
    def _rows(self, repeat: int) -> pd.DataFrame:
        """Each sample's outcome and prediction in one repeat."""

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """This outcome's keys in the JSON."""

    def _files(self) -> dict[str, pd.DataFrame]:
        """This outcome's other tables in a folder of results, by file name."""
        return {}

    def _all_rows(self) -> pd.DataFrame:
        """The one set of predictions behind every figure: a row for each sample in each repeat."""
        table = pd.concat(map(self._rows, range(n := len(self._repeats))), ignore_index=True)
        table.insert(0, "sample", np.tile(self.samples, n), allow_duplicates=True)
        if self._assessment.batches is not None:
            table.insert(table.shape[1], "batch", np.tile(self._batches, n), allow_duplicates=True)
        if (folds := self._assessment.folds) is not None:
            table.insert(table.shape[1], "fold", folds.ravel(), allow_duplicates=True)
        if n > 1:
            table.insert(
                table.shape[1], "repeat", np.indices(self._repeats.shape[:2])[0].ravel(), True
            )
        return table

    @property
    def _batches(self) -> NDArray:
        """The name of each sample's batch."""
        batches = self._assessment.batches
        return np.full(len(self._outcome), "all") if batches is None else batches.names

    @property
    def _batch_rows(self) -> list[NDArray]:
        return [self._batches == name for name in pd.unique(self._batches)]

    @property
    def _shows_panel(self) -> bool:
        """Without signal, a panel is no finding."""
        selects = as_panel(self.model) is not None and len(self.model.selected_) > 0
        return selects and self.has_signal is not False

    @cached_property
    def _feature_table(self) -> FeatureTable | None:
        if self._data is not None and not as_model(self.model).traits.sequences:
            with suppress(InputError):  # The features may be text, or the samples too few.
                return tabulate_features(self._data, self._positive)
        return None

    def _cohort_table(self) -> pd.DataFrame:
        sizes = {f"samples for ± {each}": self.cohort_size(each) for each in (0.1, 0.05, 0.02)}
        return pd.DataFrame(sizes).rename(_heading).reset_index(names="score")

    @property
    def _fit(self) -> Fit:
        return as_model(self.model).fitted

    @property
    def _design_notes(self) -> list[str]:
        return self._assessment.design.describe(self._assessment.transform)

    @property
    def _repeats(self) -> NDArray:
        """The model's predictions in each repeat."""
        return self._assessment.predictions[MODEL]

    @property
    def _held_out(self) -> NDArray:
        """Each sample's mean over repeats. It is never scored, for it would flatter the model."""
        return self._repeats.mean(axis=0)

    @cached_property
    def _plain_estimates(self) -> dict[str, Estimate]:
        return averaged([self._estimate(r) for r in range(len(self._repeats))], self._pooled())

    @cached_property
    def _estimates(self) -> dict[str, Estimate]:
        added, estimates = (
            self._assessment.added_value,
            self._assessment.widened(self._plain_estimates),
        )
        return estimates | ({} if added is None else {"added_value": added})

    def _pooled(self) -> dict[str, Estimate]:
        """The scores that are counted over all repeats together."""
        return {}

    def _estimate(self, repeat: int) -> dict[str, Estimate]:
        return self._assessment.estimates(repeat)

    def _scores_in(self, rows: NDArray) -> dict[str, float]:
        scores = pd.DataFrame(map(self._outcome.take(rows).scores, self._repeats[:, rows])).mean()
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
            "Scores by batch": self.by_batch,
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
            *(() if self.learning_curve is None else self.learning_curve.summary().notes),
            *self._design_notes,
            *self._assessment.notes,
            verdicts.on_intervals(self._assessment),
        ]


def averaged(
    repeats: list[dict[str, Estimate]], pooled: Mapping[str, Estimate]
) -> dict[str, Estimate]:
    """Means over repeats. A `pooled` value stands, so that a rate agrees with its counts."""
    means = {n: Estimate(*np.mean([each[n] for each in repeats], 0).tolist()) for n in repeats[0]}
    return {n: mean._replace(value=pooled.get(n, mean).value) for n, mean in means.items()}


def against_labels(scores: Mapping[str, float]) -> str:
    """Scores of new samples, as a sentence."""
    listed = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items())
    return f"Against the labels: {listed}."


def _heading(score: str) -> str:
    return _HEADINGS.get(score, score.replace("_", " "))


def _short(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= abs(value) < 100 else number_text(value)
