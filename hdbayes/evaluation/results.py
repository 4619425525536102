"""What cross-validation found."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hdbayes.core.summary import Summary
from hdbayes.core.types import NDArray
from hdbayes.evaluation import scores as scoring
from hdbayes.evaluation.screened_folds import MODEL, UNCORRECTED
from hdbayes.evaluation.splits import Plan
from hdbayes.evaluation.uncertainty import (
    SIGNAL_LIKELIHOOD_RATIO,
    SIGNAL_STANDARD_ERRORS,
    smallest_adequate,
    standard_error,
)

FREQUENCIES, TRAINING_MEAN = "class frequencies", "training mean"

_HEADINGS = {"auc": "AUC", "brier": "Brier", "rmse": "RMSE", "coverage": "95% coverage"}
_CONFIDENT = 0.8


class Validation(ABC):
    """Held-out predictions of a model and its baselines. Print it for a summary.

    Attributes
    ----------
    samples : ndarray
        The samples' ids: a data frame's index, or row numbers.
    model : estimator or None
        The model refitted to all samples, at the suggested size if several were compared.
    """

    _baseline: ClassVar[str]
    _loss_name: ClassVar[str]

    def __init__(self, samples: NDArray, y: NDArray, plan: Plan, held_out: dict[str, NDArray]):
        self.samples = samples
        self.model: Any = None
        self._y, self._plan, self._held_out = y, plan, held_out

    @property
    def scores(self) -> dict[str, float]:
        """The model's scores, pooled over held-out samples and averaged over repeats."""
        return self._mean_scores(self._held_out[MODEL])

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        rows = {name: self._mean_scores(held_out) for name, held_out in self._held_out.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    @abstractmethod
    def has_signal(self) -> bool:
        """Whether the model beats a guess without features by more than chance would."""

    @property
    def scheme(self) -> str:
        """How the samples were divided, in words."""
        return self._plan.describe(stratified=self._baseline == FREQUENCIES)

    def summary(self) -> Summary:
        """The verdict, and the tables behind it."""
        return Summary(self._notes(), self._tables())

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @abstractmethod
    def _score(self, held_out: NDArray) -> dict[str, float]: ...

    @abstractmethod
    def _loss(self, held_out: NDArray) -> NDArray: ...

    def _mean_scores(self, held_out: NDArray) -> dict[str, float]:
        repeats = [self._score(repeat) for repeat in held_out]
        return {name: float(np.mean([scores[name] for scores in repeats])) for name in repeats[0]}

    def _mean_loss(self, held_out: NDArray) -> NDArray:
        return np.mean([self._loss(repeat) for repeat in held_out], axis=0)

    def _gain(self) -> tuple[float, float]:
        ours, theirs = (self._mean_loss(self._held_out[name]) for name in (MODEL, self._baseline))
        return float(np.mean(theirs - ours)), standard_error(theirs - ours, self._plan.groups)

    def _notes(self) -> list[str]:
        gain, error = self._gain()
        verdict = "The features carry signal" if self.has_signal else "There is no signal to trust"
        note = (
            f"{verdict}: the {self._loss_name} is {abs(gain):.3f} "
            f"{'better' if gain > 0 else 'worse'} than that of the {self._baseline} (standard "
            f"error {error:.3f})"
        )
        return [note + ("." if self.has_signal or gain <= 0 else ", which chance could explain.")]

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.comparison.rename(columns=lambda c: _HEADINGS.get(c, c.replace("_", " ")))
        return {f"Scores by {self.scheme}": table.reset_index(names="predictor")}


class RegressorValidation(Validation):
    """The result of `cross_validate` for a regressor."""

    _baseline, _loss_name = TRAINING_MEAN, "log predictive density"

    @property
    def has_signal(self) -> bool:
        """Whether the model beats the training mean by over two standard errors."""
        gain, error = self._gain()
        return gain > SIGNAL_STANDARD_ERRORS * error

    @property
    def predictions(self) -> pd.DataFrame:
        """Each sample's response, held-out prediction and 95% interval."""
        mean, lower, upper, _ = self._held_out[MODEL].mean(axis=0).T
        columns = {"observed": self._y, "prediction": mean, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(self.samples, name="sample"))

    def _score(self, held_out: NDArray) -> dict[str, float]:
        return scoring.regression_scores(self._y, held_out[:, 0], held_out[:, 1:3], held_out[:, 3])

    def _loss(self, held_out: NDArray) -> NDArray:
        return -held_out[:, 3]


class ClassifierValidation(Validation):
    """The result of `cross_validate` for a classifier.

    Attributes
    ----------
    classes : ndarray
    uncorrected : estimator or None
        The uncorrected model, fitted to all samples.
    """

    _baseline, _loss_name = FREQUENCIES, "log loss"

    def __init__(
        self,
        samples: NDArray,
        y: NDArray,
        plan: Plan,
        held_out: dict[str, NDArray],
        classes: NDArray,
    ):
        super().__init__(samples, y, plan, held_out)
        self.classes = classes
        self.uncorrected: Any = None
        self._panels: list[NDArray] = []
        self._by_k: dict[int, NDArray] = {}

    @property
    def has_signal(self) -> bool:
        """Whether the held-out labels are 100 times as probable as by the class frequencies.

        A group of samples counts as one.
        """
        groups = self._plan.groups
        n_independent = len(self._y) if groups is None else len(np.unique(groups))
        return bool(self._gain()[0] * n_independent > np.log(SIGNAL_LIKELIHOOD_RATIO))

    @property
    def probabilities(self) -> NDArray:
        """Held-out probabilities, a row a sample; their mean, if there were repeats."""
        return self._held_out[MODEL].mean(axis=0)

    @property
    def calibration(self) -> pd.DataFrame:
        """How often probabilities of each size came true, for each predictor."""
        tables = {
            name: scoring.calibration_table(held_out.mean(axis=0), self._y)
            for name, held_out in self._held_out.items()
        }
        return pd.concat(tables, names=["predictor", None]).reset_index(0).reset_index(drop=True)

    @property
    def confusion(self) -> pd.DataFrame:
        """Counts of samples, by true class (rows) and predicted class (columns)."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self._y, self.probabilities.argmax(axis=1)), 1)
        return pd.DataFrame(counts, pd.Index(self.classes, name="true"), self.classes)

    @property
    def doubtful(self) -> pd.DataFrame:
        """The samples whose own class got a probability under 0.8, worst first."""
        probabilities = self.probabilities
        own = probabilities[np.arange(len(self._y)), self._y]
        table = pd.DataFrame(
            {
                "sample": self.samples,
                "class": self.classes[self._y],
                "probability of class": own,
                "predicted": self.classes[probabilities.argmax(axis=1)],
                "probability of prediction": probabilities.max(axis=1),
            }
        )
        return table.iloc[np.argsort(own, kind="stable")[: np.sum(own < _CONFIDENT)]]

    @property
    def panel(self) -> pd.DataFrame | None:
        """The refitted model's features: direction, class means, and the folds that picked each."""
        if self.model is None or not self._panels:
            return None
        table = self.model.summary().tables["Panel"].copy()
        picked = np.mean([np.isin(self.model.selected_, panel) for panel in self._panels], axis=0)
        table.insert(2, "share of folds", picked)
        return table

    @property
    def by_k(self) -> pd.DataFrame | None:
        """The scores at each panel size, if several were compared."""
        rows = []
        for size, held_out in self._by_k.items():
            scores = self._mean_scores(held_out)
            error = standard_error(self._mean_loss(held_out), self._plan.groups)
            rows.append(
                [size, scores["log_loss"], error, scores["error"], scores["expected_error"]]
            )
        columns = ["k", "log loss", "standard error", "error", "expected error"]
        return pd.DataFrame(rows, columns=columns) if rows else None

    @property
    def suggested_k(self) -> int | None:
        """The smallest size within one standard error of the best, if several were compared."""
        losses = {size: self._mean_loss(held_out) for size, held_out in self._by_k.items()}
        return smallest_adequate(losses, self._plan.groups) if losses else None

    def _score(self, held_out: NDArray) -> dict[str, float]:
        return scoring.classification_scores(held_out, self._y)

    def _loss(self, held_out: NDArray) -> NDArray:
        return scoring.log_losses(held_out, self._y)

    @property
    def comparison(self) -> pd.DataFrame:
        """The scores of the model and of each baseline, a row each."""
        table = super().comparison
        # A constant guess ranks nothing; pooled over folds its AUC would only show their make-up.
        table.loc[FREQUENCIES, "auc"] = 0.5
        return table

    def _notes(self) -> list[str]:
        scores, notes = self.scores, super()._notes()
        notes.append(
            f"The model expects to be wrong on {scores['expected_error']:.1%} of samples, and is "
            f"wrong on {scores['error']:.1%}."
        )
        if self._by_k:
            notes.append(
                f"The smallest panel that is about as good as the best has k = {self.suggested_k}. "
                "The scores of this model are nested: each fold chose its own k."
            )
        return notes

    def _tables(self) -> dict[str, pd.DataFrame]:
        calibration = self.calibration
        shown = calibration[calibration["predictor"].isin([MODEL, UNCORRECTED, FREQUENCIES])]
        tables = {
            "Scores by panel size": self.by_k,
            "Calibration": shown.drop(columns=["low", "high"]),
            "Panel": self.panel,
        }
        return super()._tables() | {k: v for k, v in tables.items() if v is not None}
