"""Ordered classes: one score where they lie along a line, and the Gaussian model elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from hdbayes.core.columns import Columns
from hdbayes.core.types import NDArray
from hdbayes.models.links.cumulative import Cumulative
from hdbayes.models.panel.method import Projection
from hdbayes.models.panel.passes import gather
from hdbayes.models.pipeline.stages import Calibration, Choice, KnownScores, Method, as_fit
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import UNCORRECTED
from hdbayes.models.state import Fit
from hdbayes.outcomes import Continuous, Outcome
from hdbayes.selection.survey import Survey


class _Line(Projection):
    """A projected panel for the classes' ranks, with a cumulative logit."""

    @staticmethod
    def responses(training: Training) -> Sequence[Outcome]:
        return [Continuous(stats.zscore(training.outcome.codes))]

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        columns, scaling, coef = self.projected(self.found[training.key], training, fold, size)
        return [Choice(scaling.panel(coef[:, 0]), columns, training.design())]

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Cumulative, float]:
        seen, design = training.seen, training.design()[training.rows]
        return Cumulative.calibrated(held_out, design, seen.codes, len(seen.classes))

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        return self.fit(training, training, size)[0]

    def without_features(self, training: Training) -> Cumulative:
        return self.calibrate(training, np.zeros(training.rows.sum()), 0)[0]

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        (found,) = self.found[training.key]
        link, _ = self.calibrate(training, found.reference.held_out, 0)
        whole = Choice(KnownScores(found.scores), None, training.design())
        return {self.rival: as_fit(self, training, whole, link)}


@dataclass(frozen=True)
class OrderedMethod(Method):
    """The line is its first alternative, and the Gaussian model's are the rest."""

    survey: Survey
    line: Method
    apart: Method

    @classmethod
    def of(cls, model: Any, columns: Columns, *plan: Any) -> Method:
        """Make the passes of both. A user's program is imitated whatever the other would score."""
        from hdbayes.models.gaussian import GaussianClassifier  # JAX is slow to import.

        if model.reference is not None:
            return _Line.of(model, columns, *plan)
        gaussian = GaussianClassifier(progress=model.progress, random_state=model.random_state)
        line, apart = _Line.of(model, columns, *plan), gaussian._method(columns, *plan)
        return cls(gather(columns, [line.survey.indices, apart.survey.indices]), line, apart)

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        return [*self.line.fit(training, fold, size), *self.apart.fit(training, fold, size)]

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Any, float]:
        return (self.apart if alternative else self.line).calibrate(
            training, held_out, alternative - 1
        )

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        method = self.apart if inner.alternative else self.line
        return method.finish(training, size, inner._replace(alternative=inner.alternative - 1))

    def without_features(self, training: Training) -> Any:
        return self.line.without_features(training)

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        rivals = self.apart.rivals(training, size)
        return {name: fit for name, fit in rivals.items() if name != UNCORRECTED}
