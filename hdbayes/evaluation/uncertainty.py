"""How sure a cross-validated score is, and the choices that follow from that."""

from collections.abc import Mapping

import numpy as np

from hdbayes.core.types import NDArray

# The truth is given 1% less probability. Near-perfect scores have far smaller standard errors.
_NEGLIGIBLE_LOSS = 0.01


def standard_error(values: NDArray, groups: NDArray | None = None) -> float:
    """The standard error of a mean over samples, allowing for samples that belong together."""
    deviations = values - values.mean()
    totals = deviations if groups is None else np.bincount(groups, deviations)[np.unique(groups)]
    return float(np.sqrt(np.sum(totals**2) * len(totals) / max(len(totals) - 1, 1)) / len(values))


def smallest_adequate(losses: Mapping[int, NDArray], groups: NDArray | None = None) -> int:
    """The smallest size whose mean loss is within one standard error of the best, or within 0.01.

    >>> smallest_adequate({5: np.array([0.9, 1.1]), 10: np.array([0.3, 0.7]),
    ...                    20: np.array([0.2, 0.6])})
    10
    """
    best = min(losses.values(), key=np.mean)
    adequate = best.mean() + max(standard_error(best, groups), _NEGLIGIBLE_LOSS)
    return min(size for size, loss in losses.items() if loss.mean() <= adequate)
