"""Whether chains have converged, after Vehtari et al. (2021)."""

from collections.abc import Mapping

import numpy as np

from hdbayes.core.errors import ConvergenceWarning, warn
from hdbayes.core.types import NDArray

MAX_RHAT = 1.05
MIN_ESS = 100
_MIN_DRAWS = 8


def rhat(draws: NDArray) -> NDArray:
    """Rank-normalised split R-hat of (chain, draw, ...) draws; 1 for what never moves.

    It is the larger of two: that of the draws, and that of their distances from the median, which
    notices chains that agree in their centre but not in their spread.
    """
    from arviz_stats.base import array_stats  # It loads xarray, and most fits have no chains.

    if len(draws) == 1:  # ArviZ wants two chains.
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    with np.errstate(all="ignore"):
        found = array_stats.rhat(np.asarray(draws, float), chain_axis=0, draw_axis=1)
    return np.where(np.max(draws, axis=(0, 1)) == np.min(draws, axis=(0, 1)), 1.0, found)


def bulk_ess(draws: NDArray) -> NDArray:
    """Bulk effective sample size of (chain, draw, ...) draws; their number for what never moves."""
    from arviz_stats.base import array_stats

    return np.asarray(array_stats.ess(np.asarray(draws, float), chain_axis=0, draw_axis=1))


def check_convergence(
    draws: Mapping[str, NDArray], remedy: str = "Raise num_warmup and num_samples."
) -> bool:
    """Warn, by name, about variables with a poor R-hat or effective sample size."""
    faults = []
    for name, values in draws.items():
        if values.size == 0:
            continue
        if values.shape[1] < _MIN_DRAWS:
            faults.append(f"{name} (too few draws to judge)")
            continue
        worst, fewest = np.max(rhat(values)), np.min(bulk_ess(values))
        if not (worst <= MAX_RHAT and fewest >= MIN_ESS):
            faults.append(f"{name} (R-hat {worst:.2f}, effective sample size {fewest:.0f})")
    if faults:
        warn(f"The chains have not converged: {'; '.join(faults)}. {remedy}", ConvergenceWarning)
    return not faults
