"""The results for a number."""

from typing import Any

import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results.base import Validation, against_labels
from hdbayes.models.protocol import check_batch
from hdbayes.outcomes import Continuous

_COLUMNS = ["prediction", "lower", "upper"]


class RegressorValidation(Validation):
    """The result of `cross_validate` for a regressor."""

    _template, _scores_by_size = "continuous.html", ("log_predictive_density", "rmse", "coverage")

    @property
    def predictions(self) -> pd.DataFrame:
        """Each sample's response, held-out prediction and 95% interval."""
        table = pd.DataFrame(self._held_out[:, :3], pd.Index(self.samples, name="sample"), _COLUMNS)
        table.insert(0, "observed", self._outcome.y)
        return table

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule
    ) -> tuple[pd.DataFrame, str | None]:
        if any(part is not None for part in rule):
            raise InputError("--priors, --loss and --no-call-below are for classifiers.")
        check_batch(model, prepared, samples)
        if y is None:
            columns = [model.predict(prepared), *model.predict_interval(prepared).T]
            return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))), None
        outcome = Continuous.of(y, len(samples))
        predicted = outcome.predicted_by(model, prepared)
        table = pd.DataFrame(predicted[:, :3], columns=_COLUMNS)
        return table, against_labels(outcome.scores(predicted))

    def _headline(self) -> dict[str, str]:
        scores = self.scores
        return {
            "RMSE": f"{scores['rmse']:.4g}",
            "log predictive density": f"{scores['log_predictive_density']:.3f}",
            "inside 95% intervals": f"{scores['coverage']:.1%}",
        }

    def _worst(self, count: int) -> pd.DataFrame:
        table = self.predictions.reset_index()
        return table.loc[(table["observed"] - table["prediction"]).abs().nlargest(count).index]

    def _document(self) -> dict[str, Any]:
        mean, intervals = self._held_out[:, 0], self._held_out[:, 1:3]
        return {"observed": self._outcome.y, "predictions": mean, "intervals": intervals}

    def _files(self) -> dict[str, pd.DataFrame]:
        return {"predictions": self.predictions.reset_index()}
