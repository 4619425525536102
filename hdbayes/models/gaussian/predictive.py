"""The one predictor: from a panel's posterior moments to class probabilities.

This is linear algebra on the panel alone, in NumPy, so predicting never waits for a compiler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.distances import squared_distances
from hdbayes.models.gaussian.panel import Panel, correlation_root, shrunk_covariance

_LOG_SCALES = np.arange(-60, 20) / 10
_LOG_SCALE_MEAN, _LOG_SCALE_SD = -0.5, 1.5
_FURTHER_LOG_SCALE_MEAN = -0.3  # in another cohort, with a standard deviation of 1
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

    @property
    def each(self) -> list[Setting]:
        return [Setting(*row) for row in self.settings]

    @property
    def mean_scale(self) -> float:
        return float(self.weights.sum(axis=0) @ self.scales)


def single_setting(setting: Setting) -> WeightedSettings:
    """One setting, whose evidence is taken at face value."""
    return WeightedSettings(np.array([setting]), np.ones(1), np.ones((1, 1)))


def weigh(
    settings: Sequence[Setting], evidence: NDArray, y: NDArray, log_prior: NDArray
) -> tuple[WeightedSettings, float]:
    """The posterior of settings and scales, and how well they predicted held-out samples.

    `evidence` is their `class_evidence`, and `log_prior` their (classes, samples) log probability
    without the panel.
    """
    scale_prior = -0.5 * ((_LOG_SCALES - _LOG_SCALE_MEAN) / _LOG_SCALE_SD) ** 2
    log_weights = scale_prior + _log_likelihoods(evidence, y, log_prior)
    weighted = WeightedSettings(
        np.array(settings), np.exp(_LOG_SCALES), special.softmax(log_weights)
    )
    return weighted, float(np.logaddexp.reduce(log_weights, axis=None))


def weigh_again(
    weighted: WeightedSettings, evidence: NDArray, y: NDArray, log_prior: NDArray
) -> WeightedSettings:
    """Multiply the scale by a further one, which is learned on samples of another cohort."""
    further = _LOG_SCALES - np.log(weighted.scales)[:, None]
    spread = special.softmax(-0.5 * (further - _FURTHER_LOG_SCALE_MEAN) ** 2, axis=1)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weighted.weights @ spread) + _log_likelihoods(evidence, y, log_prior)
    return WeightedSettings(weighted.settings, np.exp(_LOG_SCALES), special.softmax(log_weights))


def _log_likelihoods(evidence: NDArray, y: NDArray, log_prior: NDArray) -> NDArray:
    """Of the labels, for each of (settings, scales)."""
    rows = []
    for held_out in evidence:
        logits = _logits(held_out, np.exp(_LOG_SCALES), log_prior)
        totals = np.log(np.exp(logits).sum(axis=1))
        rows.append((logits[:, y, np.arange(len(y))] - totals).sum(axis=1))
    return np.array(rows)


def average(weighted: WeightedSettings, evidence: NDArray, log_prior: NDArray) -> NDArray:
    """The (samples, classes) probabilities, averaged over settings and scales."""
    total = np.zeros(evidence.shape[1:])
    for weights, given in zip(weighted.weights, evidence, strict=True):
        odds = np.exp(_logits(given, weighted.scales, log_prior))
        total += np.einsum("as,acs->cs", weights[:, None] / odds.sum(axis=1), odds)
    total = np.maximum(total, _LEAST_PROBABILITY)
    return np.ascontiguousarray((total / total.sum(axis=0)).T)


def root_for(panel: Panel, settings: Sequence[Setting]) -> NDArray:
    """The panel's `correlation_root`, if any of the settings needs it."""
    correlated = any(setting.shrinkage < 1 for setting in settings)
    return correlation_root(panel) if correlated else np.empty((0, panel.values.shape[1]))


def class_evidence(
    panel: Panel, settings: Sequence[Setting], values: NDArray, root: NDArray | None = None
) -> NDArray:
    """Log predictive densities, (settings, classes, samples), with 0 for each likeliest class."""
    evidence = np.zeros((len(settings), len(panel.mean), len(values)))
    if values.size == 0:
        return evidence
    root = root_for(panel, settings) if root is None else root
    gaps, centre, unit = np.isnan(values), panel.mean.mean(axis=0), np.sqrt(panel.noise_variance)
    with np.errstate(over="ignore"):
        x = np.where(gaps, 0.0, np.clip((values - centre) / unit, -_FARTHEST, _FARTHEST))
    means, n_seen = (panel.mean - centre) / unit, (~gaps).sum(axis=1)
    for found, (shrinkage, tail_df) in zip(evidence, settings, strict=True):
        if shrinkage < 1:
            diagonal, factor = shrunk_covariance(panel, root, shrinkage)
            scale = diagonal**-0.5
            distances = squared_distances(x * scale, gaps, means * scale, factor * scale)
        else:
            variances = 1 + panel.variance / panel.noise_variance
            distances = _independent_distances(x, gaps, means, 1 / variances)
            found -= np.log(variances) @ ~gaps.T / 2
        if np.isinf(tail_df):
            found -= distances / 2
        else:
            found -= (tail_df + n_seen) / 2 * np.log1p(distances / tail_df)
    return evidence - evidence.max(axis=1, keepdims=True)


def _logits(evidence: NDArray, scales: NDArray, log_prior: NDArray) -> NDArray:
    """(scales, classes, samples). The evidence peaks at 0, so the exponentials are safe."""
    return log_prior + scales[:, None, None] * evidence


def _independent_distances(
    x: NDArray, gaps: NDArray, means: NDArray, precision: NDArray
) -> NDArray:
    """Sums of squares over the observed features, expanded into matrix products."""
    squares = precision @ x.T**2 - 2 * (precision * means) @ x.T + (precision * means**2) @ ~gaps.T
    return np.maximum(squares, 0.0)
