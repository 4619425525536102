"""One feature given the hyperparameters, reduced to a single integral.

The class means, the level and the noise variance integrate out, which leaves the ratio of the
feature's signal variance to its noise variance. Each feature gets its own grid for that ratio, so
features on very different scales, and perfect separators, cost no accuracy.

The grid is written for either array namespace. A fit lays it with NumPy, and so waits for no
compiler; the draws lay it with JAX. The Gibbs sampler needs only `pool`, which integrates out the
means of one ratio.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.contrasts import Contrasts
from hdbayes.models.gaussian.posterior import Moments, Prior, Statistics

# A grid ends where the log density has fallen by about this much.
_DEPTH = 12.0


class RatioGrid(NamedTuple):
    """Each feature's posterior over its own ratio, unnormalised; (nodes, features) each."""

    log_weight: Any
    ratio: Any
    noise_variance: Any  # its mean, given the ratio
    shrinkage: Any  # of each contrast, on a leading axis


def noise_shape(contrasts: Contrasts, prior: Prior) -> Any:
    """The shape of the noise variance's inverse gamma law, given the ratio."""
    signal_df = 0.0 if prior.shared_signal else prior.signal_df
    return (contrasts.df + signal_df + prior.noise_df) / 2


def lay_grid(
    hyper: Any, contrasts: Contrasts, prior: Prior, shift: Any = 0.0, xp: Any = np
) -> RatioGrid:
    """Weigh the nodes of each feature's grid, moved along by `shift` of a step.

    `hyper` holds the log ratio and the log noise scale.
    """
    log_signal, log_noise = hyper[0] + hyper[1], hyper[1]
    low, high = _log_ratio_range(hyper, contrasts, prior, xp)
    # The more that pins a feature's signal variance, the sharper the peak.
    pinning = prior.signal_df + len(contrasts.loadings)
    n_nodes = 32 if pinning <= 12 else 64 if pinning <= 100 else 128
    step = (high - low) / (n_nodes - 1)
    log_ratio = low + step * (xp.arange(n_nodes)[:, None] + shift)
    ratio = xp.exp(log_ratio)
    shrinkage = 1 / (1 + ratio * contrasts.size[:, None])
    squares = xp.einsum("cnf,cf->nf", shrinkage, contrasts.size * contrasts.estimate**2)
    squares += contrasts.within + prior.noise_df * xp.exp(log_noise)
    shape = noise_shape(contrasts, prior)
    log_weight = xp.log(shrinkage).sum(axis=0) / 2 + (xp.log(step) + prior.noise_df * log_noise / 2)
    if prior.shared_signal:
        variance = xp.exp(log_signal) / ratio
        log_weight -= shape * (log_signal - log_ratio) + squares / (2 * variance)
    else:
        squares += prior.signal_df * xp.exp(log_signal) / ratio
        variance = squares / (2 * shape - 2)
        log_weight += prior.signal_df / 2 * (log_signal - log_ratio) - shape * xp.log(squares)
    return RatioGrid(log_weight, ratio, variance, shrinkage)


def log_evidence(hyper: NDArray, contrasts: Contrasts, prior: Prior) -> NDArray:
    """The features' log marginal likelihood, its gradient and its Hessian, as seven numbers."""
    grid = lay_grid(hyper, contrasts, prior)
    weights, log_total = _normalised(grid.log_weight)
    slopes, bends = _derivatives(hyper, grid, weights, contrasts, prior)
    # The derivatives of a log sum are posterior moments of the derivatives of its terms.
    slopes -= (means := np.einsum("nf,inf->if", weights, slopes))[:, None]
    hessian = bends + (weights * slopes).reshape(2, -1) @ slopes.reshape(2, -1).T
    chain = np.array([[1.0, 0.0], [1.0, 1.0]])  # The log signal scale is the sum of `hyper`.
    gradient, hessian = chain @ means.sum(axis=1), chain @ hessian @ chain.T
    return np.array([log_total.sum(), *gradient, *hessian.ravel()])


def _derivatives(
    hyper: NDArray, grid: RatioGrid, weights: NDArray, contrasts: Contrasts, prior: Prior
) -> tuple[NDArray, NDArray]:
    """Each log weight's slopes in the log signal and log noise scales, and the total mean bends."""
    precision, shape = 1 / grid.noise_variance, noise_shape(contrasts, prior)
    noise = prior.noise_df / 2 * np.exp(hyper[1]) * precision
    if prior.shared_signal:  # The nodes hold the noise variance still, and the ratio moves.
        trust = 1 - grid.shrinkage
        misfit = (contrasts.size * contrasts.estimate**2)[:, None] * grid.shrinkage * precision
        slope = (trust * (misfit - 1)).sum(axis=0) / 2
        bend = (trust * (misfit * (1 - 2 * trust) - grid.shrinkage)).sum(axis=0) / 2
        bends = np.diag([np.vdot(weights, bend), -np.vdot(weights, noise)])
        return np.stack([slope, prior.noise_df / 2 - noise]), bends
    signal = prior.signal_df / 2 * np.exp(hyper.sum()) * precision / grid.ratio
    pulls = np.stack([signal, noise]) * (shape / (shape - 1))
    flat = pulls.reshape(2, -1)
    bends = flat * (weights / shape).ravel() @ flat.T - np.diag(flat @ weights.ravel())
    return np.array([prior.signal_df, prior.noise_df])[:, None, None] / 2 - pulls, bends


