"""Held-out predictions of screened classifiers, for which one pass serves every fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import collect_warnings
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.types import NDArray
from hdbayes.evaluation.baselines import shrunken_centroids
from hdbayes.evaluation.scores import log_losses
from hdbayes.evaluation.splits import Plan, Split
from hdbayes.evaluation.uncertainty import smallest_adequate
from hdbayes.models.screened import ScreenedClassifier, Training, survey_for
from hdbayes.selection.survey import Survey

MODEL, UNCORRECTED, CENTROIDS = "this model", "uncorrected", "shrunken centroids"

# The baseline shrinks this many of the screen's leaders, and is skipped for larger panels.
_CENTROID_POOL = 300


class Fold(NamedTuple):
    """What one split gave. The last two are known only of screened classifiers."""

    predictions: dict[str, NDArray]
    by_k: dict[int | None, NDArray]
    panel: NDArray | None


@dataclass(frozen=True)
class ScreenedFolds:
    """Fits a model at several panel sizes to any surveyed split. It is small, and pickles."""

    model: ScreenedClassifier
    sizes: tuple[int | None, ...]
    training: Training
    inner_plan: Plan
    compare: bool
    survey: Survey

    @classmethod
    def prepare(
        cls,
        model: ScreenedClassifier,
        sizes: Sequence[int | None],
        columns: Columns,
        training: Training,
        plan: Plan,
        compare: bool,
    ) -> "ScreenedFolds":
        """Make the one pass: for all rows, each split, and the inner splits that choose a size."""
        inner_plan = replace(plan, folds=DEFAULT_FOLDS, repeats=1)
        outer = [split.train for split in plan.splits(training.y)]
        inner = (
            [s.train for rows in outer for s in inner_plan.splits(training.y, rows)]
            if len(sizes) > 1
            else []
        )
        trainings = [training._replace(rows=rows) for rows in [training.rows, *outer, *inner]]
        models = [clone(model).set_params(k=size) for size in sizes]
        survey = survey_for(models, columns, trainings, _CENTROID_POOL if compare else 1)
        return cls(model, tuple(sizes), training, inner_plan, compare, survey)

    def __call__(self, split: Split) -> Fold:
        """Predict a split's test rows, with a size chosen from its training rows alone."""
        fits = {size: self.fit(split.train, size) for size in self.sizes}
        by_k = {size: self._predict(fit, split.test) for size, fit in fits.items()}
        size = self.sizes[0] if len(self.sizes) == 1 else self._choose_size(split.train)
        predictions = {MODEL: by_k[size]}
        if self.compare:
            predictions[UNCORRECTED] = self._predict(
                self.fit_uncorrected(split.train, size), split.test
            )
            if None not in self.sizes and max(filter(None, self.sizes)) <= _CENTROID_POOL:
                predictions[CENTROIDS] = self._centroids(split, size or 0)
        return Fold(predictions, by_k, fits[size].selected_)

    def fit(self, rows: NDArray, size: int | None, **options: object) -> ScreenedClassifier:
        """The model at one size, fitted to a surveyed set of rows."""
        model = clone(self.model).set_params(k=size, **options)
        return model._fit_surveyed(self.survey, self.training._replace(rows=rows))

    def fit_uncorrected(self, rows: NDArray, size: int | None) -> ScreenedClassifier:
        """The model with nothing that allows for selection: no factor, and no inner folds."""
        switches = {"correct", "calibrate"} & self.model.get_params().keys()
        with collect_warnings():  # They would repeat the model's own.
            return self.fit(rows, size, **dict.fromkeys(switches, False))

    def _predict(self, model: ScreenedClassifier, rows: NDArray) -> NDArray:
        return model._predict_named(self.survey.values(model.selected_, rows))

    def _choose_size(self, rows: NDArray) -> int:
        y, groups = self.training.y, self.training.groups
        losses = {size or 0: np.zeros(len(y)) for size in self.sizes}
        with collect_warnings():
            for inner in self.inner_plan.splits(y, rows):
                for size, loss in losses.items():
                    probabilities = self._predict(self.fit(inner.train, size), inner.test)
                    loss[inner.test] = log_losses(probabilities, y[inner.test])
        own = {size: loss[rows] for size, loss in losses.items()}
        return smallest_adequate(own, None if groups is None else groups[rows])

    def _centroids(self, split: Split, size: int) -> NDArray:
        pool = self.survey.screen(split.train, _CENTROID_POOL).kept
        train, test = (dense(self.survey.values(pool, rows)) for rows in (split.train, split.test))
        y, n_classes = self.training.y[split.train], len(self.training.classes)
        return shrunken_centroids(train, y, n_classes, test, size)
