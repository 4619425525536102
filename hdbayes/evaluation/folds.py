"""What one fold of cross-validation does, for any model and any outcome."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from hdbayes.core.errors import InputError, collect_warnings
from hdbayes.core.types import NDArray
from hdbayes.data.design.batches import Batches, baseline_by_batch
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.cutoffs import Aim
from hdbayes.evaluation.splits import Plan, Split
from hdbayes.evaluation.uncertainty import smallest_adequate
from hdbayes.models.decision import Decision
from hdbayes.models.protocol import as_model
from hdbayes.models.refitting import COVARIATES_ALONE, Refitter
from hdbayes.outcomes import Classes


class Fold(NamedTuple):
    """What one split gave: predictions by predictor and by panel size, the panel, and any calls."""

    predictions: dict[str, NDArray]
    by_size: dict[Any, NDArray]
    without_gaps: dict[str, NDArray]
    panel: NDArray | None
    calls: NDArray | None


@dataclass(frozen=True)
class FoldTask:
    """Predicts a split's test rows, with a size and a cutoff from its training rows alone."""

    refitter: Refitter
    outcome: Any
    sizes: tuple[Any, ...]
    inner_plan: Plan
    compare: bool
    decision: Decision | None
    aim: Aim | None
    complete: NDArray | None  # If given, the panel's added value is judged by these samples.
    batches: Batches | None = None

    def __call__(self, split: Split) -> Fold:
        fits = {size: self.refitter.fit(split.train, size) for size in self.sizes}
        by_size = {size: self._predict(fit, split) for size, fit in fits.items()}
        training = self.outcome.take(split.train)
        inner = (
            self._predict_inside(split.train)
            if self.needs_inner_folds(self.sizes, self.aim)
            else {}
        )
        size = self.sizes[0] if len(self.sizes) == 1 else self._choose_size(inner, split.train)
        rivals = self.refitter.rivals(split.train, size) if self.compare else {}
        if COVARIATES_ALONE in rivals and self._new_batches(split):
            # It must make the same guess at a new batch's mix.
            rivals[COVARIATES_ALONE] = fits[size].covariates_alone() or rivals[COVARIATES_ALONE]
        predictions = {
            MODEL: by_size[size],
            **{name: self._predict(rival, split) for name, rival in rivals.items()},
            self.outcome.baseline_name: self._baseline(fits[size], split),
        }
        without_gaps = self._predict_without_gaps(split, size)
        panel = fits[size].selected_ if as_model(fits[size]).traits.selects else None
        if (rule := self.decision) is None:
            return Fold(predictions, by_size, without_gaps, panel, None)
        rule = rule if self.aim is None else self.aim.fix(rule, inner[size], training)
        calls = rule.call(rule.adjust(by_size[size], training.sizes))
        return Fold(predictions, by_size, without_gaps, panel, calls)

    @staticmethod
    def needs_inner_folds(sizes: tuple[Any, ...], aim: Aim | None) -> bool:
        """Whether a fold must cross-validate its own training rows."""
        return len(sizes) > 1 or aim is not None

    def _predict(self, fitted: Any, split: Split) -> NDArray:
        """A batch that is held out whole is aligned, as a new cohort would be."""
        outcome, inputs = self.outcome.take(split.test), self.refitter.inputs(fitted, split.test)
        predictions = outcome.predicted_by(fitted, inputs)
        if not (self.batches and self.batches.rescaled and fitted.selected_ is not None):
            return predictions
        for rows in self._new_batches(split):
            with suppress(InputError):  # One that is too small stays on the common scale.
                fit = fitted.aligned(cohort := inputs.of_rows(rows))._replace(
                    decision=self.decision
                )
                if self.aim is not None:
                    fit = fit.with_inputs(mixes=fit.mixes.with_training_odds())
                predictions[rows] = outcome.take(rows).predicted_by(fitted.with_fit(fit), cohort)
        return predictions

    def _baseline(self, fitted: Any, split: Split) -> NDArray:
        """It knows each batch's mix, or a guess at that could pass for signal."""
        outcome, refitter = self.outcome.as_modelled_by(fitted), cast(Any, self.refitter)
        tested = outcome.take(split.test)
        if self.batches and self.batches.is_covariate:
            predictions = tested.predicted_by(*refitter.by_batch_alone(split.train, split.test))
        else:
            predictions = baseline_by_batch(outcome, self.batches, split.train, split.test)
        for rows in self._new_batches(split) if isinstance(outcome, Classes) else []:
            predictions[rows] = tested.take(rows).baseline(tested.take(rows))
        return predictions

    def _new_batches(self, split: Split) -> list[NDArray]:
        """Masks over the test rows, of the batches that the training rows lack."""
        if self.batches is None:
            return []
        tested, seen = self.batches.codes[split.test], self.batches.codes[split.train]
        return [tested == code for code in np.setdiff1d(tested, seen)]

    def _predict_without_gaps(self, split: Split, size: Any) -> dict[str, NDArray]:
        """By the model and the covariates alone, fitted to the complete training rows."""
        if self.complete is None:
            return {}
        rows = split.train & self.complete
        with collect_warnings():
            alone = self.refitter.rivals(rows, size)[COVARIATES_ALONE]
            fits = {MODEL: self.refitter.fit(rows, size), COVARIATES_ALONE: alone}
            return {name: self._predict(fit, split) for name, fit in fits.items()}

    def _predict_inside(self, rows: NDArray) -> dict[Any, NDArray]:
        """At each size, held-out predictions of the given rows, by folds among them alone."""
        splits = self.inner_plan.splits(self.outcome.strata, rows)
        order = np.argsort(np.concatenate([np.flatnonzero(split.test) for split in splits]))
        with collect_warnings():
            parts = [
                {k: self._predict(self.refitter.fit(split.train, k), split) for k in self.sizes}
                for split in splits
            ]
        return {size: np.vstack([part[size] for part in parts])[order] for size in self.sizes}

    def _choose_size(self, inner: dict[Any, NDArray], rows: NDArray) -> int:
        groups, outcome = self.inner_plan.groups, self.outcome.take(rows)
        losses = {size: outcome.losses(predictions) for size, predictions in inner.items()}
        return smallest_adequate(
            losses, None if groups is None else groups[rows], paired=not outcome.loss_has_zero
        )
