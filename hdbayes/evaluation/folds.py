"""What one fold of cross-validation does, for any model and any outcome."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.errors import collect_warnings
from hdbayes.core.types import NDArray
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.splits import Plan, Split
from hdbayes.evaluation.uncertainty import smallest_adequate
from hdbayes.models.protocol import traits_of
from hdbayes.models.refitting import Refitter
from hdbayes.outcomes import Outcome


class Fold(NamedTuple):
    """What one split gave: predictions by predictor and by panel size, and the panel."""

    predictions: dict[str, NDArray]
    by_size: dict[Any, NDArray]
    panel: NDArray | None


@dataclass(frozen=True)
class FoldTask:
    """Predicts a split's test rows, with a size chosen from its training rows alone."""

    refitter: Refitter
    outcome: Outcome
    sizes: tuple[Any, ...]
    inner_plan: Plan
    compare: bool

    def __call__(self, split: Split) -> Fold:
        fits = {size: self.refitter.fit(split.train, size) for size in self.sizes}
        by_size = {size: self._predict(fit, split.test) for size, fit in fits.items()}
        size = self.sizes[0] if len(self.sizes) == 1 else self._choose_size(split.train)
        rivals = self.refitter.rivals(split.train, size) if self.compare else {}
        baseline = self.outcome.take(split.test).baseline(self.outcome.take(split.train))
        predictions = {
            MODEL: by_size[size],
            **{name: self._predict(rival, split.test) for name, rival in rivals.items()},
            self.outcome.baseline_name: baseline,
        }
        panel = fits[size].selected_ if traits_of(fits[size]).selects else None
        return Fold(predictions, by_size, panel)

    def _predict(self, fitted: Any, rows: NDArray) -> NDArray:
        return self.outcome.take(rows).predicted_by(fitted, self.refitter.inputs(fitted, rows))

    def _choose_size(self, rows: NDArray) -> int:
        losses = {size: np.zeros(len(rows)) for size in self.sizes}
        with collect_warnings():
            for train, test, _ in self.inner_plan.splits(self.outcome.strata, rows):
                for size, loss in losses.items():
                    predictions = self._predict(self.refitter.fit(train, size), test)
                    loss[test] = self.outcome.take(test).losses(predictions)
        groups, own = self.inner_plan.groups, {size: loss[rows] for size, loss in losses.items()}
        return smallest_adequate(own, None if groups is None else groups[rows])
