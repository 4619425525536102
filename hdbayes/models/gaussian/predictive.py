"""The one predictor: from a panel's posterior moments to class probabilities.

This is linear algebra on the panel alone, in NumPy, so predicting never waits for a compiler.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.gaussian.panel import Panel, correlation_root, shrunk_covariance

_LOG_SCALES = np.arange(-60, 20) / 10
_LOG_SCALE_MEAN, _LOG_SCALE_SD = -0.5, 1.5
_FARTHEST = 1e100  # in standard deviations, so that squares stay finite
_LEAST_PROBABILITY = 1e-15


class Setting(NamedTuple):
    """One form of the predictive density."""

    shrinkage: float  # of the correlations: 1 makes the features independent
    tail_df: float


@record("gaussian.mixture")
class WeightedSettings(NamedTuple):
    """The weight of each setting together with each scale on the evidence."""

    settings: NDArray  # (settings, 2): the fields of `Setting`
    scales: NDArray
    weights: NDArray  # (settings, scales)


def single_setting(setting: Setting) -> WeightedSettings:
    """One setting, whose evidence is taken at face value."""
    return WeightedSettings(np.array([setting]), np.ones(1), np.ones((1, 1)))


def weigh(
    settings: Sequence[Setting], evidence: NDArray, y: NDArray, class_sizes: NDArray
) -> WeightedSettings:
    """The posterior of settings and scales, given `class_evidence` for held-out samples."""
    scales = np.exp(_LOG_SCALES)
    log_weights = np.tile(
        -0.5 * ((_LOG_SCALES - _LOG_SCALE_MEAN) / _LOG_SCALE_SD) ** 2, (len(settings), 1)
    )
    for row, held_out in zip(log_weights, evidence, strict=True):
        logits = _logits(held_out, scales, class_sizes)
        totals = np.log(np.exp(logits).sum(axis=1))
        row += (logits[:, y, np.arange(len(y))] - totals).sum(axis=1)
    return WeightedSettings(np.array(settings), scales, special.softmax(log_weights))


def predict(panel: Panel, weighted: WeightedSettings, values: Matrix) -> NDArray:
    """Average the (samples, classes) probabilities over the mixture."""
    settings = [Setting(*row) for row in weighted.settings]
    step = max(1, BLOCK_VALUES // (len(panel.mean) * max(values.shape[1], len(weighted.scales))))
    total = np.zeros((len(panel.mean), values.shape[0]))
    for start in range(0, values.shape[0], step):
        rows = slice(start, start + step)
        evidence = class_evidence(panel, settings, dense(values[rows]))
        for weights, given in zip(weighted.weights, evidence, strict=True):
            odds = np.exp(_logits(given, weighted.scales, panel.class_sizes))
            total[:, rows] += np.einsum("as,acs->cs", weights[:, None] / odds.sum(axis=1), odds)
    total = np.maximum(total, _LEAST_PROBABILITY)
    return np.ascontiguousarray((total / total.sum(axis=0)).T)


def class_evidence(panel: Panel, settings: Sequence[Setting], values: NDArray) -> NDArray:
    """Log predictive densities, (settings, classes, samples), with 0 for each likeliest class."""
    evidence = np.zeros((len(settings), len(panel.mean), len(values)))
    n_seen = (~np.isnan(values)).sum(axis=1)
    correlated = any(setting.shrinkage < 1 for setting in settings)
    root = correlation_root(panel) if correlated else np.empty((0, values.shape[1]))
    for index, (shrinkage, tail_df) in enumerate(settings):
        if shrinkage < 1:
            distances = _correlated_distances(panel, root, shrinkage, values)
        else:
            distances = _independent_distances(panel, values)
            variances = 1 + panel.variance / panel.noise_variance
            evidence[index] -= np.log(variances) @ ~np.isnan(values).T / 2
        if np.isinf(tail_df):
            evidence[index] -= distances / 2
        else:
            evidence[index] -= (tail_df + n_seen) / 2 * np.log1p(distances / tail_df)
    return evidence - evidence.max(axis=1, keepdims=True)


def _logits(evidence: NDArray, scales: NDArray, class_sizes: NDArray) -> NDArray:
    """(scales, classes, samples). The evidence peaks at 0, so the exponentials are safe."""
    return np.log(class_sizes + 1.0)[:, None] + scales[:, None, None] * evidence


def _deviations(values: NDArray, mean: NDArray, variance: NDArray) -> NDArray:
    with np.errstate(over="ignore"):
        return np.clip((values - mean) / np.sqrt(variance), -_FARTHEST, _FARTHEST)


def _independent_distances(panel: Panel, values: NDArray) -> NDArray:
    """Sums of squares over the observed features, expanded into matrix products."""
    centre, seen = panel.mean.mean(axis=0), ~np.isnan(values)
    x = np.where(seen, _deviations(values, centre, panel.noise_variance), 0.0).T
    mean = _deviations(panel.mean, centre, panel.noise_variance)
    precision = 1 / (1 + panel.variance / panel.noise_variance)
    squares = precision @ x**2 - 2 * (precision * mean) @ x + (precision * mean**2) @ seen.T
    return np.maximum(squares, 0.0)


def _correlated_distances(
    panel: Panel, root: NDArray, shrinkage: float, values: NDArray
) -> NDArray:
    """Squared Mahalanobis distances over the observed features, by Woodbury's identity."""
    diagonal, factor = shrunk_covariance(panel, root, shrinkage)
    variance, factor = diagonal * panel.noise_variance, factor / np.sqrt(diagonal)
    distances = np.zeros((len(panel.mean), len(values)))
    for rows, seen in _patterns(values):
        part, observed = factor[:, seen], values[rows][:, seen]
        core = np.linalg.cholesky(np.eye(len(part)) + part @ part.T)
        deviations = _deviations(observed, panel.mean[:, None, seen], variance[seen])
        flat = deviations.reshape(-1, part.shape[1]).T
        shared = linalg.solve_triangular(core, part @ flat, lower=True, check_finite=False)
        squares = (flat**2).sum(axis=0) - (shared**2).sum(axis=0)
        distances[:, rows] = squares.reshape(len(distances), -1)
    return distances


def _patterns(values: NDArray) -> list[tuple[Any, Any]]:
    """The rows that share each pattern of observed features, and that pattern."""
    seen = ~np.isnan(values)
    if seen.size and seen.all():
        return [(slice(None), slice(None))]
    sharing: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(seen.any(axis=1)).tolist():
        sharing.setdefault(seen[row].tobytes(), []).append(row)
    return [(rows, seen[rows[0]]) for rows in sharing.values()]
