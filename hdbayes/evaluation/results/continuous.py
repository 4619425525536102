"""The results for a number."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results.base import Headline, Validation, against_labels
from hdbayes.outcomes import Continuous

_COLUMNS = ["prediction", "lower", "upper"]


class RegressorValidation(Validation):
    """The result of `cross_validate` or `validate` for a regressor."""

    _main_scores = ("log_predictive_density", "rmse", "coverage")

    @property
    def predictions(self) -> pd.DataFrame:
        """Each sample's response, held-out prediction and 95% interval; means, over repeats."""
        table = pd.DataFrame(self._held_out[:, :3], pd.Index(self.samples, name="sample"), _COLUMNS)
        table.insert(0, "observed", self._outcome.y)
        return table

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule, times: Data
    ) -> tuple[pd.DataFrame, str | None]:
        rule.refuse()
        if y is None:
            columns = [model.predict(prepared), *model.predict_interval(prepared).T]
            return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))), None
        outcome = Continuous.of(y, len(samples))
        predicted = outcome.predicted_by(model, prepared)
        table = pd.DataFrame(predicted[:, :3], columns=_COLUMNS)
        return table, against_labels(outcome.scores(predicted))

    def _headlines(self) -> list[Headline]:
        covered = self._headline("coverage", "inside their 95% intervals", percent=True)
        return [self._headline("rmse"), covered, self._headline("calibration_slope")]

    def _remarks(self) -> list[str]:
        plain = self.comparison.loc[self._assessment.baseline_name, "rmse"]
        return [
            f"The root mean square error is {self._headline('rmse')}, against {plain:.3g} without "
            f"the model. The 95% intervals hold {self._headline('coverage', percent=True)} of the "
            "responses."
        ]

    def _bands(self) -> dict[str, NDArray]:
        thirds = np.array_split(np.argsort(self._outcome.y, kind="stable"), 3)
        names = ("lowest third", "middle third", "highest third")
        return {name: rows for name, rows in zip(names, thirds, strict=True) if len(rows)}

    def _worst(self, count: int) -> pd.DataFrame:
        table = self.predictions.reset_index()
        return table.loc[(table["observed"] - table["prediction"]).abs().nlargest(count).index]

    def _document(self) -> dict[str, Any]:
        mean, intervals = self._held_out[:, 0], self._held_out[:, 1:3]
        return {"observed": self._outcome.y, "predictions": mean, "intervals": intervals}

    def _rows(self, repeat: int) -> pd.DataFrame:
        values = np.column_stack([self._outcome.y, self._repeats[repeat, :, :3]])
        return pd.DataFrame(values, columns=["observed", *_COLUMNS])
