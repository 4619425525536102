"""Whether chains have converged, after Vehtari et al. (2021), without importing ArviZ."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, special, stats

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
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(all="ignore"):
        worse = np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))
    return np.where(np.ptp(halves, axis=(0, 1)) == 0, 1.0, worse)


def bulk_ess(draws: NDArray) -> NDArray:
    """Bulk effective sample size of (chain, draw, ...) draws; their number for what never moves."""
    halves = _split(draws)
    total = halves.shape[0] * halves.shape[1]
    if halves.shape[1] < 2:
        return np.full(halves.shape[2:], np.nan)
    with np.errstate(all="ignore"):
        time = _autocorrelation_time(_autocorrelations(_normal_scores(halves)))
    # Antithetic chains can make the estimate negative or huge.
    size = total / np.maximum(time, 1 / np.log10(total))
    return np.where(np.ptp(halves, axis=(0, 1)) == 0, total, size)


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


def _split(draws: NDArray) -> NDArray:
    half = max(draws.shape[1] // 2, 1)
    return np.concatenate([draws[:, :half], draws[:, -half:]]).astype(np.float64)


def _normal_scores(chains: NDArray) -> NDArray:
    pooled = chains.reshape(-1, *chains.shape[2:])
    ranks = stats.rankdata(pooled, axis=0)
    return special.ndtri((ranks - 0.375) / (len(pooled) + 0.25)).reshape(chains.shape)


def _variances(chains: NDArray) -> tuple[NDArray, NDArray]:
    """The mean variance within a chain, and the estimate that adds the variance between them."""
    length, spread = chains.shape[1], chains.var(axis=1).mean(axis=0)
    return spread * length / (length - 1), spread + chains.mean(axis=1).var(axis=0, ddof=1)


def _plain_rhat(chains: NDArray) -> NDArray:
    within, overall = _variances(chains)
    return np.sqrt(overall / within)


def _autocorrelations(chains: NDArray) -> NDArray:
    """At every lag, along the first axis. Chains that disagree keep them high."""
    length = chains.shape[1]
    padded = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), padded, axis=1)
    covariances = fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), padded, axis=0) / length
    within, overall = _variances(chains)
    correlations = 1 - (within - covariances[:length]) / overall
    correlations[0] = 1
    return correlations


def _autocorrelation_time(correlations: NDArray) -> NDArray:
    """Geyer's initial monotone sequence, ended as in Stan and ArviZ."""
    n_pairs = max((len(correlations) - 1) // 2, 1)
    even = correlations[: 2 * n_pairs : 2]
    pairs = even + correlations[1 : 2 * n_pairs : 2]
    counted = np.logical_and.accumulate(pairs > 0)
    counted[-1] = False
    end = counted.sum(axis=0, keepdims=True)
    last_even, last_pair = (np.take_along_axis(each, end, axis=0)[0] for each in (even, pairs))
    remainder = np.where(last_pair < 0, np.maximum(last_even, 0), last_even)
    return 2 * np.sum(np.minimum.accumulate(pairs), axis=0, where=counted) - 1 + remainder
