"""What the panels for classes share."""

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
        if (logistic := self._link.logistic) is None:
            return None
        return logistic.odds_ratios(self.fitted.inputs.covariates, self.classes_)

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
