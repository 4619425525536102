"""Projection for classes: one panel imitates a reference for each class."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.links.softmax import Softmax, as_evidence
from hdbayes.models.panel.method import Projection
from hdbayes.models.panel.state import LinearPanel
from hdbayes.models.pipeline.stages import Calibration, Choice, KnownScores, as_fit
from hdbayes.models.pipeline.training import Training
from hdbayes.models.state import Fit
from hdbayes.outcomes import Continuous, Outcome

#: Scores that were fitted to the training samples lie too close to their classes' means. This
#: share of their whole variance is added to that within the classes.
_LOOSENING = 0.3


@record("panel.classes")
class ClassScores(NamedTuple):
    """A linear score for each class: `linear` has a column for each."""

    linear: LinearPanel
    intercepts: NDArray

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        return as_evidence((self.linear.scores(values, design) + self.intercepts).T)

    def plain(self) -> dict[str, Any]:
        """docs/export.md gives the formulas."""
        return self.linear.plain_score() | {
            "kind": "softmax",
            "intercepts": self.intercepts,
            "settings": [{}],
        }


class ClassProjection(Projection):
    """The references regress each class's indicator; of two classes, only one's."""

    @staticmethod
    def responses(training: Training) -> Sequence[Outcome]:
        indicators = training.outcome.as_columns()
        return list(map(Continuous, indicators.T[1:] if indicators.shape[1] == 2 else indicators.T))

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        """Project, and then tell the classes apart by the projected scores.

        Regression alone would never call a class that lies between two others.
        """
        columns, scaling, coef = self.projected(self.found[training.key], training, fold, size)
        design, seen, values = training.design(), fold.seen, self.values(columns, fold.rows)
        scores = scaling.panel(coef).scores(values, design[fold.rows])
        weights, intercepts = _discriminant(scores, seen.codes, len(seen.classes))
        return [Choice(ClassScores(scaling.panel(coef @ weights), intercepts), columns, design)]

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Any, float]:
        log_prior = Softmax.held_out_log_prior(training, self.folds(training))
        evidence = held_out + np.zeros((1, 1, 1))
        return Softmax.at_face_value(training).calibrated(evidence, training.seen.codes, log_prior)

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        return self.fit(training, training, size)[0]

    def without_features(self, training: Training) -> Any:
        return Softmax.at_face_value(training)

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        found = self.found[training.key]
        held_out = np.column_stack([each.reference.held_out for each in found])
        weights, intercepts = _discriminant(
            held_out, training.seen.codes, len(training.seen.classes)
        )
        link, _ = self.calibrate(training, as_evidence((held_out @ weights + intercepts).T), 0)
        scores = np.column_stack([each.scores for each in found]) @ weights + intercepts
        whole = Choice(KnownScores(as_evidence(scores.T)), None, training.design())
        return {self.rival: as_fit(self, training, whole, link)}


def _discriminant(scores: NDArray, y: NDArray, n_classes: int) -> tuple[NDArray, NDArray]:
    """Fisher's weights and intercepts for each class, from (samples, targets) scores."""
    members, centred = y == np.arange(n_classes)[:, None], scores - scores.mean(axis=0)
    means = members @ centred / np.maximum(members.sum(axis=1, keepdims=True), 1)
    residuals = centred - means[y]
    spread = np.trace(centred.T @ centred) / scores.shape[1] * np.eye(scores.shape[1])
    covariance = (residuals.T @ residuals + _LOOSENING * spread) / len(y)
    weights = np.linalg.pinv(covariance, hermitian=True) @ means.T
    return weights, -np.sum((means / 2 + scores.mean(axis=0)) * weights.T, axis=1)
