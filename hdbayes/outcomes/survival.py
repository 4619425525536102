"""A time to an event, which may be censored on the right.

A prediction is the log relative hazard, the outcome's log likelihood, and a curve: the chance of
not having had the event. A competing event counts as censoring in the hazard, but not in the curve.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.errors import InputError, counted
from hdbayes.core.summary import time_text
from hdbayes.core.targets import refuse_wild, words_of
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.base import Outcome, is_linear_copy
from hdbayes.outcomes.events import Coding, read_events
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.risk_sets import cumulative_incidence
from hdbayes.outcomes.survival_scores import (
    concordance,
    concordance_estimate,
    cox_slope,
    integrated_brier_parts,
    status_at,
)

_GRID_POINTS = 40
_LAST_QUANTILE = 0.9  # Later, too few samples are still followed to score a curve.
_FEWEST_TO_JUDGE = 5
_OTHER_UNIT = 12**0.5  # Halfway, in ratio, from the same unit to months for years.
_UNITS = {"hours": "hour|hr", "days": "day", "weeks": "week|wk", "months": "month|mo|mth"}
_UNITS |= {"years": "year|yr"}


def survival_array(
    time: NDArray, event: NDArray, coding: Coding | None = None, competing: NDArray | None = None
) -> NDArray:
    """The structured array that scikit-survival uses, and a `Study` holds.

    Its type carries the coding, which so reaches a model however the rows are sliced.
    """
    kind = np.dtype(
        [("event", bool), ("time", float), *[("competing", bool)] * (competing is not None)]
    )
    y = np.empty(len(time), kind if coding is None else np.dtype(kind, metadata={"coding": coding}))
    y["event"], y["time"] = event, time
    if competing is not None:
        y["competing"] = competing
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
                f"({str(cells[bad.argmax()])!r}). A time must be a number of at least 0: "
                "how long the sample was followed, and not a date."
            )
    return time


def check_durations(time: NDArray, name: str, samples: NDArray | None = None) -> None:
    """Refuse dates that are written as numbers, and a time that is a slip."""
    if len(time) >= _FEWEST_TO_JUDGE and _are_dates(time, words_of(name)):
        raise InputError(
            f"{name!r} runs from {time.min():.10g} to {time.max():.10g}, so it seems to hold "
            "dates. Subtract each sample's starting date, and give that length of time. If these "
            "are lengths of time already, give them in a larger unit."
        )
    refuse_wild(time, name, samples)


def _are_dates(time: NDArray, heading: str) -> bool:
    low, high = time.min(), time.max()
    if re.search(r"\b(age|hour|hr|minute|min|second|sec|cycle)s?\b", heading):
        return False
    if 1900 < low < high < 2100 or low > max(10_000, high / 2):  # Years, or days since an epoch.
        return True
    digits = [f"{value:08.0f}" for value in time]
    return low > 1e6 and any(
        pd.to_datetime(digits, format=form, errors="coerce").notna().all()
        for form in ("%d%m%Y", "%m%d%Y")
    )


@dataclass(frozen=True, eq=False)
class Survival(Outcome):
    """Each sample's time and whether it ended in the event; and the times that curves are at."""

    time: NDArray
    event: NDArray
    grid: NDArray
    coding: Coding = field(default_factory=Coding)
    competing: NDArray | None = None  # True where another event came first

    target, baseline_name, loss_name = "survival", "baseline hazard", "log likelihood"
    ranking_name, flags = "concordance", "--time and --event"

    @classmethod
    def of(cls, y: Data, n_samples: int, *, need_events: bool = True) -> Self:
        time, event = _two_columns(y)
        if len(time) != n_samples:
            raise InputError(
                f"Found inconsistent numbers of samples: X has {n_samples} and y has {len(time)}."
            )
        time, (event, coding) = read_times(time), read_events(event)
        coding = (getattr(getattr(y, "dtype", None), "metadata", None) or {}).get("coding", coding)
        if need_events and not event.any():
            raise InputError(
                f"There is no event among the {counted(n_samples, 'sample')}: every time is "
                "censored, so there is nothing to learn. Check the coding of the event."
            )
        if need_events and np.ptp(time) == 0:
            raise InputError(
                f"Every time is {time[0]:g}, in {counted(n_samples, 'sample')}. Check the column."
            )
        if need_events:
            check_durations(time, coding.time_heading)
        grid = _grid(np.quantile(time, _LAST_QUANTILE) or time.max())
        return cls(time, event, grid, coding, _competing(y, event))

    @classmethod
    def of_new(cls, y: Data, n_samples: int, model: Any) -> Self:
        outcome = cls.of(y, n_samples)
        if (trained := getattr(model, "baseline_", None)) is None:
            return outcome
        if outcome.coding.assumed and trained.coding.read(["1", "2"]) == [False, True]:
            raise InputError(
                f"Every sample has 1 in {outcome.coding.heading!r}, which in training was "
                "censored, so this cohort has no event. If 1 is the event here, give --event-value."
            )
        outcome._check_unit(trained)
        return replace(outcome, grid=_grid(min(outcome.grid[-1], trained.follow_up)))

    def _check_unit(self, trained: Baseline) -> None:
        """In another unit, the events both end later and come more slowly, or the reverse."""
        ours, theirs = self.coding.time_heading, trained.coding.time_heading
        last = self.time[self.event].max()
        span = last / max(trained.times[-1], 1e-300)
        wait = self.time.sum() / self.event.sum() / np.mean(1 / trained.rates)
        shorter = max(span, wait) < 1 / _OTHER_UNIT and self.event.sum() >= _FEWEST_TO_JUDGE
        differ = min(span, wait) > _OTHER_UNIT or shorter
        if (unit := _unit(ours)) and _unit(theirs):
            differ = unit != _unit(theirs) or min(span, wait) > _OTHER_UNIT**3
        if differ:
            raise InputError(
                f"The last event is at {last:.4g} in {ours!r} here, and was at "
                f"{trained.times[-1]:.4g} in {theirs!r} in training, so they seem to be in "
                "different units. Give the times in the model's unit. If they are in it already, "
                "name that unit in both headings."
            )

    @staticmethod
    def describe(y: NDArray) -> str:
        events = counted(int(y["event"].sum()), "event")
        if (competing := _competing(y, y["event"])) is not None:
            events += f" and {competing.sum():,} competing"
        return f"{events}, with times up to {time_text(y['time'].max())}"

    @property
    def unit(self) -> str:
        """Of the times, as far as their heading tells."""
        return _unit(heading := self.coding.time_heading) or f"units of {heading!r}"

    @property
    def ended(self) -> NDArray:
        """True unless censored."""
        return self.event if self.competing is None else self.event | self.competing

    def incidence(self, at: NDArray) -> NDArray:
        """The share that has had the event by each time: one minus survival, if none competes."""
        return cumulative_incidence(self.time, self.event, self.ended, at)

    def status_at(self, at: NDArray) -> tuple[NDArray, NDArray]:
        return status_at(self.time, self.event, self.ended, at)

    @property
    def y(self) -> NDArray:
        return survival_array(self.time, self.event, self.coding, self.competing)

    @property
    def strata(self) -> NDArray:
        return self.event.astype(np.intp)

    def take(self, rows: NDArray) -> Self:
        competing = None if self.competing is None else self.competing[rows]
        return replace(self, time=self.time[rows], event=self.event[rows], competing=competing)

    def predicted_by(self, model: Any, X: Data) -> NDArray:
        likelihood = model.log_predictive_density(X, self.y)
        # A fold's own follow-up may end before the study's.
        end = model.baseline_.follow_up if hasattr(model, "baseline_") else np.inf
        curves = 1 - model.predict_incidence(X, np.minimum(self.grid, end))
        return np.column_stack([model.predict(X), likelihood, curves])

    def baseline(self, training: Self) -> NDArray:
        risk = np.zeros(len(self))
        hazard = Baseline.of(training.time, training.event, competing=training.competing)
        likelihood = hazard.log_likelihood(self.time, self.event, risk)
        return np.column_stack([risk, likelihood, 1 - hazard.incidence(risk, self.grid)])

    def losses(self, predictions: NDArray) -> NDArray:
        return -predictions[:, 1]

    def divergence(self, predictions: NDArray, others: NDArray) -> float:
        shifts = (others - predictions)[:, 0]
        return float(self.event.mean() * np.mean(np.expm1(shifts) - shifts))

    def brier_by_time(self, predictions: NDArray) -> NDArray:
        return self._brier_terms(predictions).mean(axis=0)

    def _brier_terms(self, predictions: NDArray) -> NDArray:
        """The curves' squared errors, weighted for censoring (Graf et al. 1999)."""
        failed, weights = self.status_at(self.grid)
        return weights * (~failed - predictions[:, 2:]) ** 2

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
        return integrated_brier_parts(
            self.time, self.ended, self._brier_terms(predictions), self.grid
        )

    def _excess_events(self, curves: NDArray, groups: NDArray | None) -> Estimate:
        """The log of the events observed over those expected, up to the end of the curves."""
        if self.competing is None:
            observed = self.event & (self.time <= self.grid[-1])
            expected = self._hazards_reached(curves)
        else:
            observed, expected = np.prod(self.status_at(self.grid[-1:]), 0)[:, 0], 1 - curves[:, -1]
        if not (observed.any() and expected.any()):
            return Estimate()
        influence = observed / observed.sum() - expected / expected.sum()
        return intervals.from_influence(np.log(observed.sum() / expected.sum()), influence, groups)

    def _hazards_reached(self, curves: NDArray) -> NDArray:
        # Where times are tied the curves are steps, and a point shows the step that came before it.
        levels, counts = np.unique(np.append(-1.0, self.time), return_counts=True)
        before = np.searchsorted(levels, self.grid, "right") - 1
        shown = np.where(counts[before] > 1, levels[before], self.grid)
        times, first = np.unique(np.append(shown, 0.0), return_index=True)
        hazards = np.pad(-np.log(np.maximum(curves, 1e-300)), [(0, 0), (0, 1)])[:, first]
        reached = zip(self.time, hazards, strict=True)
        return np.array([np.interp(time, times, hazard) for time, hazard in reached])

    def check_folds(self, training_rows: Sequence[NDArray]) -> None:
        if not all(self.event[rows].any() for rows in training_rows):
            raise InputError("One fold holds every event, so these data cannot be cross-validated.")

    def n_independent(self, gain: float, error: float, groups: NDArray | None) -> int:
        """A group counts as one sample, unless the groups agree on the gain."""
        agree = groups is None or gain > intervals.critical_value(groups) * error > 0
        return len(self) if agree or groups is None else len(np.unique(groups))

    def as_columns(self) -> NDArray:
        return np.column_stack([pd.Series(self.time).rank(pct=True), self.event])

    def is_copied_by(self, values: NDArray) -> bool:
        return is_linear_copy(values, self.time) or is_linear_copy(values, self.event)


def _grid(end: float) -> NDArray:
    return np.linspace(0, end, _GRID_POINTS + 1)[1:]


def _unit(heading: str) -> str | None:
    """The one unit that a heading names."""
    named = [u for u, stems in _UNITS.items() if re.search(rf"\b({stems})s?\b", words_of(heading))]
    return named[0] if len(named) == 1 else None


def _competing(y: Data, event: NDArray) -> NDArray | None:
    names = getattr(getattr(y, "dtype", None), "names", None) or y
    if "competing" not in names:
        return None
    marks = np.asarray(y["competing"])
    if not np.isin(marks, [0, 1]).all() or (event & (marks == 1)).any():
        raise InputError("'competing' must be True or False, and never True beside an event.")
    return marks == 1 if marks.any() else None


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
