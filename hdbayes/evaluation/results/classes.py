"""The results for classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results.base import Validation, against_labels
from hdbayes.models.refitting import UNCORRECTED
from hdbayes.outcomes import Classes
from hdbayes.outcomes.scores import calibration_table, log_losses

FREQUENCIES = Classes.baseline_name
_CONFIDENT = 0.8


class ClassifierValidation(Validation):
    """The result of `cross_validate` for a classifier.

    Attributes
    ----------
    classes : ndarray
    uncorrected : estimator or None
        The uncorrected model, fitted to all samples.
    """

    _template, _scores_by_size = "classes.html", ("log_loss", "error", "expected_error")

    def __init__(
        self, assessment: Assessment, samples: NDArray, model: Any, rivals: Mapping[str, Any]
    ) -> None:
        super().__init__(assessment, samples, model, rivals)
        self.classes, self.uncorrected = self._outcome.classes, rivals.get(UNCORRECTED)

    @property
    def probabilities(self) -> NDArray:
        """Held-out probabilities, a row a sample; their mean, if there were repeats."""
        return self._held_out

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        table = super().comparison
        # A constant guess ranks nothing; pooled over folds its AUC would only show their make-up.
        table.loc[FREQUENCIES, "auc"] = 0.5
        return table

    @property
    def calibration(self) -> pd.DataFrame:
        """How often probabilities of each size came true, for each predictor."""
        tables = {
            name: calibration_table(predictions.mean(axis=0), self._outcome.codes)
            for name, predictions in self._assessment.predictions.items()
        }
        return pd.concat(tables, names=["predictor", None]).reset_index(0).reset_index(drop=True)

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of samples, by true class (rows) and predicted class (columns)."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self._outcome.codes, self.probabilities.argmax(axis=1)), 1)
        return pd.DataFrame(counts, pd.Index(self.classes, name="true"), self.classes)

    @property
    def doubtful(self) -> pd.DataFrame:
        """The samples whose own class got a probability under 0.8, worst first."""
        probabilities = self.probabilities
        own = probabilities[np.arange(len(probabilities)), self._outcome.codes]
        table = pd.DataFrame(
            {
                "sample": self.samples,
                "class": self._outcome.y,
                "probability of class": own,
                "predicted": self.classes[probabilities.argmax(axis=1)],
                "probability of prediction": probabilities.max(axis=1),
            }
        )
        return table.iloc[np.argsort(own, kind="stable")[: np.sum(own < _CONFIDENT)]]

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule
    ) -> tuple[pd.DataFrame, str | None]:
        calls = rule.apply(model, prepared, samples)
        if y is None:
            return calls.table(samples), None
        codes = pd.Index(model.classes_.astype(str)).get_indexer(y)
        if not (known := codes >= 0).all():
            warn(
                f"The model has no class {listing(np.unique(y[~known]))}, so those are not scored."
            )
        if not known.any():
            return calls.table(samples), None
        probabilities, called, codes = calls.probabilities[known], calls.called[known], codes[known]
        made = np.flatnonzero(called < len(model.classes_))
        scores = {"log_loss": log_losses(probabilities, codes).mean()}
        if len(made):
            error, sureness = (
                np.mean(called[made] != codes[made]),
                probabilities[made, called[made]],
            )
            scores = {"error": error, "expected_error": 1 - sureness.mean(), **scores}
        withheld = (
            f" No call was made for {len(codes) - len(made):,} of "
            f"{counted(len(codes), 'sample')}; the errors are those of the calls that were made."
        )
        return calls.table(samples), against_labels(scores) + withheld * (len(made) < len(codes))

    def _remarks(self) -> list[str]:
        scores = self.scores
        return [
            f"The model expects to be wrong on {scores['expected_error']:.1%} of samples, and is "
            f"wrong on {scores['error']:.1%}."
        ]

    def _short_calibration(self) -> pd.DataFrame:
        table = self.calibration.drop(columns=["low", "high"])
        return table[table["predictor"].isin([MODEL, UNCORRECTED, FREQUENCIES])]

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        return {"Calibration": self._short_calibration()}

    def _headline(self) -> dict[str, str]:
        scores = self.scores
        return {
            "error": f"{scores['error']:.1%}",
            "error that it expects": f"{scores['expected_error']:.1%}",
            "log loss": f"{scores['log_loss']:.3f}",
            "AUC": f"{scores['auc']:.3f}",
        }

    def _document(self) -> dict[str, Any]:
        return {
            "classes": self.classes,
            "labels": self._outcome.y,
            "probabilities": self.probabilities,
            "calibration": self.calibration,
        }

    def _files(self) -> dict[str, pd.DataFrame]:
        held_out = pd.DataFrame(self.probabilities, columns=self.classes)
        held_out.insert(0, "class", self._outcome.y, allow_duplicates=True)
        held_out.insert(0, "sample", self.samples, allow_duplicates=True)
        return {"predictions": held_out, "calibration": self.calibration}
