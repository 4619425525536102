"""The simple predictor that a screened classifier has to beat."""

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.outcomes import Classes


def shrunken_centroids(values: NDArray, rows: NDArray, seen: Classes, k: int) -> NDArray:
    """All samples' (classes, samples) scores, shrunk until `k` features remain (Tibshirani 2002).

    scikit-learn's version takes no missing values, and doubles the log odds.
    """
    y, n_classes = seen.codes, len(seen.classes)
    if values.shape[1] == 0:
        return np.zeros((n_classes, len(values)))
    values = np.nan_to_num(values - np.nanmean(values[rows], axis=0))
    members = y == np.arange(n_classes)[:, None]
    sizes = np.maximum(members.sum(axis=1, keepdims=True), 1)
    centroids = members @ values[rows] / sizes
    spread = np.sqrt(((values[rows] - centroids[y]) ** 2).sum(axis=0) / max(len(y) - n_classes, 1))
    spread += np.median(spread) + 1e-12
    unit = np.sqrt(np.maximum(1 / sizes - 1 / len(y), 1e-12))
    deviations = centroids / (unit * spread)
    strengths = np.sort(abs(deviations).max(axis=0))[::-1]
    cut = strengths[k] if k < len(strengths) else 0.0
    shrunk = np.sign(deviations) * np.maximum(abs(deviations) - cut, 0) * unit
    return shrunk @ (values / spread).T - (shrunk**2).sum(axis=1, keepdims=True) / 2
