"""A time to an event, which may be censored on the right.

A prediction is the log relative hazard, the outcome's log likelihood, and a survival curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.errors import InputError, counted
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.base import SIGNAL_LIKELIHOOD_RATIO, Outcome, is_linear_copy
from hdbayes.outcomes.events import read_events
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.survival_scores import (
    brier_terms,
    concordance,
    concordance_estimate,
    cox_slope,
    integrated_brier_parts,
)

_GRID_POINTS = 40
_LAST_QUANTILE = 0.9  # Later, too few samples are still followed to score a curve.


def survival_array(time: NDArray, event: NDArray) -> NDArray:
    """The structured array that scikit-survival uses, and a `Study` holds."""
    y = np.empty(len(time), [("event", bool), ("time", float)])
    y["event"], y["time"] = event, time
    return y


def read_times(values: Data, name: str = "time", samples: NDArray | None = None) -> NDArray:
    """Times as finite numbers that are not negative, or an error that names the sample."""
    cells = pd.Series(np.asarray(values))
    if cells.dtype.kind in "mMb":
        raise InputError(f"{name!r} must be a number, such as days, but it has type {cells.dtype}.")
    time = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    for bad, problem in [
        (cells.isna().to_numpy(), "missing"),
        (np.isnan(time), "text"),
        (np.isinf(time), "infinite"),
        (time < 0, "negative"),
    ]:
        if bad.any():
            where = f"row {bad.argmax()}" if samples is None else f"sample {samples[bad.argmax()]}"
            raise InputError(
                f"{name!r} is {problem} in {counted(int(bad.sum()), 'sample')}, first in {where} "
                f"({str(cells[bad.argmax()])!r}). A time must be a number of at least 0."
            )
    return time


@dataclass(frozen=True, eq=False)
class Survival(Outcome):
    """Each sample's time and whether it ended in the event; and the times that curves are at."""

    time: NDArray
    event: NDArray
    grid: NDArray

    target, baseline_name, loss_name = "survival", "baseline hazard", "log likelihood"
    ranking_name, flags = "concordance", "--time and --event"

    @classmethod
    def of(cls, y: Data, n_samples: int, *, need_events: bool = True) -> Self:
        time, event = _two_columns(y)
        if len(time) != n_samples:
            raise InputError(
                f"Found inconsistent numbers of samples: X has {n_samples} and y has {len(time)}."
            )
        time, (event, _) = read_times(time), read_events(event)
        if need_events and not event.any():
            raise InputError(
                f"There is no event among the {counted(n_samples, 'sample')}: every time is "
                "censored, so there is nothing to learn. Check the coding of the event."
            )
        if need_events and np.ptp(time) == 0:
            raise InputError(
                f"Every time is {time[0]:g}, in {counted(n_samples, 'sample')}. Check the column."
            )
        end = np.quantile(time, _LAST_QUANTILE) or time.max()
        return cls(time, event, np.linspace(0, end, _GRID_POINTS + 1)[1:])

    @staticmethod
    def describe(y: NDArray) -> str:
        return f"{counted(int(y['event'].sum()), 'event')}, with times up to {y['time'].max():.4g}"

    @property
    def y(self) -> NDArray:
        return survival_array(self.time, self.event)

    @property
    def strata(self) -> NDArray:
        return self.event.astype(np.intp)

    def take(self, rows: NDArray) -> Self:
        return replace(self, time=self.time[rows], event=self.event[rows])

    def predicted_by(self, model: Any, X: Data) -> NDArray:
        likelihood = model.log_predictive_density(X, self.y)
        return np.column_stack([model.predict(X), likelihood, model.predict_survival(X, self.grid)])

    def baseline(self, training: Self) -> NDArray:
        hazard, risk = Baseline.of(training.time, training.event), np.zeros(len(self))
        likelihood = hazard.log_likelihood(self.time, self.event, risk)
        return np.column_stack([risk, likelihood, hazard.survival(risk, self.grid)])

    def losses(self, predictions: NDArray) -> NDArray:
        return -predictions[:, 1]

    def brier_by_time(self, predictions: NDArray) -> NDArray:
        return brier_terms(self.time, self.event, predictions[:, 2:], self.grid).mean(axis=0)

    def scores(self, predictions: NDArray) -> dict[str, float]:
        return {
            "log_likelihood": float(predictions[:, 1].mean()),
            "concordance": concordance(self.time, self.event, predictions[:, 0]),
            "integrated_brier": float(self._integrated_brier(predictions).mean()),
        }

    def estimates(self, predictions: NDArray, groups: NDArray | None) -> dict[str, Estimate]:
        brier = intervals.of_mean(self._integrated_brier(predictions), groups)
        return {
            "log_likelihood": intervals.of_mean(predictions[:, 1], groups),
            "concordance": self.ranking(predictions, groups),
            "integrated_brier": brier.clipped(0, np.inf),
            "calibration_slope": cox_slope(self.time, self.event, predictions[:, 0], groups),
            "calibration_intercept": self._excess_events(predictions[:, 2:], groups),
        }

    def ranking(self, predictions: NDArray, groups: NDArray | None) -> Estimate:
        return concordance_estimate(self.time, self.event, predictions[:, 0], groups)

    def _integrated_brier(self, predictions: NDArray) -> NDArray:
        return integrated_brier_parts(self.time, self.event, predictions[:, 2:], self.grid)

    def _excess_events(self, curves: NDArray, groups: NDArray | None) -> Estimate:
        """The log of the events observed over those expected, up to the end of the curves."""
        times, hazards = np.append(0, self.grid), -np.log(np.maximum(curves, 1e-300))
        reached = zip(self.time, np.insert(hazards, 0, 0, axis=1), strict=True)
        expected = np.array([np.interp(time, times, hazard) for time, hazard in reached])
        observed = self.event & (self.time <= self.grid[-1])
        if not (observed.any() and expected.any()):
            return Estimate()
        influence = observed / observed.sum() - expected / expected.sum()
        return intervals.from_influence(np.log(observed.sum() / expected.sum()), influence, groups)

    def check_folds(self, training_rows: Sequence[NDArray]) -> None:
        if not all(self.event[rows].any() for rows in training_rows):
            raise InputError("One fold holds every event, so these data cannot be cross-validated.")

    def has_signal(self, gain: float, error: float, groups: NDArray | None) -> bool:
        """Whether the outcomes are made 100 times as probable, with a group counting as one sample.

        Groups count in full if they agree, to within their standard error.
        """
        agree = groups is None or gain > intervals.critical_value(groups) * error > 0
        n_independent = len(self) if agree or groups is None else len(np.unique(groups))
        return bool(gain * n_independent > np.log(SIGNAL_LIKELIHOOD_RATIO))

    def as_columns(self) -> NDArray:
        return np.column_stack([pd.Series(self.time).rank(pct=True), self.event])

    def is_copied_by(self, values: NDArray) -> bool:
        return is_linear_copy(values, self.time) or is_linear_copy(values, self.event)


def _two_columns(y: Data) -> tuple[Data, Data]:
    if names := getattr(getattr(y, "dtype", None), "names", None):
        if {"time", "event"} <= set(names):
            return y["time"], y["event"]
        if len(names) == 2 and y.dtype[0].kind == "b":  # scikit-survival's, under any names.
            return y[names[1]], y[names[0]]
    elif {"time", "event"} <= set(y if isinstance(y, dict) else getattr(y, "columns", ())):
        return np.asarray(y["time"]), np.asarray(y["event"])
    if y is None:
        raise InputError("Fitting requires y to be passed, but the target y is None.")
    raise InputError(
        "For survival, y must be a data frame with the columns 'time' and 'event', or a structured "
        "array of the event and the time, as scikit-survival makes."
    )
