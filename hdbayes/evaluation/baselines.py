"""Simple predictors that a model has to beat."""

import numpy as np
from scipy import special, stats

from hdbayes.core.types import NDArray


def class_frequencies(y: NDArray, n_classes: int) -> NDArray:
    """Each class's share, with one sample added to each so that none is impossible."""
    return (np.bincount(y, minlength=n_classes) + 1) / (len(y) + n_classes)


def shrunken_centroids(
    train: NDArray, y: NDArray, n_classes: int, test: NDArray, k: int
) -> NDArray:
    """Nearest shrunken centroids (Tibshirani et al. 2002), shrunk until `k` features remain.

    scikit-learn's version takes no missing values, and doubles the log odds.
    """
    log_prior = np.log(class_frequencies(y, n_classes))
    if train.shape[1] == 0:
        return np.tile(np.exp(log_prior), (len(test), 1))
    centre = np.nanmean(train, axis=0)
    train, test = np.nan_to_num(train - centre), np.nan_to_num(test - centre)
    members = y == np.arange(n_classes)[:, None]
    sizes = np.maximum(members.sum(axis=1, keepdims=True), 1)
    centroids = members @ train / sizes
    spread = np.sqrt(((train - centroids[y]) ** 2).sum(axis=0) / max(len(y) - n_classes, 1))
    spread += np.median(spread) + 1e-12
    unit = np.sqrt(np.maximum(1 / sizes - 1 / len(y), 1e-12))
    deviations = centroids / (unit * spread)
    strengths = np.sort(abs(deviations).max(axis=0))[::-1]
    cut = strengths[k] if k < len(strengths) else 0.0
    shrunk = np.sign(deviations) * np.maximum(abs(deviations) - cut, 0) * unit
    logits = log_prior + (test / spread) @ shrunk.T - (shrunk**2).sum(axis=1) / 2
    return special.softmax(logits, axis=1)


def training_mean(train: NDArray, test: NDArray, level: float) -> NDArray:
    """The predictive t law of a normal sample: columns mean, lower, upper, log density."""
    scale = max(float(train.std(ddof=1)), 1e-300) * np.sqrt(1 + 1 / len(train))
    law = stats.t(len(train) - 1, train.mean(), scale)
    columns = np.broadcast_arrays(train.mean(), *law.interval(level), law.logpdf(test))
    return np.column_stack(columns)
