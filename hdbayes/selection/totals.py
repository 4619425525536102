"""The screen's factor for features that all have about the same number of ones.

The plain model expects every total of ones to be equally common. Median cuts make them all a half,
and such features pass the screen, and tie, more often than the model expects: it would take that
for signal. So each column's probability is weighted by how common its total is among the kept
features, and normalised. With one total for all, that is conditioning on it.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse, stats

from hdbayes.core.types import Matrix, NDArray
from hdbayes.selection.correlation_score import correlation
from hdbayes.selection.survey import TIE_TOLERANCE

#: A sample of the features' totals, each of the rarer bit. It can key a cache.
Totals: TypeAlias = tuple[int, ...]

_MOST_TOTALS = 32
_MOST_DISPERSION, _DECISIVE = 1.5, 12.0
# Below this a normaliser is held up, which matters only for an alpha that the prior rules out.
_LEAST_MASS = 0.01


def share_one_rate(counts: NDArray) -> bool:
    """Whether features with (groups, 2, features) counts are ones about equally often.

    Their totals must vary little more than binomial ones, and one common rate must explain them
    decisively better than the uniform prior does.
    """
    both = counts.sum(axis=0).astype(float)
    ones, seen = both[1], both.sum(axis=0)
    rate = (ones.sum() + 1) / (seen.sum() + 2)
    dispersion = np.sum((ones - rate * seen) ** 2) / (seen.sum() * rate * (1 - rate))
    log_odds = np.sum(stats.binom.logpmf(ones, seen, rate) + np.log1p(seen))
    return bool(dispersion < _MOST_DISPERSION and log_odds > _DECISIVE)


def typical_totals(counts: NDArray, n_samples: int) -> Totals:
    """Evenly spaced ranks of the kept features' totals, from (groups, 2, features) counts.

    The last feature's total is always among them, because only it may be able to tie.
    """
    both = counts.sum(axis=0)
    totals = np.floor(both.min(axis=0) / np.maximum(both.sum(axis=0), 1) * n_samples + 0.499)
    others = np.sort(totals[:-1])
    size = min(len(others), _MOST_TOTALS - 1)
    ranks = ((np.arange(size) + 0.5) * len(others) / max(size, 1)).astype(int)
    return tuple(sorted(map(int, [*others[ranks], totals[-1]])))


def total_weights(totals: Totals, n_samples: int) -> NDArray:
    """The weight of each total from 0 to `n_samples`. They average 1, and treat 0 and 1 alike."""
    weights = np.bincount(totals, minlength=n_samples + 1)
    return (weights + weights[::-1]) * (n_samples + 1) / (2 * len(totals))


def weighted_cells(n0: int, n1: int, threshold: float, totals: Totals) -> Matrix:
    """The weight of each pair of the classes' counts of ones, as three stacked sparse matrices.

    The first holds the pairs that score above the threshold, the second those on it, and the
    third all of them.
    """
    weights = total_weights(totals, n0 + n1)
    ones0, total = (each.ravel() for each in np.meshgrid(range(n0 + 1), np.flatnonzero(weights)))
    possible = (ones0 <= total) & (total - ones0 <= n1)
    ones, weight = np.array([ones0, total - ones0])[:, possible], weights[total[possible]]
    flags = [*above_and_tied(correlation(ones, np.array([[n0], [n1]])), threshold), weight > 0]
    parts = [sparse.coo_array((weight[f], tuple(ones[:, f])), (n0 + 1, n1 + 1)) for f in flags]
    return sparse.vstack(parts, format="csr")


def above_and_tied(scores: NDArray, threshold: float) -> tuple[NDArray, NDArray]:
    """Which scores are above the threshold, and which are on it."""
    above = scores > threshold * (1 + TIE_TOLERANCE)
    return above, ~above & (scores > threshold * (1 - TIE_TOLERANCE))


def whole_factor(log_minus_log_drop: NDArray, mass: NDArray, n_dropped: int, k: int) -> NDArray:
    """log(-log factor), for all dropped features and the normalisers of the `k` kept ones.

    A constant keeps the log factor below zero.
    """
    return np.log(n_dropped * np.exp(log_minus_log_drop) + k * np.log1p(mass / _LEAST_MASS) + 1)
