"""One feature given the hyperparameters, reduced to a single integral.

The class means, the level and the noise variance integrate out, which leaves the ratio of the
feature's signal variance to its noise variance. Each feature gets its own grid for that ratio, so
features on very different scales, and perfect separators, cost no accuracy.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from hdbayes.models.gaussian.posterior import Moments, Prior, Statistics, between_squares

Hyperparameters = Float[Array, " 2"]  # the log ratio and the log noise scale

# A grid ends where the log density has fallen by about this much.
_DEPTH = 12.0


class Pooling(NamedTuple):
    """The level given the ratio. Variances are in units of the noise variance."""

    level: Float[Array, "..."]
    level_precision: Float[Array, "..."]
    misfit: Float[Array, "..."]  # the weighted sum of squares of the means about the level
    log_determinant: Float[Array, "..."]  # of the covariance of the means, up to a constant


class RatioGrid(NamedTuple):
    """Each feature's posterior over its own ratio, unnormalised."""

    log_weight: Float[Array, "nodes features"]
    ratio: Float[Array, "nodes features"]
    noise_variance: Float[Array, "nodes features"]  # its mean, given the ratio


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


def noise_shape(statistics: Statistics, prior: Prior) -> Array:
    """The shape of the noise variance's inverse gamma law, given the ratio."""
    signal_df = 0.0 if prior.shared_signal else prior.signal_df
    return (statistics.counts.sum(axis=0) - 1 + signal_df + prior.noise_df) / 2


def lay_grid(
    hyper: Hyperparameters, statistics: Statistics, prior: Prior, shift: ArrayLike = 0.0
) -> tuple[RatioGrid, Pooling]:
    """Weigh the nodes of each feature's grid, moved along by `shift` of a step."""
    log_signal, log_noise = hyper[0] + hyper[1], hyper[1]
    held = jax.lax.stop_gradient(hyper)
    low, high = _log_ratio_range(held, statistics, prior)
    # The more that pins a feature's signal variance, the sharper the peak.
    pinning = prior.signal_df + len(statistics.counts)
    n_nodes = 32 if pinning <= 12 else 64 if pinning <= 100 else 128
    step = (high - low) / (n_nodes - 1)
    log_ratio = low + step * (jnp.arange(n_nodes)[:, None] + shift)
    if prior.shared_signal:  # The nodes hold the noise variance still, and the ratio moves.
        log_ratio += log_signal - held.sum()
    ratio = jnp.exp(log_ratio)
    pooling = pool(statistics, ratio)
    squares = statistics.within + pooling.misfit + prior.noise_df * jnp.exp(log_noise)
    shape = noise_shape(statistics, prior)
    log_volume = pooling.log_determinant + jnp.log(pooling.level_precision)
    log_weight = jnp.log(step) + (prior.noise_df * log_noise - log_volume) / 2
    if prior.shared_signal:
        variance = jnp.exp(log_signal) / ratio
        log_weight -= shape * (log_signal - log_ratio) + squares / (2 * variance)
    else:
        squares += prior.signal_df * jnp.exp(log_signal) / ratio
        variance = squares / (2 * shape - 2)
        log_weight += prior.signal_df / 2 * (log_signal - log_ratio) - shape * jnp.log(squares)
    return RatioGrid(log_weight, ratio, variance), pooling


@jax.jit
def log_evidence(
    hyper: Hyperparameters, statistics: Statistics, real: Float[Array, " features"], prior: Prior
) -> Float[Array, " 7"]:
    """The log marginal likelihood of the `real` features, its gradient and its Hessian, flat."""

    def log_weight(at: Hyperparameters) -> tuple[Array, Array]:
        terms = lay_grid(at, statistics, prior)[0].log_weight
        return terms, terms

    def gradient(at: Hyperparameters) -> tuple[Array, tuple[Array, Array]]:
        first, terms = jax.jacfwd(log_weight, has_aux=True)(at)
        return first, (first, terms)

    # The derivatives of a log sum are posterior moments of the derivatives of its terms.
    second, (first, terms) = jax.jacfwd(gradient, has_aux=True)(hyper)
    peak = terms.max(axis=0)
    weights = jnp.exp(terms - peak)
    total = weights.sum(axis=0)
    expect = partial(_expect, weights / total)
    slopes = [expect(first[..., i]) for i in range(2)]
    bends = [
        expect(second[..., i, j] + first[..., i] * first[..., j]) - slopes[i] * slopes[j]
        for i in range(2)
        for j in range(2)
    ]
    return jnp.stack([peak + jnp.log(total), *slopes, *bends]) @ real


