"""Held-out predictions of any estimator, refitted from the start in each fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.screened_folds import MODEL, Fold
from hdbayes.evaluation.splits import Split

#: The level of the predictive intervals whose coverage is reported.
LEVEL = 0.95


@dataclass(frozen=True)
class PlainFolds:
    """Fits a clone to each split. `classes` is None for a regressor."""

    model: Any
    X: Data
    y: NDArray
    classes: NDArray | None

    def __call__(self, split: Split) -> Fold:
        """Class probabilities; or the mean, the interval's two ends and the log density."""
        fitted = clone(self.model).fit(self._rows(split.train), self.y[split.train])
        X = self._rows(split.test)
        if self.classes is None:
            density = fitted.log_predictive_density(X, self.y[split.test])
            held_out = np.column_stack(
                [fitted.predict(X), fitted.predict_interval(X, LEVEL), density]
            )
        else:
            held_out = np.zeros((split.test.sum(), len(self.classes)))
            held_out[:, np.searchsorted(self.classes, fitted.classes_)] = fitted.predict_proba(X)
        return Fold({MODEL: held_out}, {}, None)

    def _rows(self, mask: NDArray) -> Data:
        rows = np.flatnonzero(mask)
        return self.X.iloc[rows] if isinstance(self.X, pd.DataFrame) else self.X[rows]
