"""Scores of predicted risks and survival curves, under right censoring."""

import numpy as np
from scipy import special

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.types import NDArray
from hdbayes.outcomes.intervals import Estimate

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
    return concordance_estimate(time, event, risk, None).value


def concordance_estimate(
    time: NDArray, event: NDArray, risk: NDArray, groups: NDArray | None
) -> Estimate:
    """`concordance`, with an interval from each sample's share in the pairs, on the logit scale."""
    events, (wins, pairs) = np.flatnonzero(event), np.zeros((2, len(time)))
    for first in np.array_split(events, 1 + len(events) * len(time) // _PAIRS_AT_ONCE):
        later = (time > time[first, None]) | ((time == time[first, None]) & ~event)
        gaps = risk[first, None] - risk
        won = later * ((gaps > _TIED_RISK) + (abs(gaps) <= _TIED_RISK) / 2)
        for total, part in ((wins, won), (pairs, later)):
            total += part.sum(axis=0)
            total[first] += part.sum(axis=1)
    if not pairs.any():
        return Estimate()
    if not 0 < (share := float(wins.sum() / pairs.sum())) < 1:
        return intervals.of_share(np.full(len(time), share == 1), event & (pairs > 0), groups)
    influence = 2 * (wins - share * pairs) / pairs.sum() / (share * (1 - share))
    on_logits = intervals.from_influence(special.logit(share), influence, groups)
    return on_logits.mapped(special.expit)._replace(value=share)


def brier_terms(time: NDArray, event: NDArray, survival: NDArray, at: NDArray) -> NDArray:
    """The squared errors of (samples, times) curves, weighted for censoring (Graf et al. 1999)."""
    time = _events_first(time, event)
    followed = kaplan_meier(time, ~event, np.minimum(time[:, None], at))
    failed = event[:, None] & (time[:, None] <= at)
    weights = (failed | (time[:, None] >= at)) / np.maximum(followed, 1e-300)
    return weights / weights.mean(axis=0) * (~failed - survival) ** 2


def integrated_brier_parts(
    time: NDArray, event: NDArray, survival: NDArray, at: NDArray
) -> NDArray:
    """Each sample's part in the mean Brier score over time, by the trapezium rule.

    It includes the sample's sway on the estimated censoring weights. That sums to zero, and
    without it an interval would be too wide.
    """
    terms = brier_terms(time, event, survival, at) * np.trapezoid(np.eye(len(at)), at) / np.ptp(at)
    time = _events_first(time, event)
    lost_at, lost = np.unique(time[~event], return_counts=True)
    followed = len(time) - np.searchsorted(np.sort(time), lost_at)
    passed = np.searchsorted(lost_at, np.minimum(time[:, None], at), "right")
    later = np.cumsum(np.bincount(passed.ravel(), terms.ravel(), len(lost) + 1)[::-1])[::-1][1:]
    sway = later / followed
    exposed = np.searchsorted(lost_at, time, "right")
    own = np.where(event, 0.0, np.append(0.0, sway)[exposed])
    return terms.sum(axis=1) + own - np.append(0.0, np.cumsum(sway * lost / followed))[exposed]


def cox_slope(time: NDArray, event: NDArray, risk: NDArray, groups: NDArray | None) -> Estimate:
    """The coefficient of the risk in a Cox model of these samples, with Breslow's ties."""
    order = np.argsort(time, kind="stable")
    time, event, x = time[order], event[order], risk[order] - risk.mean()
    first, last = np.searchsorted(time, time), np.searchsorted(time, time, "right") - 1

    def likelihood(slope: NDArray) -> tuple[NDArray, NDArray]:
        weights = np.exp(slope * x - np.max(slope * x)) + 1e-300
        total, *moments = (np.cumsum((weights * x**p)[::-1])[::-1][first] for p in range(3))
        mean, square = moments / total
        hazard, pull = np.cumsum(event / total)[last], np.cumsum(event * mean / total)[last]
        gradients = event * (x - mean) - weights * (x * hazard - pull)
        return gradients[:, None], np.array([[event @ (square - mean**2)]])

    return intervals.of_slope(likelihood, np.zeros(1), None if groups is None else groups[order])


def partial_gain(time: NDArray, event: NDArray, risk: NDArray) -> float:
    """Breslow's partial log likelihood, less that of equal risks, in all."""
    order, weights = np.argsort(time), np.exp(risk - risk.max())
    first = np.searchsorted(time[order], time[event])
    means = np.cumsum(weights[order][::-1])[::-1][first] / (len(time) - first)
    return float(np.sum(risk[event] - risk.max() - np.log(means)))


def _events_first(time: NDArray, event: NDArray) -> NDArray:
    """The times, with the censored put half a step later, as R's ``survival::brier`` has them."""
    steps = np.diff(np.unique(time))
    return time + ~event * max(steps.min(initial=time.max()) / 2, 1e-12 * time.max())
