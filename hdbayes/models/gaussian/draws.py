"""Draws of the features' own parameters, given draws of the hyperparameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from hdbayes.core.precision import in_float64
from hdbayes.kernels.conjugate import draw_gamma, draw_index, draw_mean
from hdbayes.models.gaussian.collapsed import lay_grid, noise_shape
from hdbayes.models.gaussian.contrasts import Contrasts
from hdbayes.models.gaussian.posterior import Prior, Statistics
from hdbayes.models.gaussian.state import GaussianState

# Features go through compiled code in blocks of one of two widths, so little is ever compiled.
_NARROW, _WIDE = 32, 320


class Features(NamedTuple):
    """The parameters that each feature has to itself."""

    level: Float[Array, " features"]
    class_mean: Float[Array, "classes features"]
    signal_variance: Float[Array, " features"]
    noise_variance: Float[Array, " features"]


def draw_means(
    key: PRNGKeyArray, statistics: Statistics, signal: Array, noise: Array, prior: Prior
) -> Features:
    """Draw the levels and the class means together, given the two variances."""
    counts, means, _ = statistics
    level_key, mean_key = jax.random.split(key)
    weights = counts / (1 + counts * signal / noise)
    level = draw_mean(
        level_key,
        (weights * means).sum(axis=0),
        weights.sum(axis=0),
        noise,
        prior_mean=0.0,
        prior_variance=prior.level_sd**2,
    )
    class_mean = draw_mean(  # Li (2010), equation 17
        mean_key, counts * means, counts, noise, prior_mean=level, prior_variance=signal
    )
    return Features(level, class_mean, signal, noise)


def draw_features(
    key: PRNGKeyArray,
    hyper: Float[Array, " 2"],
    contrasts: Contrasts,
    statistics: Statistics | None,
    prior: Prior,
) -> Features:
    """One independent draw, given the hyperparameters and under a flat prior on the levels.

    Covariates tie the classes' sample means together, so with them there are no `statistics`.
    """
    shift_key, node_key, noise_key, mean_key = jax.random.split(key, 4)
    # A node of a randomly shifted grid follows the continuous law.
    shift = jax.random.uniform(shift_key, contrasts.within.shape) - 0.5
    grid = lay_grid(hyper, contrasts, prior, shift, jnp)
    node = draw_index(node_key, grid.log_weight.T), jnp.arange(len(shift))
    noise = grid.noise_variance[node]
    if not prior.shared_signal:
        shape = noise_shape(contrasts, prior)
        noise /= draw_gamma(noise_key, shape, shape - 1)
    signal = grid.ratio[node] * noise
    if statistics is None:
        return _draw_adjusted_means(mean_key, contrasts, signal, noise)
    return draw_means(mean_key, statistics, signal, noise, prior)


def _draw_adjusted_means(
    key: PRNGKeyArray, contrasts: Contrasts, signal: Array, noise: Array
) -> Features:
    n_classes = len(contrasts.loadings)
    normal = jax.random.normal(key, (n_classes + 1, len(noise)))
    shrinkage = 1 / (1 + contrasts.size * signal / noise)
    drawn = (1 - shrinkage) * contrasts.estimate + jnp.sqrt(signal * shrinkage) * normal[2:]
    common = contrasts.level + jnp.sqrt(noise * contrasts.level_variance) * normal[0]
    class_mean = common + (contrasts.loadings * drawn).sum(axis=1)
    level = class_mean.mean(axis=0) + jnp.sqrt(signal / n_classes) * normal[1]
    return Features(level, class_mean, signal, noise)


@in_float64
def draw_panel(state: GaussianState) -> Features:
    """The panel's parameters in its own units, once for each draw of the hyperparameters."""
    contrasts, statistics = state.contrasts, state.statistics
    units = contrasts.spread if state.standardized else np.ones(len(contrasts.level))
    if statistics is not None:
        counts, means, within = statistics
        statistics = Statistics(counts, means / units, within / units**2)
    hyper = np.stack([state.draws["log_ratio"], state.draws["log_noise_scale"]], axis=-1)
    width, blocks = _NARROW if len(units) <= 3 * _NARROW else _WIDE, []
    for index, start in enumerate(range(0, len(units), width)):
        take = partial(np.take, indices=np.arange(start, start + width), axis=-1, mode="clip")
        block = jax.tree.map(take, (contrasts.in_units(units), statistics))
        seed = np.array([state.seed % 2**32, index], np.uint32)
        blocks.append(_draw_block(seed, hyper, *block, state.prior))
    level, class_mean, signal, noise = (
        np.concatenate(each, axis=-1)[..., : len(units)] for each in zip(*blocks, strict=True)
    )
    return Features(level * units, class_mean * units, signal * units**2, noise * units**2)


@jax.jit
def _draw_block(
    seed: Array,
    hyper: Float[Array, "chains draws 2"],
    contrasts: Contrasts,
    statistics: Statistics | None,
    prior: Prior,
) -> Features:
    flat = hyper.reshape(-1, 2)
    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), len(flat))
    drawn = jax.lax.map(
        lambda at: draw_features(at[0], at[1], contrasts, statistics, prior), (keys, flat)
    )
    return jax.tree.map(lambda part: part.reshape(*hyper.shape[:2], *part.shape[1:]), drawn)