@jax.jit
def conditional_moments(hyper: Hyperparameters, statistics: Statistics, prior: Prior) -> Moments:
    """The features' posterior moments, given the hyperparameters."""
    grid, pooling = lay_grid(hyper, statistics, prior)
    expect = partial(_expect, jax.nn.softmax(grid.log_weight, axis=0))

    def of_class(row: tuple[Array, Array]) -> tuple[Array, Array]:
        count, mean = row
        shrinkage = 1 / (1 + grid.ratio * count)
        pull = shrinkage * (pooling.level - mean)
        spread = shrinkage * (grid.ratio + shrinkage / pooling.level_precision)
        mean_pull = expect(pull)
        return mean + mean_pull, expect(pull**2 + grid.noise_variance * spread) - mean_pull**2

    means, variances = jax.lax.map(of_class, (statistics.counts, statistics.means))
    return Moments(means, variances, expect(grid.noise_variance))


def _expect(weights: Float[Array, "nodes features"], values: Array) -> Array:
    return (weights * values).sum(axis=0)


def _log_ratio_range(
    hyper: Hyperparameters, statistics: Statistics, prior: Prior
) -> tuple[Array, Array]:
    """Bracket the modes of the signal and noise variances, and add the tails of their laws."""
    counts, means, within = statistics
    signal_scale, present = jnp.exp(hyper.sum()), counts > 0
    n_contrasts = present.sum(axis=0) - 1
    centre = (present * means).sum(axis=0) / (n_contrasts + 1)
    scatter = (present * (means - centre) ** 2).sum(axis=0)
    df = counts.sum(axis=0) - 1 + prior.noise_df
    squares, between = within + prior.noise_df * jnp.exp(hyper[1]), between_squares(statistics)

    least_signal = signal_scale / (1 + n_contrasts / prior.signal_df)
    least_noise = squares / df
    most_noise = jnp.minimum(
        (squares + between) / (df - n_contrasts),
        squares / jnp.maximum(df - n_contrasts - scatter / least_signal, 1e-9),
    )
    signal_below, signal_above = _tails(prior.signal_df), _tails(prior.signal_df + n_contrasts)
    noise_below, noise_above = _tails(df - n_contrasts)
    low = jnp.log(least_signal / most_noise) - jnp.hypot(signal_below[0], noise_above)
    high = jnp.log(signal_scale / least_noise)
    if prior.shared_signal:
        return low, high + noise_below
    # Beyond the scatter of the means and their noise, the likelihood falls. Short of that, the
    # prior's tail may already outweigh the largest Bayes factor that the feature can have.
    uncertainty = most_noise * (present / jnp.maximum(counts, 1)).sum(axis=0)
    by_likelihood = jnp.log1p((scatter + uncertainty) / (prior.signal_df * signal_scale))
    by_prior = df * jnp.log1p(between / squares) / prior.signal_df
    return low, high + jnp.minimum(
        by_likelihood + jnp.hypot(signal_above[1], noise_below),
        by_prior + jnp.hypot(signal_below[1], noise_below),
    )


def _tails(df: ArrayLike) -> tuple[Array, Array]:
    """How far the log of an inverse chi-squared variable reaches below and above its mode."""
    depth = 2 * _DEPTH / jnp.asarray(df)
    width = jnp.sqrt(2 * depth)
    return jnp.log1p(depth + width), depth + jnp.minimum(width, 1.0)
