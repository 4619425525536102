"""The results for a time to an event."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.summary import time_text
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results.base import Headline, Validation, against_labels
from hdbayes.outcomes import Survival
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.risk_sets import number_at_risk
from hdbayes.outcomes.survival_scores import auc_by_time, cox_slope, log_rank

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
        """Each sample's held-out chance of not having had the event, with a column a time."""
        return pd.DataFrame(self._held_out[:, 2:], self.samples, self._outcome.grid)

    @property
    def brier_by_time(self) -> pd.DataFrame:
        """The Brier score at each time, of the model and of the baseline."""
        curves = {"brier": MODEL, "baseline": self._outcome.baseline_name}
        scores = {
            name: np.mean([*map(self._outcome.brier_by_time, self._assessment.predictions[key])], 0)
            for name, key in curves.items()
        }
        return pd.DataFrame({"time": self._outcome.grid} | scores)

    @cached_property
    def auc_by_time(self) -> pd.DataFrame:
        """How well the risk tells those who have had the event by each time from all the rest."""
        times = self._round_times(10)[1:]
        areas = [
            auc_by_time(own.time, own.event, own.ended, risk, times)
            for rows, own in zip(
                self._batch_rows, map(self._outcome.take, self._batch_rows), strict=True
            )
            for risk in self._repeats[:, rows, 0]
        ]
        return pd.DataFrame({"time": times, "auc": pd.DataFrame(areas).mean()})

    @property
    def at_risk(self) -> pd.DataFrame:
        """The samples of each risk group (columns) that are still followed at some round times."""
        times, groups = self._round_times(5), self._risk_groups()
        counts = {n: number_at_risk(self._outcome.time[rows], times) for n, rows in groups.items()}
        return pd.DataFrame(counts, pd.Index(times, name="time"))

    @property
    def log_rank(self) -> dict[str, float] | None:
        """The test between the risk groups: ``chi_square``, ``df`` and ``p``.

        Folds can double the statistic's variance, so ``p_for_folds`` is that of half of it.
        """
        outcome, members = self._outcome, np.column_stack([*self._risk_groups().values()])
        if members.shape[1] < 2:
            return None
        statistic, df = log_rank(outcome.time, outcome.event, members, self._assessment.groups)
        test = {"chi_square": statistic, "df": df, "p": float(stats.chi2.sf(statistic, df))}
        if self.folds is not None:
            test["p_for_folds"] = float(stats.chi2.sf(statistic / 2, df))
        return test if df else None

    @property
    def hazard_ratios(self) -> dict[str, Estimate]:
        """Of each risk group against the lowest, with its 95% interval."""
        _, *others = groups = self._risk_groups()
        outcome, slopes = self._outcome, {}
        for name in others:
            design = 1.0 * np.column_stack([groups[n] for n in sorted(others, key=name.__eq__)])
            slopes[name] = cox_slope(outcome.time, outcome.event, design, self._assessment.groups)
        return {
            name: each.mapped(np.exp) for name, each in self._assessment.widened(slopes).items()
        }

    @classmethod
    def _predict(
        cls, model: Any, prepared: Data, samples: NDArray, y: Data, rule: DecisionRule, times: Data
    ) -> tuple[pd.DataFrame, str | None]:
        rule.refuse()
        risk, times = model.predict(prepared), model.report_times() if times is None else times
        table = pd.DataFrame({"risk": risk, "relative hazard": np.exp(risk)})
        if model.baseline_.spared is None:
            table[[f"survival at {t:g}" for t in times]] = model.predict_survival(prepared, times)
        else:  # One minus survival would overstate the risk of an event that another can forestall.
            table[[f"incidence by {t:g}" for t in times]] = model.predict_incidence(prepared, times)
        if y is None or not y["event"].any():
            return table, None
        outcome = Survival.of_new(y, len(samples), model)
        return table, against_labels(outcome.scores(outcome.predicted_by(model, prepared)))

    def _risk_groups(self) -> dict[str, NDArray]:
        """The rows in each third of the held-out risk; in another cohort, by training's thirds.

        Each batch has its own thirds, or the groups would show how the batches differ.
        """
        promise = self._fit.promise if self._assessment.external else None
        frozen = None if promise is None else promise.risk_cuts
        third = np.zeros(len(risk := self.risk), int)
        for rows in self._batch_rows:
            cuts = np.quantile(risk[rows], [1 / 3, 2 / 3]) if frozen is None else frozen
            third[rows] = np.searchsorted(cuts, risk[rows])
        return {name: third == i for i, name in enumerate(_RISK_GROUPS) if (third == i).any()}

    def _bands(self) -> dict[str, NDArray]:
        order = np.argsort(self.risk, kind="stable")
        return {f"{name} risk": order[rows[order]] for name, rows in self._risk_groups().items()}

    def _mix(self) -> dict[str, NDArray]:
        event, ended = self._outcome.event, self._outcome.ended
        kinds = {"event": event, "competing event": ended & ~event, "censored": ~ended}
        return {name: np.flatnonzero(rows) for name, rows in kinds.items() if rows.any()}

    def _round_times(self, most: int) -> NDArray:
        """0, and up to so many multiples of a round step that the curves reach."""
        end = self._outcome.grid[-1]
        steps = 10 ** np.floor(np.log10(end / (most + 1))) * np.array([1, 2, 2.5, 5, 10, 20])
        step = steps[end / steps < most + 1][0]
        return step * np.arange(end // step + 1)

    def _risk_table(self) -> pd.DataFrame:
        outcome, times, ratios, rows = self._outcome, self._round_times(5), self.hazard_ratios, []
        middle, is_plain = times[len(times) // 2], outcome.competing is None
        for name, members in self._risk_groups().items():
            group = outcome.take(members)
            predicted = 1 - np.interp(
                middle, outcome.grid, self._held_out[members, 2:].mean(axis=0)
            )
            shares = np.array([predicted, group.incidence(np.array([middle]))[0]])
            ratio = str(Headline("", ratios.get(name, Estimate(1.0))))
            rows.append(
                (name, len(group), group.event.sum(), ratio, *(1 - shares if is_plain else shares))
            )
        what, at = "survival" if is_plain else "incidence", f"at {time_text(middle)}"
        columns = ["risk", "samples", "events", "hazard ratio", f"predicted {what} {at}"]
        return pd.DataFrame(rows, columns=[*columns, f"observed {at}"])

    def _worst(self, count: int) -> pd.DataFrame:
        found = self._assessment
        model, plain = (found.predictions[name] for name in (MODEL, self._outcome.baseline_name))
        order = np.argsort(found.losses(plain) - found.losses(model), kind="stable")
        table = self._rows(0).assign(risk=self.risk).set_axis(self.samples)
        worst = table.reset_index(names="sample").iloc[order[:count]]
        return worst.assign(time=worst["time"].map(time_text))

    def _other_tables(self) -> dict[str, pd.DataFrame]:
        times = self.auc_by_time.rename(columns={"auc": "AUC"})
        times["time"] = times["time"].map(time_text)
        return {"Thirds of held-out risk": self._risk_table(), "AUC over time": times}

    def _headlines(self) -> list[Headline]:
        names = ("concordance", "integrated_brier", "calibration_slope")
        return [self._headline(name) for name in names]

    def _remarks(self) -> list[str]:
        said = [
            "Of two samples, the one with the higher predicted risk has the event first in "
            f"{self._headline('concordance', percent=True)} of pairs; chance gives 50%."
        ]
        if test := self.log_rank:
            folds = ", and {p_for_folds:.2g} allowing for cross-validation" * (
                "p_for_folds" in test
            )
            text = "chi-square {chi_square:.1f} on {df} degrees of freedom: p = {p:.2g}" + folds
            said.append(f"Between the risk groups, the log-rank test gives {text.format(**test)}.")
        if self._assessment.batches is not None:
            said.append("The risk groups and the AUC over time compare samples within batches.")
        if self._outcome.competing is not None:
            said.append(
                "Hazards are cause-specific, with the competing events censored. Curves are "
                "cumulative incidences, which allow for them."
            )
        return [*said, f"Times are in {self._outcome.unit}."]

    def _document(self) -> dict[str, Any]:
        return {
            "time": self._outcome.time,
            "event": self._outcome.event,
            "risk": self.risk,
            "brier_by_time": self.brier_by_time,
            "auc_by_time": self.auc_by_time,
            "at_risk": self.at_risk.reset_index(),
            "log_rank": self.log_rank,
            "hazard_ratios": {name: each._asdict() for name, each in self.hazard_ratios.items()},
            "time_unit": self._outcome.unit,
        }

    def _rows(self, repeat: int) -> pd.DataFrame:
        table = pd.DataFrame(self._outcome.y[["time", "event"]]).astype({"event": int})
        table["risk"] = self._repeats[repeat, :, 0]
        table["risk group"] = np.select([*(groups := self._risk_groups()).values()], [*groups], "")
        if self._outcome.competing is not None:
            table.insert(2, "competing", self._outcome.competing.astype(int))
        return table

    def _files(self) -> dict[str, pd.DataFrame]:
        curves = self.survival.rename(columns="{:.6g}".format).reset_index(names="sample")
        return {
            "survival": curves,
            "brier-by-time": self.brier_by_time,
            "auc-by-time": self.auc_by_time,
            "at-risk": self.at_risk.reset_index(),
            "risk-groups": self._risk_table(),
        }
