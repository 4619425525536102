"""The one predictor: from a panel's posterior moments to the evidence for each class.

This is linear algebra on the panel alone, in NumPy, so predicting never waits for a compiler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.distances import squared_distances
from hdbayes.models.gaussian.panel import Panel, shrunk_covariance

_FARTHEST = 1e100  # in standard deviations, so that squares stay finite


class Setting(NamedTuple):
    """One form of the predictive density."""

    shrinkage: float  # of the correlations: 1 makes the features independent
    tail_df: float


def class_evidence(panel: Panel, settings: Sequence[Setting], values: NDArray) -> NDArray:
    """Log predictive densities, (settings, classes, samples), with 0 for each likeliest class."""
    evidence = np.zeros((len(settings), len(panel.mean), len(values)))
    if values.size == 0:
        return evidence
    gaps, centre, unit = np.isnan(values), panel.mean.mean(axis=0), np.sqrt(panel.noise_variance)
    with np.errstate(over="ignore"):
        x = np.where(gaps, 0.0, np.clip((values - centre) / unit, -_FARTHEST, _FARTHEST))
    means, n_seen = (panel.mean - centre) / unit, (~gaps).sum(axis=1)
    for found, (shrinkage, tail_df) in zip(evidence, settings, strict=True):
        if shrinkage < 1:
            diagonal, factor = shrunk_covariance(panel, shrinkage)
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


def _independent_distances(
    x: NDArray, gaps: NDArray, means: NDArray, precision: NDArray
) -> NDArray:
    """Sums of squares over the observed features, expanded into matrix products."""
    squares = precision @ x.T**2 - 2 * (precision * means) @ x.T + (precision * means**2) @ ~gaps.T
    return np.maximum(squares, 0.0)
