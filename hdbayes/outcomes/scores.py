"""Scores of predictive distributions."""

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.types import NDArray

#: Probabilities are raised to this before their logarithm is taken.
PROBABILITY_FLOOR = 1e-15


def log_losses(probabilities: NDArray, y: NDArray) -> NDArray:
    """Minus the log probability of each sample's true class, in nats."""
    return -np.log(np.maximum(probabilities[np.arange(len(y)), y], PROBABILITY_FLOOR))


def classification_scores(probabilities: NDArray, y: NDArray) -> dict[str, float]:
    """Score (samples, classes) probabilities against the true classes' column indices.

    The expected scores are those that the probabilities promise: honest ones match the actual
    scores. The Brier score sums over classes, and the AUC is the mean of one against the rest.

    >>> scores = classification_scores(np.array([[0.9, 0.1], [0.6, 0.4]]), np.array([0, 1]))
    >>> scores["error"], round(scores["expected_error"], 2)
    (0.5, 0.25)
    """
    truth = y[:, None] == np.arange(probabilities.shape[1])
    floored = np.maximum(probabilities, PROBABILITY_FLOOR)
    return {
        "log_loss": float(log_losses(probabilities, y).mean()),
        "expected_log_loss": float(-(probabilities * np.log(floored)).sum(axis=1).mean()),
        "error": float(np.mean(probabilities.argmax(axis=1) != y)),
        "expected_error": float(1 - probabilities.max(axis=1).mean()),
        "brier": float(((probabilities - truth) ** 2).sum(axis=1).mean()),
        "auc": _mean_auc(probabilities, truth),
    }


def regression_scores(
    y: NDArray, mean: NDArray, interval: NDArray, log_density: NDArray
) -> dict[str, float]:
    """The RMSE, the mean log predictive density, and the share of `y` inside its interval."""
    return {
        "rmse": float(np.sqrt(np.mean((y - mean) ** 2))),
        "log_predictive_density": float(log_density.mean()),
        "coverage": float(np.mean((interval[:, 0] <= y) & (y <= interval[:, 1]))),
    }


def calibration_table(probabilities: NDArray, y: NDArray, n_bins: int = 5) -> pd.DataFrame:
    """Group all stated probabilities into equal bins, and count how often they came true.

    Every class of every sample counts; with two classes only the second does, since the first
    mirrors it. ``low`` and ``high`` bound the observed share (Wilson's 95% interval).
    """
    truth = y[:, None] == np.arange(probabilities.shape[1])
    first = 1 if probabilities.shape[1] == 2 else 0
    stated, happened = probabilities[:, first:].ravel(), truth[:, first:].ravel()
    bins = np.minimum((stated * n_bins).astype(int), n_bins - 1)
    rows = []
    for index in np.unique(bins):
        inside = bins == index
        test = stats.binomtest(int(happened[inside].sum()), int(inside.sum()))
        low, high = test.proportion_ci(method="wilson")
        span = f"{index / n_bins:.2g} to {(index + 1) / n_bins:.2g}"
        rows.append((span, test.n, stated[inside].mean(), test.statistic, low, high))
    return pd.DataFrame(rows, columns=["probability", "count", "stated", "observed", "low", "high"])


def _mean_auc(probabilities: NDArray, truth: NDArray) -> float:
    positives = truth.sum(axis=0)
    pairs = positives * (len(truth) - positives)
    if not pairs.any():
        return float("nan")
    rank_sums = (stats.rankdata(probabilities, axis=0) * truth).sum(axis=0)
    wins = rank_sums - positives * (positives + 1) / 2
    return float(np.mean(wins[pairs > 0] / pairs[pairs > 0]))
