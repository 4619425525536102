"""What a clinician asks of a classifier: its calls by class, its ranking and its calibration."""

import numpy as np
from scipy import optimize, special, stats

import hdbayes.outcomes.intervals as intervals
from hdbayes.core.types import NDArray
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.scores import PROBABILITY_FLOOR


def auc_estimate(probabilities: NDArray, y: NDArray, groups: NDArray | None) -> Estimate:
    """The AUC, or its mean over the classes against the rest, with DeLong's interval."""
    present = [code for code in np.unique(y) if (y != code).any()]
    if not present:
        return Estimate()
    areas, influences = zip(*(_auc(probabilities[:, c], y == c) for c in present), strict=True)
    area = float(np.mean(areas))
    if area in (0, 1):  # DeLong's interval would be a point.
        units = np.arange(len(y)) if groups is None else groups
        rarest = y == min(present, key=lambda code: np.sum(y == code))
        least = _least_auc_if_perfect(*(len(np.unique(units[side])) for side in (rarest, ~rarest)))
        return Estimate(1.0, least, 1.0) if area else Estimate(0.0, 0.0, 1 - least)
    return intervals.from_influence(area, np.mean(influences, axis=0), groups).clipped(0, 1)


def _auc(score: NDArray, positive: NDArray) -> tuple[float, NDArray]:
    """The area, and each sample's influence on it, from its placement among the other class."""
    ranks, influence = stats.rankdata(score), np.empty(len(score))
    for side, sign in ((~positive, -1), (positive, 1)):
        placements, n = (ranks[side] - stats.rankdata(score[side])) / (~side).sum(), side.sum()
        influence[side] = sign * (placements - placements.mean()) / np.sqrt(n * max(n - 1, 1))
    return float(placements.mean()), influence


def _least_auc_if_perfect(m: int, n: int) -> float:
    """The lowest AUC under which perfect separation is plausible (Newcombe 2006, method 5)."""

    def excess(area: float) -> float:
        shape = (1 - area) / (2 - area) + area / (1 + area)
        return intervals.Z**2 * area * (1 + ((m + n) / 2 - 1) * shape) / (m * n) - (1 - area)

    return float(optimize.brentq(excess, 0, 1))


def calibration_line(
    probabilities: NDArray, y: NDArray, positive: int | None, groups: NDArray | None
) -> dict[str, Estimate]:
    """The logistic slope of the truth on the stated log odds, and the intercept at a slope of 1.

    They are of the positive class, or of every class against the rest together. Pooled classes
    have no intercept: their probabilities sum to 1, so it would be 0 for any model.
    """
    codes = np.arange(probabilities.shape[1]) if positive is None else np.array([positive])
    stated = np.clip(probabilities[:, codes], PROBABILITY_FLOOR, 1 - PROBABILITY_FLOOR)
    log_odds, truth = special.logit(stated).ravel(), (y[:, None] == codes).ravel()
    if len(codes) > 1:  # A sample's rows belong together.
        groups = np.repeat(np.arange(len(y)) if groups is None else groups, len(codes))

    def fit(design: NDArray, offset: NDArray | float) -> Estimate:
        def likelihood(coefficients: NDArray) -> tuple[NDArray, NDArray]:
            chance = special.expit(design @ coefficients + offset)
            return design * (truth - chance)[:, None], design.T * (chance * (1 - chance)) @ design

        return intervals.of_slope(likelihood, np.zeros(design.shape[1]), groups)

    ones = np.ones((len(truth), 1))
    slope = fit(np.column_stack([ones, log_odds]), 0.0)
    intercept = fit(ones, log_odds) if len(codes) == 1 else Estimate()
    return {"calibration_slope": slope, "calibration_intercept": intercept}


def calls_of_class(
    called: NDArray,
    y: NDArray,
    made: NDArray,
    code: int,
    groups: NDArray | None,
    priors: NDArray | None = None,
) -> dict[str, Estimate]:
    """How well the calls that were `made` tell one class from the rest.

    The predictive values are at the classes' shares in `priors`, or else in `y`.
    """
    said, true = called == code, y == code
    sensitivity = intervals.of_share(said, true & made, groups)
    specificity = intervals.of_share(~said, ~true & made, groups)
    both = np.isfinite([sensitivity.value, specificity.value]).all()

    def predictive_value(calls: NDArray, of_class: bool) -> Estimate:
        if priors is None:
            return intervals.of_share(true == of_class, calls, groups)
        codes = np.arange(len(priors))
        parts = priors[:, None] * [intervals.of_share(calls, y == each, groups) for each in codes]
        right = (codes == code) == of_class
        return _share_of_first(parts[right], parts[~right])

    return {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "positive_predictive_value": predictive_value(said, True),
        "negative_predictive_value": predictive_value(~said & made, False),
        "balanced_accuracy": intervals.of_average([sensitivity, specificity] * int(both)),
    }


def _share_of_first(first: NDArray, second: NDArray) -> Estimate:
    """a / (a + b), for two sums of independent estimates (Donner and Zou 2012)."""
    values = [part[:, 0].sum() for part in (first, second)]
    if not sum(values) > 0:
        return Estimate()
    reaches = [np.linalg.norm(part[:, 1:] - part[:, :1], axis=0) for part in (first, second)]

    def least(a: float, b: float, below: float, above: float) -> float:
        if (top := a**2 - below**2) <= 0:
            return 0.0
        return float(top / (top + a * b + np.sqrt((a * b) ** 2 - top * (b**2 - above**2))))

    (a, b), ((a_below, a_above), (b_below, b_above)) = values, reaches
    low, high = least(a, b, a_below, b_above), 1 - least(b, a, b_below, a_above)
    return Estimate(float(a / (a + b)), low, high)


def net_benefit(probability: NDArray, truth: NDArray, cutoffs: NDArray) -> NDArray:
    """True positives a sample, less false ones weighted by each cutoff's odds (Vickers 2006).

    >>> net_benefit(np.array([0.9, 0.6, 0.3]), np.array([True, False, True]), np.array([0.5]))
    array([0.])
    """
    treated = probability[:, None] >= cutoffs
    return (truth @ (1.0 * treated) - ~truth @ (1.0 * treated) * cutoffs / (1 - cutoffs)) / len(
        truth
    )
