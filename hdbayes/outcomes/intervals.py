"""95% intervals of scores. Samples that share a group count as one source of error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from hdbayes.core.types import NDArray

_UPPER = 0.975
Z = float(stats.norm.ppf(_UPPER))


class Estimate(NamedTuple):
    """A score with its interval. What the data cannot give is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def clipped(self, low: float, high: float) -> "Estimate":
        return Estimate(*np.clip(self, low, high).tolist())

    def widened(self, factor: float) -> "Estimate":
        return self.mapped(lambda ends: self.value + factor * (ends - self.value))

    def mapped(self, increasing: Callable[[NDArray], NDArray]) -> "Estimate":
        return Estimate(*increasing(np.array(self)).tolist())


def critical_value(groups: NDArray | None) -> float:
    """How many standard errors an interval reaches: more, if few groups gave that error."""
    return Z if groups is None else float(stats.t.ppf(_UPPER, max(len(np.unique(groups)) - 1, 1)))


def from_influence(value: float, influence: NDArray, groups: NDArray | None) -> Estimate:
    """The interval of a score whose error is about the sum of each sample's `influence`."""
    totals = group_totals(influence, groups)
    if groups is not None and len(totals) < 2:
        return Estimate(value)
    variance = np.sum(totals**2) * (1 if groups is None else len(totals) / (len(totals) - 1))
    reach = critical_value(groups) * float(np.sqrt(variance))
    return Estimate(float(value), value - reach, value + reach)


def of_mean(values: NDArray, groups: NDArray | None) -> Estimate:
    """The interval of a mean, corrected for skewness as losses need (Hall 1992)."""
    mean = float(values.mean())
    totals = group_totals(values - mean, groups)
    n, spread = len(totals), float(np.sqrt(np.mean(totals**2)))
    if n < 2 or spread == 0:
        return Estimate(mean) if n < 2 else Estimate(mean, mean, mean)
    skew = float(np.mean((totals / spread) ** 3)) or 1e-9
    ends = np.array([1, -1]) * stats.t.ppf(_UPPER, n - 1) / np.sqrt(n) - skew / (6 * n)
    ends = 3 / skew * (np.cbrt(1 + skew * ends) - 1) if abs(skew) > 1e-6 else ends
    return Estimate(mean, *(mean - ends * spread * np.sqrt(n / (n - 1)) * n / len(values)).tolist())


def of_share(hits: NDArray, among: NDArray, groups: NDArray | None) -> Estimate:
    """Wilson's interval for the share of hits among some samples, at their effective number.

    >>> [round(end, 3) for end in of_share(np.zeros(41, bool), np.ones(41, bool), None)]
    [0.0, 0.0, 0.086]
    """
    if not among.any():
        return Estimate()
    hits, n, z = hits[among], float(among.sum()), Z
    share = float(hits.mean())
    if groups is not None:
        totals = group_totals(hits - share, groups[among])
        variance = np.sum(totals**2) / n**2 * len(totals) / max(len(totals) - 1, 1)
        if len(totals) == 1 or share in (0, 1):  # Nothing shows how alike a group's samples are.
            n = len(totals)
        else:
            variance *= (critical_value(groups[among]) / z) ** 2
            n = float(np.clip(share * (1 - share) / max(variance, 1e-300), len(totals), n))
    centre = (share + z**2 / (2 * n)) / (1 + z**2 / n)
    reach = z * np.sqrt(share * (1 - share) / n + z**2 / (4 * n**2)) / (1 + z**2 / n)
    low, high = (0.0 if share == 0 else centre - reach), (1.0 if share == 1 else centre + reach)
    return Estimate(share, float(low), float(high))


def of_average(parts: Sequence[Estimate]) -> Estimate:
    """The mean of independent scores, whose intervals add in squares (Zou and Donner 2008)."""
    known = np.array([part for part in parts if np.isfinite(part.value)]).reshape(-1, 3)
    if len(known) == 0:
        return Estimate()
    below, above = np.linalg.norm(known[:, 1:] - known[:, :1], axis=0) / len(known)
    mean = float(known[:, 0].mean())
    return Estimate(mean, mean - float(below), mean + float(above))


def of_slope(
    likelihood: Callable[[NDArray], tuple[NDArray, NDArray]], start: NDArray, groups: NDArray | None
) -> Estimate:
    """The last coefficient of a small regression, by Newton's method. NaN if it has no maximum.

    `likelihood` maps coefficients to each sample's gradient, and to the information matrix.
    """
    coefficients = start.astype(float)
    for _ in range(50):
        gradients, information = likelihood(coefficients)
        if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] < 1e-8:
            break
        covariance = np.linalg.inv(information)
        step = covariance @ gradients.sum(axis=0)
        if abs(step).max() < 1e-9:
            value, reach = float(coefficients[-1]), Z * float(np.sqrt(covariance[-1, -1]))
            if groups is None:
                return Estimate(value, value - reach, value + reach)
            return from_influence(value, gradients @ covariance[-1], groups)
        coefficients += step / max(1.0, abs(step).max())
    return Estimate()


def group_totals(values: NDArray, groups: NDArray | None) -> NDArray:
    """Sums over the samples of each group, along the first axis."""
    if groups is None:
        return values
    codes, n = np.unique(groups, return_inverse=True)[1], len(groups)
    members = sparse.csr_array((np.ones(n), (codes, np.arange(n))))
    return (members @ values.reshape(n, -1)).reshape(members.shape[0], *values.shape[1:])
