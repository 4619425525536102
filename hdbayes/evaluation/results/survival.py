"""The results for a time to an event."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results.base import Headline, Validation, against_labels
from hdbayes.outcomes import Survival
from hdbayes.outcomes.survival_scores import kaplan_meier

_RISK_GROUPS = ("low", "middle", "high")


class SurvivalValidation(Validation):
    """The result of `cross_validate` or `validate` for a survival model."""

    _main_scores = ("log_likelihood", "concordance", "integrated_brier")

    @property
    def risk(self) -> NDArray:
        """Each sample's held-out log relative hazard."""
        return self._held_out[:, 0]

    @property
    def survival(self) -> pd.DataFrame:
        """Each sample's held-out survival curve, with a column for each time."""
        return pd.DataFrame(self._held_out[:, 2:], self.samples, self._outcome.grid)

    @property
    def brier_by_time(self) -> pd.DataFrame:
        """The Brier score at each time, of the model and of the baseline."""
        baseline = self._assessment.predictions[self._outcome.baseline_name].mean(axis=0)
        curves = {"brier": self._held_out, "baseline": baseline}
        scores = {name: self._outcome.brier_by_time(each) for name, each in curves.items()}
        return pd.DataFrame({"time": self._outcome.grid} | scores)

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule, times: Data
    ) -> tuple[pd.DataFrame, str | None]:
        rule.refuse()
        model.check_batch(prepared, samples)
        risk, times = model.predict(prepared), model.report_times() if times is None else times
        table = pd.DataFrame({"risk": risk, "relative hazard": np.exp(risk)})
        table[[f"survival at {time:g}" for time in times]] = model.predict_survival(prepared, times)
        if y is None or not y["event"].any():
            return table, None
        outcome = Survival.of_new(y, len(samples), model)
        return table, against_labels(outcome.scores(outcome.predicted_by(model, prepared)))

    def _risk_groups(self) -> dict[str, NDArray]:
        """The rows in each third of the held-out risk; in another cohort, by training's thirds."""
        promise = self._fit.promise if self._assessment.external else None
        frozen = None if promise is None else promise.risk_cuts
        third = np.searchsorted(
            np.quantile(self.risk, [1 / 3, 2 / 3]) if frozen is None else frozen, self.risk
        )
        return {name: third == i for i, name in enumerate(_RISK_GROUPS) if (third == i).any()}

    def _bands(self) -> dict[str, NDArray]:
        order = np.argsort(self.risk, kind="stable")
        return {f"{name} risk": order[rows[order]] for name, rows in self._risk_groups().items()}

    def _risk_table(self) -> pd.DataFrame:
        grid, rows = self._outcome.grid, []
        middle = np.abs(grid - np.median(self._outcome.time)).argmin()
        for name, members in self._risk_groups().items():
            group = self._outcome.take(members)
            observed = kaplan_meier(group.time, group.event, grid[[middle]])[0]
            predicted = self._held_out[members, 2 + middle].mean()
            rows.append((name, len(group), int(group.event.sum()), predicted, observed))
        at = f"at {grid[middle]:.3g}"
        columns = ["risk", "samples", "events", f"predicted survival {at}", f"observed {at}"]
        return pd.DataFrame(rows, columns=columns)

    def _worst(self, count: int) -> pd.DataFrame:
        found = self._assessment
        model, plain = (found.predictions[name] for name in (MODEL, self._outcome.baseline_name))
        order = np.argsort(found.losses(plain) - found.losses(model), kind="stable")
        return self._files()["predictions"].iloc[order[:count]]

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        return {"Thirds of held-out risk": self._risk_table()}

    def _headlines(self) -> list[Headline]:
        names = ("concordance", "integrated_brier", "calibration_slope")
        return [self._headline(name) for name in names]

    def _remarks(self) -> list[str]:
        return [
            "Of two samples, the one with the higher predicted risk has the event first in "
            f"{self._headline('concordance', percent=True)} of pairs; chance gives 50%."
        ]

    def _document(self) -> dict[str, Any]:
        return {
            "time": self._outcome.time,
            "event": self._outcome.event,
            "risk": self.risk,
            "brier_by_time": self.brier_by_time,
        }

    def _files(self) -> dict[str, pd.DataFrame]:
        outcome = {"time": self._outcome.time, "event": self._outcome.event.astype(int)}
        curves = self.survival.rename(columns="{:.6g}".format).reset_index(names="sample")
        return {
            "predictions": pd.DataFrame({"sample": self.samples, **outcome, "risk": self.risk}),
            "survival": curves,
            "brier-by-time": self.brier_by_time,
            "risk-groups": self._risk_table(),
        }
