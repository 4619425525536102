"""Scores of predicted risks and survival curves, under right censoring.

`ended` marks the samples whose time is that of the event, or of one that competes with it.
"""

import numpy as np
from scipy import special
from sklearn.metrics import roc_auc_score

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.types import NDArray
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.risk_sets import RiskSets, kaplan_meier

_TIED_RISK = 1e-8
_PAIRS_AT_ONCE = 2**22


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


def status_at(
    time: NDArray, event: NDArray, ended: NDArray, at: NDArray
) -> tuple[NDArray, NDArray]:
    """Who has had the event by each time, and weights that make up for the censored samples."""
    time = _events_first(time, ended)
    followed = kaplan_meier(time, ~ended, np.minimum(time[:, None], at))
    weights = (ended[:, None] | (time[:, None] >= at)) / np.maximum(followed, 1e-300)
    return event[:, None] & (time[:, None] <= at), weights / np.maximum(
        weights.mean(axis=0), 1e-300
    )


def auc_by_time(
    time: NDArray, event: NDArray, ended: NDArray, risk: NDArray, at: NDArray
) -> NDArray:
    """How well the risk tells who has had the event by each time (Uno et al. 2007)."""
    # A control must be followed beyond the time: up to the next at which anyone left.
    left = np.append(np.unique(time), 2 * time.max())
    following = left[np.searchsorted(left[:-1], at, "right")]
    failed, weights = status_at(time, event, ended, np.nextafter(following, 0))
    areas = np.full(len(at), np.nan)
    for i, (cases, own) in enumerate(zip(failed.T, weights.T, strict=True)):
        if len(set(cases[own > 0])) > 1:
            areas[i] = roc_auc_score(cases, risk, sample_weight=own)
    return areas


def integrated_brier_parts(time: NDArray, ended: NDArray, terms: NDArray, at: NDArray) -> NDArray:
    """Each sample's part in the mean Brier score over time, by the trapezium rule.

    It includes the sample's sway on the estimated censoring weights. That sums to zero, and
    without it an interval would be too wide.
    """
    terms, time = terms * np.trapezoid(np.eye(len(at)), at) / np.ptp(at), _events_first(time, ended)
    lost = RiskSets(time, ~ended)
    passed = np.searchsorted(lost.times, np.minimum(time[:, None], at), "right")
    by_loss = np.bincount(passed.ravel(), terms.ravel(), len(lost.times) + 1)
    sway = np.cumsum(by_loss[::-1])[::-1][1:] / lost.sizes
    shared = np.cumsum(sway * lost.counts / lost.sizes)
    return terms.sum(axis=1) + ~ended * lost.latest(sway) - lost.latest(shared)


def cox_slope(time: NDArray, event: NDArray, design: NDArray, groups: NDArray | None) -> Estimate:
    """The coefficient of a risk, or of a design's last column, in a Cox model of these samples."""
    sets, design = RiskSets(time, event), (design - design.mean(axis=0)).reshape(len(time), -1)

    def likelihood(coef: NDArray) -> tuple[NDArray, NDArray]:
        return sets.gradients(design, design @ coef), sets.information(design, design @ coef)

    return intervals.of_slope(likelihood, np.zeros(design.shape[1]), groups)


def log_rank(
    time: NDArray, event: NDArray, members: NDArray, groups: NDArray | None
) -> tuple[float, int]:
    """The chi-square between the sets that the columns of `members` mark, and its freedom.

    Samples that share a group count as one source of error, as in a robust score test.
    """
    sets, members, equal = RiskSets(time, event), 1.0 * members[:, 1:], np.zeros(len(time))
    parts = sets.gradients(members, equal)
    if groups is None:
        shares = sets.means(members, equal)
        spread = sets.counts * (sets.sizes - sets.counts) / np.maximum(sets.sizes - 1, 1)
        variance = np.diag(shares @ spread) - (shares * spread) @ shares.T
    else:
        totals = intervals.group_totals(parts, groups)
        variance = totals.T @ totals
    excess = parts.sum(axis=0)
    return float(excess @ np.linalg.pinv(variance) @ excess), int(np.linalg.matrix_rank(variance))


def partial_gain(time: NDArray, event: NDArray, risk: NDArray) -> float:
    """Breslow's partial log likelihood, less that of equal risks, in all."""
    sets = RiskSets(time, event)
    return float(sets.log_likelihood(risk) - sets.log_likelihood(0 * risk))


def _events_first(time: NDArray, event: NDArray) -> NDArray:
    """The times, with the censored put half a step later, as R's ``survival::brier`` has them."""
    steps = np.diff(np.unique(time))
    return time + ~event * max(steps.min(initial=time.max()) / 2, 1e-12 * time.max())
