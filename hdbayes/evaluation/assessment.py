"""Predictions of samples that a model did not learn from, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from hdbayes.core.types import NDArray
from hdbayes.data.design.batches import Batches
from hdbayes.data.design.dataset import Design
from hdbayes.data.inputs.transforms import Transform
from hdbayes.evaluation.uncertainty import (
    errors_by_size,
    smallest_adequate,
    standard_error,
    widened_for_folds,
)
from hdbayes.models.decision import Decision
from hdbayes.models.refitting import COVARIATES_ALONE
from hdbayes.outcomes import Outcome, intervals
from hdbayes.outcomes.intervals import Estimate

MODEL = "this model"
#: Signal makes the held-out outcomes this many times as probable as the baseline does.
SIGNAL_RATIO = 100
_HEDGE = 0.01  # The baseline's share in the predictions that are tested for signal.
_RANKING_MARGIN = 2  # In reaches of the plain interval: for the folds, and for a second test.


@dataclass(frozen=True, eq=False)
class Assessment:
    """Held-out predictions, whatever scheme made them: each (repeats, samples, columns).

    Attributes
    ----------
    predictions : dict
        By predictor: `MODEL`, any rivals, and the outcome's baseline.
    scheme : str
        How the samples were held out, in words.
    by_size : dict
        The predictions at each panel size, if several were compared.
    panels : tuple of ndarray
        The features that each fold kept, if the model selects any.
    folds, calls : ndarray of shape (repeats, samples)
        The fold that held out each sample; and for classes, the call that the rule made.
    decision : Decision
        For classes, the rule of the final model.
    notes : tuple of str
        What the fits have to say, such as why a rival was not scored.
    external : bool
        Whether the samples are of another study than the one that the model learned from.
    complete : ndarray of bool
        The samples that have every covariate, if some have not.
    without_gaps : dict
        Predictions by the model and by the covariates alone, both fitted to those samples only.
        It is empty if they are too few.
    """

    outcome: Outcome
    predictions: Mapping[str, NDArray]
    scheme: str
    groups: NDArray | None = None
    seed: int = 0
    by_size: Mapping[int, NDArray] = field(default_factory=dict)
    panels: tuple[NDArray, ...] = ()
    group_names: NDArray | None = None
    folds: NDArray | None = None
    decision: Decision | None = None
    calls: NDArray | None = None
    external: bool = False
    notes: tuple[str, ...] = ()
    design: Design = field(default_factory=Design)
    batches: Batches | None = None
    transform: Transform | None = None
    against: Mapping[str, Estimate] | None = None  # a known marker
    complete: NDArray | None = None
    without_gaps: Mapping[str, NDArray] = field(default_factory=dict)

    def scores(self, predictions: NDArray) -> dict[str, float]:
        """One predictor's scores, pooled over samples and averaged over repeats."""
        repeats = [self.outcome.scores(repeat) for repeat in predictions]
        if self.batches is not None and (ranking := self.outcome.ranking_name) is not None:
            for scores, repeat in zip(repeats, predictions, strict=True):
                scores[ranking] = self._ranking(repeat).value
        return {name: float(np.mean([scores[name] for scores in repeats])) for name in repeats[0]}

    def _ranking(self, predictions: NDArray) -> Estimate:
        """Within any batches, since knowing each one's mix would rank the samples too."""
        if self.batches is None:
            return self.outcome.ranking(predictions, self.groups)
        return self._ranking_within(predictions, self.batches.codes)

    def losses(self, predictions: NDArray) -> NDArray:
        """One predictor's loss on each sample, averaged over repeats."""
        return np.mean([self.outcome.losses(repeat) for repeat in predictions], axis=0)

    def gain_over(self, rival: str) -> tuple[float, float]:
        """How much lower the model's mean loss is than a rival's, with its standard error."""
        gains = self._gains(self.predictions, rival)
        return float(gains.mean()), standard_error(gains, self.groups)

    def _gains(self, predictions: Mapping[str, NDArray], rival: str) -> NDArray:
        return self.losses(predictions[rival]) - self.losses(predictions[MODEL])

    def widened(self, estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
        """Intervals that allow for the training samples that folds share, if there were folds."""
        if self.folds is None:
            return dict(estimates)
        return {score: widened_for_folds(score, each) for score, each in estimates.items()}

    @cached_property
    def comparison(self) -> pd.DataFrame:
        rows = {name: self.scores(each) for name, each in self.predictions.items()}
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def has_signal(self) -> bool | None:
        return (self.beats_baseline or self._ranks_well) if self.outcome.varies else None

    @property
    def _ranks_well(self) -> bool:
        """A very strong marker can rank well and yet score badly, by making a model too sure."""
        if self.external:
            return False
        ranked = map(self._ranking, self.predictions[MODEL])
        return bool(np.mean([each.widened(_RANKING_MARGIN).low for each in ranked]) > 0.5)

    @property
    def baseline_name(self) -> str:
        return name_baseline(self.outcome, external=self.external)

    @property
    def evidence(self) -> tuple[float, bool]:
        """The log likelihood ratio against the baseline, and whether it rests on many samples.

        Hedging bounds a sample's cost, or one sure miss could outweigh all the rest.
        """
        outcome, gains = self.outcome, self._gains(self.predictions, self.baseline_name)
        hedged = np.logaddexp(gains + np.log1p(-_HEDGE), np.log(_HEDGE))
        gain, error = float(hedged.mean()), standard_error(hedged, self.groups)
        steady = (
            not outcome.gain_is_unbounded or gain > intervals.critical_value(self.groups) * error
        )
        return gain * outcome.n_independent(gain, error, self.groups), steady

    @property
    def beats_baseline(self) -> bool:
        log_ratio, steady = self.evidence
        return bool(steady and log_ratio > np.log(SIGNAL_RATIO))

    @property
    def added_value(self) -> Estimate | None:
        """The paired gain over the covariates alone, if there are any.

        Features can stand in for a covariate in its gaps, so only complete samples count.
        """
        if COVARIATES_ALONE not in self.predictions:
            return None
        if self.complete is None:
            gains, groups = self._gains(self.predictions, COVARIATES_ALONE), self.groups
        elif self.without_gaps:
            gains = self._gains(self.without_gaps, COVARIATES_ALONE)[self.complete]
            groups = self._groups_in(self.complete)
        else:
            return Estimate()
        gain, error = float(gains.mean()), standard_error(gains, groups)
        reach = intervals.critical_value(groups) * error
        return self.widened({"gain": Estimate(gain, gain - reach, gain + reach)})["gain"]

    def estimates(self, repeat: int) -> dict[str, Estimate]:
        """The model's scores in one repeat, with intervals.

        Pooling ranks samples by different models, so the ranking is also judged within folds.
        """
        predictions = self.predictions[MODEL][repeat]
        found = self.outcome.estimates(predictions, self.groups)
        if (name := self.outcome.ranking_name) is not None and self.batches is not None:
            found[name] = self._ranking(predictions)
        elif name is not None and self.folds is not None:
            found[f"{name}_within_folds"] = self._ranking_within(predictions, self.folds[repeat])
        return found

    def _ranking_within(self, predictions: NDArray, parts: NDArray) -> Estimate:
        within = [
            self.outcome.take(rows).ranking(predictions[rows], self._groups_in(rows))
            for rows in (parts == part for part in np.unique(parts))
        ]
        return intervals.of_average(within)

    def estimate_in(self, rows: NDArray, score: str) -> Estimate:
        """One of the model's scores among some samples."""
        outcome, groups = self.outcome.take(rows), self._groups_in(rows)
        repeats = [
            outcome.ranking(each, groups)
            if score == outcome.ranking_name
            else outcome.estimates(each, groups)[score]
            for each in self.predictions[MODEL][:, rows]
        ]
        return Estimate(*np.mean(repeats, axis=0).tolist())

    def _groups_in(self, rows: NDArray) -> NDArray | None:
        """A fold that is one site is judged by its samples."""
        several = self.groups is not None and np.ptp(self.groups[rows]) > 0
        return self.groups[rows] if self.groups is not None and several else None

    @property
    def size_errors(self) -> dict[int, float]:
        return errors_by_size(self._size_losses, self.groups, paired=not self.outcome.loss_has_zero)

    @property
    def suggested_size(self) -> int | None:
        losses, paired = self._size_losses, not self.outcome.loss_has_zero
        return smallest_adequate(losses, self.groups, paired=paired) if losses else None

    @property
    def _size_losses(self) -> dict[int, NDArray]:
        return {size: self.losses(each) for size, each in self.by_size.items()}


def name_baseline(outcome: Outcome, *, external: bool) -> str:
    """Another cohort is its own baseline."""
    name = outcome.baseline_name
    return name.replace("training", "cohort's") if external else name
