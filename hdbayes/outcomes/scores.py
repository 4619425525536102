"""Scores of predictive distributions."""

import numpy as np
import pandas as pd
from scipy import stats

import hdbayes.outcomes.intervals as intervals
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


def calibration_table(
    probabilities: NDArray, y: NDArray, n_bins: int = 5, positive: int | None = None
) -> pd.DataFrame:
    """Group stated probabilities into equal bins, and count how often they came true.

    They are those of the positive class, by default the second of two; or else of every class.
    ``low`` and ``high`` bound the observed share (Wilson's 95% interval). `probabilities` may have
    a leading axis of repeats, which are counted but narrow no interval.
    """
    codes = np.arange(probabilities.shape[-1])
    codes = codes[int(len(codes) == 2) :] if positive is None else codes[[positive]]
    truth = (y[:, None] == codes).ravel()
    stated = probabilities[..., codes].ravel()
    cells = np.arange(len(stated)) % len(truth)
    bins, rows = np.minimum((stated * n_bins).astype(int), n_bins - 1), []
    for index in np.unique(bins):
        inside, span = bins == index, f"{index / n_bins:.2g} to {(index + 1) / n_bins:.2g}"
        share = intervals.of_share(truth[cells], inside, cells if len(cells) > len(truth) else None)
        rows.append((span, int(inside.sum()), stated[inside].mean(), *share))
    return pd.DataFrame(rows, columns=["probability", "count", "stated", "observed", "low", "high"])


def _mean_auc(probabilities: NDArray, truth: NDArray) -> float:
    """scikit-learn's, in a small part of its time: each predictor and repeat needs one."""
    positives = truth.sum(axis=0)
    pairs = positives * (len(truth) - positives)
    if not pairs.any():
        return float("nan")
    rank_sums = (stats.rankdata(probabilities, axis=0) * truth).sum(axis=0)
    wins = rank_sums - positives * (positives + 1) / 2
    return float(np.mean(wins[pairs > 0] / pairs[pairs > 0]))
