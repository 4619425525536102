"""Scores of predicted risks and survival curves, under right censoring."""

import numpy as np

from hdbayes.core.types import NDArray

_TIED_RISK = 1e-8
_PAIRS_AT_ONCE = 2**22


def kaplan_meier(time: NDArray, event: NDArray, at: NDArray) -> NDArray:
    """The estimated chance of outliving each time in `at`."""
    times, deaths = np.unique(time[event], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), times)
    return np.append(1.0, np.cumprod(1 - deaths / at_risk))[np.searchsorted(times, at, "right")]


def concordance(time: NDArray, event: NDArray, risk: NDArray) -> float:
    """Harrell's C: of the pairs whose order is known, the share in which the riskier failed first.

    >>> concordance(np.array([1, 2, 3]), np.array([True, True, False]), np.array([3.0, 1.0, 2.0]))
    0.6666666666666666
    """
    events, wins, pairs = np.flatnonzero(event), 0.0, 0
    for first in np.array_split(events, 1 + len(events) * len(time) // _PAIRS_AT_ONCE):
        later = (time > time[first, None]) | ((time == time[first, None]) & ~event)
        gaps = (risk[first, None] - risk)[later]
        wins += np.sum(gaps > _TIED_RISK) + np.sum(abs(gaps) <= _TIED_RISK) / 2
        pairs += len(gaps)
    return float(wins / pairs) if pairs else float("nan")


def brier_scores(time: NDArray, event: NDArray, survival: NDArray, at: NDArray) -> NDArray:
    """The squared error of (samples, times) curves at each time, weighted for censoring (Graf)."""
    uncensored = _uncensored(time, event, np.concatenate([time, at]))
    with np.errstate(divide="ignore"):
        own, common = np.split(np.where(uncensored > 0, 1 / uncensored, 0.0), [len(time)])
    failed, alive = (time[:, None] <= at) & event[:, None], time[:, None] > at
    return np.mean(
        failed * survival**2 * own[:, None] + alive * (1 - survival) ** 2 * common, axis=0
    )


def partial_gain(time: NDArray, event: NDArray, risk: NDArray) -> float:
    """Breslow's partial log likelihood, less that of equal risks, in all."""
    order, weights = np.argsort(time), np.exp(risk - risk.max())
    first = np.searchsorted(time[order], time[event])
    means = np.cumsum(weights[order][::-1])[::-1][first] / (len(time) - first)
    return float(np.sum(risk[event] - risk.max() - np.log(means)))


def _uncensored(time: NDArray, event: NDArray, at: NDArray) -> NDArray:
    """The chance of still being followed after each time. At a tie, events come first."""
    times, lost = np.unique(time[~event], return_counts=True)
    followed = len(time) - np.searchsorted(np.sort(time), times, "right") + lost
    return np.append(1.0, np.cumprod(1 - lost / followed))[np.searchsorted(times, at, "right")]
