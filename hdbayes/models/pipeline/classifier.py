"""What the panels for classes share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import BLOCK_VALUES, Aligned, BadValueError
from hdbayes.core.errors import InputError, listing
from hdbayes.core.targets import require_replicates
from hdbayes.core.types import NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.base import Classifier
from hdbayes.models.pipeline.estimator import SelectingModel
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import UNCORRECTED

_SCALES = 80  # About how many a link averages over.


class SelectingClassifier(Classifier, SelectingModel):
    """A classifier that keeps a panel."""

    def panel_table(self) -> pd.DataFrame:
        direction = self._profile.directions(self.classes_)
        panel = pd.DataFrame({"feature": self.selected_names_, "direction": direction})
        for name, class_means in zip(self.classes_, self._profile.class_means, strict=True):
            panel[f"mean in {name}"] = class_means
        return panel

    def covariate_table(self) -> pd.DataFrame | None:
        covariates = self.fitted.inputs.covariates
        return None if covariates is None else self._link.odds_ratios(covariates, self.classes_)

    def figures(self, training: Any, rivals: Mapping[str, Any]) -> dict[str, Any]:
        from hdbayes.models.pipeline.plots import screened_figures

        return screened_figures(self, rivals.get(UNCORRECTED)) | super().figures(training, rivals)

    def _everyone(self, data: Dataset, size: int | None) -> Training:
        outcome = (everyone := super()._everyone(data, size)).outcome
        if len(outcome.classes) > 2 and not self.__sklearn_tags__().classifier_tags.multi_class:
            raise InputError(
                f"Only binary classification is supported. y has {len(outcome.classes)} classes: "
                f"{listing(outcome.classes)}."
            )
        require_replicates(outcome.classes, outcome.codes)
        return everyone

    def _probabilities(self, aligned: Aligned) -> NDArray:
        """After an alignment, they are averaged over the mixes that the cohort may have."""
        if (mixes := self.fitted.mixes) is None:
            return self._at_training_mix(aligned)
        total = np.zeros((aligned.shape[0], len(self.classes_)))
        for weight, odds, stretch, shift in zip(*mixes, strict=True):
            moved = replace(aligned, source=aligned.source * stretch + shift)
            chances = odds * self._at_training_mix(moved)
            total += weight * chances / chances.sum(axis=1, keepdims=True)
        return total

    def _at_training_mix(self, aligned: Aligned) -> NDArray:
        values, design, blocks = aligned.source, self._design(aligned), []
        values = values.tocsr() if hasattr(values, "tocsr") else values
        step = max(256, BLOCK_VALUES // (len(self.classes_) * max(values.shape[1], _SCALES)))
        for start in range(0, len(design), step):
            rows = slice(start, start + step)
            try:
                scores = self._learned.scores(values[rows], design[rows])
            except BadValueError as error:
                moved = BadValueError(start + error.row, error.column, error.problem)
                raise moved.named(self.selected_names_) from None
            blocks.append(self._link.probabilities(scores, design[rows]))
        return np.concatenate(blocks)


def closing_gaps(values: NDArray, gaps: NDArray) -> tuple[NDArray, NDArray]:
    """The shift that closes samples' mean gap from their own classes' means, and shifted values.

    A sample would flatter a shift that it helped to set, so each is shifted by the others'.
    """
    total, count = np.nansum(gaps, axis=0), (~np.isnan(gaps)).sum(axis=0)
    moved = values + (total - gaps) / np.where(count > 1, count - 1, np.nan)
    return total / np.maximum(count, 1), moved
