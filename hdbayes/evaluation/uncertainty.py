"""How sure a cross-validated score is, and the choices that follow from that."""

from collections.abc import Mapping

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.outcomes.intervals import Estimate

# The truth is given 1% less probability. Near-perfect scores have far smaller standard errors.
_NEGLIGIBLE_LOSS = 0.01
#: Two samples that agree by chance each predict the other, so cross-validation counts their luck
#: twice. That can double the variance of a score.
_FOLD_WIDENING = np.sqrt(2)
_NOT_NEGATIVE = ("loss", "brier", "rmse")
_SHARES = (
    *("error", "no_calls", "sensitivity", "specificity", "predictive_value", "accuracy"),
    *("auc", "concordance", "within_folds", "coverage"),
)


def widened_for_folds(score: str, estimate: Estimate) -> Estimate:
    """A cross-validated score's interval, from the one that takes the samples as independent.

    >>> [round(end, 2) for end in widened_for_folds("auc", Estimate(0.9, 0.8, 1.0))]
    [0.9, 0.76, 1.0]
    """
    low = 0 if score.endswith(_NOT_NEGATIVE + _SHARES) else -np.inf
    return estimate.widened(_FOLD_WIDENING).clipped(low, 1 if score.endswith(_SHARES) else np.inf)


def standard_error(values: NDArray, groups: NDArray | None = None) -> float:
    """The standard error of a mean over samples, allowing for samples that belong together."""
    deviations = values - values.mean()
    totals = deviations if groups is None else np.bincount(groups, deviations)[np.unique(groups)]
    return float(np.sqrt(np.sum(totals**2) * len(totals) / max(len(totals) - 1, 1)) / len(values))


def errors_by_size(
    losses: Mapping[int, NDArray], groups: NDArray | None, *, paired: bool
) -> dict[int, float]:
    """The standard error of each size's mean loss, or if `paired` of its gap to the best.

    Log densities need pairing: they differ from sample to sample whatever the model.
    """
    best = min(losses.values(), key=np.mean) if paired else 0.0
    return {size: standard_error(loss - best, groups) for size, loss in losses.items()}


def smallest_adequate(
    losses: Mapping[int, NDArray], groups: NDArray | None = None, *, paired: bool = False
) -> int:
    """The smallest size whose mean loss is within one standard error of the best, or within 0.01.

    >>> smallest_adequate({5: np.array([0.9, 1.1]), 10: np.array([0.3, 0.7]),
    ...                    20: np.array([0.2, 0.6])})
    10
    >>> smallest_adequate({5: np.array([0.002, 0.002]), 20: np.array([0.001, 0.001])})
    5
    """
    errors, means = (
        errors_by_size(losses, groups, paired=paired),
        {k: v.mean() for k, v in losses.items()},
    )
    best = min(means, key=means.__getitem__)
    allowed = {size: max(errors[size if paired else best], _NEGLIGIBLE_LOSS) for size in losses}
    return min(size for size in losses if means[size] <= means[best] + allowed[size])
