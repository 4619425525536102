"""What the results of all outcomes share. The private hooks serve the report and the exports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.uncertainty import standard_error
from hdbayes.models.protocol import panel_table

_HEADINGS = {"auc": "AUC", "brier": "Brier", "rmse": "RMSE", "coverage": "95% coverage"}


class Validation(ABC):
    """Held-out predictions of a model and its baselines. Print it for a summary.

    Attributes
    ----------
    samples : ndarray
        The samples' ids: a data frame's index, or row numbers.
    model : estimator or None
        The model refitted to all samples, at the suggested size if several were compared.
    """

    _template: ClassVar[str]  # the report's part on how well the model predicts
    _scores_by_size: ClassVar[tuple[str, ...]]  # the mean loss's own score comes first

    def __init__(
        self, assessment: Assessment, samples: NDArray, model: Any, rivals: Mapping[str, Any]
    ) -> None:
        self.samples, self.model = samples, model
        self._assessment, self._rivals = assessment, rivals
        self._outcome: Any = assessment.outcome

    @property
    def scores(self) -> dict[str, float]:
        """The model's scores, pooled over held-out samples and averaged over repeats."""
        return self._assessment.scores(self._assessment.predictions[MODEL])

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        return self._assessment.comparison

    @property
    def has_signal(self) -> bool:
        """Whether the model beats a guess without features by more than chance would.

        For classes, it must make the held-out labels 100 times as probable, with a group of
        samples counting as one. For a number, its gain must exceed two standard errors.
        """
        return self._assessment.has_signal

    @property
    def scheme(self) -> str:
        """How the samples were divided, in words."""
        return self._assessment.scheme

    @property
    def panel(self) -> pd.DataFrame | None:
        """The refitted model's features, with the share of the folds that picked each."""
        if self.model is None or not self._assessment.panels:
            return None
        picked = [np.isin(self.model.selected_, panel) for panel in self._assessment.panels]
        table = panel_table(self.model)
        table.insert(2, "share of folds", np.mean(picked, axis=0))
        return table

    @property
    def by_k(self) -> pd.DataFrame | None:
        """The scores at each panel size, if several were compared."""
        found, rows = self._assessment, []
        for size, predictions in found.by_size.items():
            scores, losses = found.scores(predictions), found.losses(predictions)
            first, *rest = ((_heading(name), scores[name]) for name in self._scores_by_size)
            error = "standard error", standard_error(losses, found.groups)
            rows.append(dict([("k", size), first, error, *rest]))
        return pd.DataFrame(rows) if rows else None

    @property
    def suggested_k(self) -> int | None:
        """The smallest size within one standard error of the best, if several were compared."""
        return self._assessment.suggested_size

    def summary(self) -> Summary:
        """The verdict, and the tables behind it."""
        tables = self._score_tables() | self._other_tables() | {"Panel": self.panel}
        return Summary(self._notes(), {c: t for c, t in tables.items() if t is not None})

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @classmethod
    @abstractmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule
    ) -> tuple[pd.DataFrame, str | None]:
        """The table that ``hdbayes predict`` writes; and, given `y`, a sentence that scores it."""

    @abstractmethod
    def _headline(self) -> dict[str, str]:
        """The few scores at the top of the report."""

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """This outcome's keys in the JSON."""

    @abstractmethod
    def _files(self) -> dict[str, pd.DataFrame]:
        """This outcome's tables in a folder of results, by file name."""

    @property
    def _held_out(self) -> NDArray:
        """The model's predictions, averaged over repeats."""
        return self._assessment.predictions[MODEL].mean(axis=0)

    def _remarks(self) -> list[str]:
        """Sentences that follow the verdict."""
        return []

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _score_table(self) -> pd.DataFrame:
        return self.comparison.rename(columns=_heading).reset_index(names="predictor")

    def _score_tables(self) -> dict[str, pd.DataFrame]:
        by_size = {} if self.by_k is None else {"Scores by panel size": self.by_k}
        return {f"Scores by {self.scheme}": self._score_table(), **by_size}

    def _notes(self) -> list[str]:
        baseline = self._outcome.baseline_name
        gain, error = self._assessment.gain_over(baseline)
        verdict = "The features carry signal" if self.has_signal else "There is no signal to trust"
        doubt = "." if self.has_signal or gain <= 0 else ", which chance could explain."
        notes = [
            f"{verdict}: the {self._outcome.loss_name} is {abs(gain):.3f} "
            f"{'better' if gain > 0 else 'worse'} than that of the {baseline} (standard error "
            f"{error:.3f}){doubt}",
            *self._remarks(),
        ]
        if self.suggested_k is not None:
            notes.append(
                f"The smallest panel that is about as good as the best has k = {self.suggested_k}. "
                "The scores of this model are nested: each fold chose its own k."
            )
        return notes


def against_labels(scores: Mapping[str, float]) -> str:
    """Scores of new samples, as a sentence."""
    listed = ", ".join(f"{name.replace('_', ' ')} {value:.3f}" for name, value in scores.items())
    return f"Against the labels: {listed}."


def _heading(score: str) -> str:
    return _HEADINGS.get(score, score.replace("_", " "))
