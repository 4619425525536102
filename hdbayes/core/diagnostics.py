"""Whether chains have converged, after Vehtari et al. (2021), without importing ArviZ."""

from collections.abc import Mapping

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats

from hdbayes.core.errors import ConvergenceWarning, warn
from hdbayes.core.types import NDArray

MAX_RHAT = 1.05
MIN_ESS = 100
_MIN_DRAWS = 8


def rhat(draws: NDArray) -> NDArray:
    """Rank-normalised split R-hat of (chain, draw, ...) draws; 1 for what never moves."""
    scores, constant = _split_scores(draws)
    with np.errstate(all="ignore"):
        return np.where(constant, 1.0, gelman_rubin(scores))


def bulk_ess(draws: NDArray) -> NDArray:
    """Bulk effective sample size of (chain, draw, ...) draws; their number for what never moves."""
    scores, constant = _split_scores(draws)
    total = scores.shape[0] * scores.shape[1]
    with np.errstate(all="ignore"):
        size = effective_sample_size(scores)
    # Antithetic chains can make the estimate negative or huge.
    ceiling = total * np.log10(total)
    return np.where(constant, total, np.where(size > 0, np.minimum(size, ceiling), ceiling))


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


def _split_scores(draws: NDArray) -> tuple[NDArray, NDArray]:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]).astype(np.float64)
    pooled = halves.reshape(-1, *halves.shape[2:])
    ranks = stats.rankdata(pooled, axis=0)
    scores = special.ndtri((ranks - 0.375) / (len(pooled) + 0.25))
    return scores.reshape(halves.shape), np.ptp(pooled, axis=0) == 0
