"""Draws from conjugate conditionals. All of them broadcast."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray


def draw_gamma(key: PRNGKeyArray, shape: ArrayLike, rate: ArrayLike) -> Array:
    """Draw from the gamma law with mean ``shape / rate``."""
    size = jnp.broadcast_shapes(jnp.shape(shape), jnp.shape(rate))
    return jax.random.gamma(key, shape, size, jnp.result_type(shape, rate, float)) / rate


def draw_variance(
    key: PRNGKeyArray,
    sum_of_squares: ArrayLike,
    count: ArrayLike,
    *,
    prior_df: ArrayLike,
    prior_scale: ArrayLike,
) -> Array:
    """Draw a normal variance, given `count` deviations from a known mean.

    The prior is InverseGamma(``prior_df / 2``, ``prior_df * prior_scale / 2``).
    """
    shape = jnp.add(prior_df, count) / 2
    return 1 / draw_gamma(key, shape, (jnp.multiply(prior_df, prior_scale) + sum_of_squares) / 2)


def draw_mean(
    key: PRNGKeyArray,
    total: ArrayLike,
    count: ArrayLike,
    variance: ArrayLike,
    *,
    prior_mean: ArrayLike,
    prior_variance: ArrayLike,
) -> Array:
    """Draw a normal mean, given the `total` of `count` values of known `variance`.

    The prior is normal; an infinite `prior_variance` makes it flat.
    """
    precision = jnp.divide(count, variance) + jnp.divide(1.0, prior_variance)
    centre = (jnp.divide(total, variance) + jnp.divide(prior_mean, prior_variance)) / precision
    return centre + jax.random.normal(key, centre.shape, centre.dtype) * jax.lax.rsqrt(precision)


def draw_index(key: PRNGKeyArray, log_weights: Array) -> Array:
    """Draw an index along the last axis of unnormalised log weights, such as a grid's.

    Inverting the cumulative sum needs one uniform a draw, where the Gumbel trick needs one a cell.
    """
    weights = jnp.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    cumulative = jnp.cumsum(weights, axis=-1)
    total = cumulative[..., -1:]
    cut = total * (1 - jax.random.uniform(key, total.shape, total.dtype))
    return jnp.sum(cumulative < cut, axis=-1)
