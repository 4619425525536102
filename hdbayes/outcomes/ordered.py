"""Classes that have an order, as grades and stages do."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.types import Data, NDArray
from hdbayes.outcomes.classes import Classes
from hdbayes.outcomes.intervals import Estimate


@dataclass(frozen=True, eq=False)
class Ordered(Classes):
    """`classes` runs from the lowest to the highest: as a pandas category's do, or else sorted."""

    @classmethod
    def of(cls, y: Data, n_samples: int, *, binary: bool = False) -> Self:
        plain = Classes.of(y, n_samples, binary=binary)
        order = np.arange(len(plain.classes))
        if isinstance(dtype := getattr(y, "dtype", None), pd.CategoricalDtype):
            order = np.argsort(dtype.categories.get_indexer(plain.classes))
        return cls(plain.classes[order], np.argsort(order)[plain.codes])

    def scores(self, predictions: NDArray) -> dict[str, float]:
        """With the kappa of the likeliest classes, in which a miss costs its distance squared."""
        called, kappa = predictions.argmax(axis=1), np.nan
        if np.ptp(np.r_[called, self.codes]) > 0:
            labels = np.arange(len(self.classes))
            kappa = cohen_kappa_score(self.codes, called, labels=labels, weights="quadratic")
        ranked = float(self._ranked_errors(predictions).mean())
        return super().scores(predictions) | {
            "ranked_probability_score": ranked,
            "weighted_kappa": kappa,
        }

    def estimates(self, predictions: NDArray, groups: NDArray | None) -> dict[str, Estimate]:
        ranked = intervals.of_mean(self._ranked_errors(predictions), groups).clipped(0, 1)
        return super().estimates(predictions, groups) | {"ranked_probability_score": ranked}

    def _ranked_errors(self, predictions: NDArray) -> NDArray:
        """Each sample's mean squared error over the cumulative probabilities (Epstein 1969)."""
        at_most = self.codes[:, None] <= np.arange(len(self.classes) - 1)
        return np.mean((predictions.cumsum(axis=1)[:, :-1] - at_most) ** 2, axis=1)
