"""The simple predictor that a screened classifier has to beat."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.types import NDArray
from hdbayes.outcomes import Classes


class ShrunkenCentroids(NamedTuple):
    """Nearest shrunken centroids (Tibshirani et al. 2002), shrunk until `k` features remain.

    scikit-learn's version takes no missing values, and doubles the log odds.
    """

    selected_: NDArray
    values: NDArray
    outcome: Classes
    k: int

    @property
    def classes_(self) -> NDArray:
        return self.outcome.classes

    def predict_proba(self, X: Aligned) -> NDArray:
        y, n_classes, prior = self.outcome.codes, len(self.classes_), self.outcome.frequencies
        if self.values.shape[1] == 0:
            return np.tile(prior, (X.shape[0], 1))
        centre = np.nanmean(self.values, axis=0)
        train, test = np.nan_to_num(self.values - centre), np.nan_to_num(dense(X.source) - centre)
        members = y == np.arange(n_classes)[:, None]
        sizes = np.maximum(members.sum(axis=1, keepdims=True), 1)
        centroids = members @ train / sizes
        spread = np.sqrt(((train - centroids[y]) ** 2).sum(axis=0) / max(len(y) - n_classes, 1))
        spread += np.median(spread) + 1e-12
        unit = np.sqrt(np.maximum(1 / sizes - 1 / len(y), 1e-12))
        deviations = centroids / (unit * spread)
        strengths = np.sort(abs(deviations).max(axis=0))[::-1]
        cut = strengths[self.k] if self.k < len(strengths) else 0.0
        shrunk = np.sign(deviations) * np.maximum(abs(deviations) - cut, 0) * unit
        logits = np.log(prior) + (test / spread) @ shrunk.T - (shrunk**2).sum(axis=1) / 2
        return special.softmax(logits, axis=1)