def conditional_moments(hyper: NDArray, contrasts: Contrasts, prior: Prior) -> Moments:
    """The features' posterior moments, given the hyperparameters."""
    grid, loadings = lay_grid(hyper, contrasts, prior), contrasts.loadings
    weights, _ = _normalised(grid.log_weight)
    noise_variance = (weights * grid.noise_variance).sum(axis=0)
    shrinkage = np.einsum("nf,cnf->cf", weights, grid.shrinkage)
    mean = contrasts.level + (loadings * ((1 - shrinkage) * contrasts.estimate)).sum(axis=1)
    # The variance given the ratio, and that of the mean as the ratio varies.
    given = np.einsum("nf,cnf->cf", weights * grid.noise_variance * grid.ratio, grid.shrinkage)
    moves = np.einsum(
        "gcf,cnf->gnf", loadings * contrasts.estimate, grid.shrinkage - shrinkage[:, None]
    )
    variance = (loadings**2 * given).sum(axis=1) + np.einsum("nf,gnf->gf", weights, moves**2)
    return Moments(mean, variance + noise_variance * contrasts.level_variance, noise_variance)


def _normalised(log_weight: NDArray) -> tuple[NDArray, NDArray]:
    peak = log_weight.max(axis=0)
    weights = np.exp(log_weight - peak)
    total = weights.sum(axis=0)
    return weights / total, peak + np.log(total)


def _log_ratio_range(hyper: Any, contrasts: Contrasts, prior: Prior, xp: Any) -> tuple[Any, Any]:
    """Bracket the modes of the signal and noise variances, and add the tails of their laws."""
    signal_scale, present = xp.exp(hyper.sum()), contrasts.size > 0
    n_contrasts, scatter = present.sum(axis=0), (contrasts.estimate**2).sum(axis=0)
    df, between = contrasts.df + prior.noise_df, contrasts.between
    squares = contrasts.within + prior.noise_df * xp.exp(hyper[1])

    least_signal = signal_scale / (1 + n_contrasts / prior.signal_df)
    least_noise = squares / df
    most_noise = xp.minimum(
        (squares + between) / (df - n_contrasts),
        squares / xp.maximum(df - n_contrasts - scatter / least_signal, 1e-9),
    )
    signal_below, _ = _tails(prior.signal_df, xp)
    noise_below, noise_above = _tails(df - n_contrasts, xp)
    low = xp.log(least_signal / most_noise) - xp.hypot(signal_below, noise_above)
    high = xp.log(signal_scale / least_noise)
    if prior.shared_signal:
        return low, high + noise_below
    # Beyond the scatter of the means and their noise, the likelihood falls. Short of that, the
    # prior's tail may already outweigh the largest Bayes factor that the feature can have.
    errors = (1 / xp.where(present, contrasts.size, xp.inf)).sum(axis=0)
    uncertainty = most_noise * errors * (1 + 1 / xp.maximum(n_contrasts, 1))
    by_likelihood = xp.log1p((scatter + uncertainty) / (prior.signal_df * signal_scale))
    by_prior = df * xp.log1p(between / squares) / prior.signal_df
    return low, high + xp.minimum(
        by_likelihood + xp.hypot(_tails(prior.signal_df + n_contrasts, xp)[1], noise_below),
        by_prior + xp.hypot(_tails(prior.signal_df, xp)[1], noise_below),
    )


def _tails(df: Any, xp: Any) -> tuple[Any, Any]:
    """How far the log of an inverse chi-squared variable reaches below and above its mode."""
    depth = 2 * _DEPTH / df
    width = xp.sqrt(2 * depth)
    return xp.log1p(depth + width), depth + xp.minimum(width, 1.0)


class Pooling(NamedTuple):
    """The level given the ratio. Variances are in units of the noise variance."""

    level: Float[Array, "..."]
    level_precision: Float[Array, "..."]
    misfit: Float[Array, "..."]  # the weighted sum of squares of the means about the level
    log_determinant: Float[Array, "..."]  # of the covariance of the means, up to a constant


def pool(statistics: Statistics, ratio: Float[Array, "... features"]) -> Pooling:
    """Combine class means that have the variance ``ratio + 1 / counts`` around a level."""
    counts, means, _ = statistics
    # One logarithm serves all classes, if their factors are scaled so that none overflows.
    typical = 1 + ratio * counts.mean(axis=0)

    def add(sums: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], None]:
        (precision, total, squares, product), (count, mean) = sums, row
        shrinkage = 1 / (1 + ratio * count)
        weight = count * shrinkage
        sums = precision + weight, total + weight * mean, squares + weight * mean**2
        return (*sums, product * (typical * shrinkage)), None

    centre, zero = means.mean(axis=0), jnp.zeros_like(ratio)
    start: tuple[Array, ...] = zero, zero, zero, zero + 1
    # Unrolled, this fuses into one loop, which is far faster than sums over an axis.
    sums, _ = jax.lax.scan(add, start, (counts, means - centre), unroll=8)
    precision, total, squares, product = sums
    level = total / precision
    log_determinant = len(counts) * jnp.log(typical) - jnp.log(product)
    return Pooling(centre + level, precision, squares - total * level, log_determinant)
