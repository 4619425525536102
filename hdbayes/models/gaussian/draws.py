"""Draws of the features' own parameters, given draws of the hyperparameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from hdbayes.core.posterior import inference_data
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.kernels.conjugate import draw_gamma, draw_index, draw_mean
from hdbayes.models.gaussian.collapsed import Hyperparameters, lay_grid, noise_shape
from hdbayes.models.gaussian.panel import Panel
from hdbayes.models.gaussian.posterior import Prior, Statistics
from hdbayes.models.gaussian.quadrature import in_blocks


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
    key: PRNGKeyArray, hyper: Hyperparameters, statistics: Statistics, prior: Prior
) -> Features:
    """One independent draw, given the hyperparameters and under a flat prior on the levels."""
    shift_key, node_key, noise_key, mean_key = jax.random.split(key, 4)
    # A node of a randomly shifted grid follows the continuous law.
    shift = jax.random.uniform(shift_key, statistics.within.shape) - 0.5
    grid, _ = lay_grid(hyper, statistics, prior, shift)
    node = draw_index(node_key, grid.log_weight.T), jnp.arange(len(shift))
    noise = grid.noise_variance[node]
    if not prior.shared_signal:
        shape = noise_shape(statistics, prior)
        noise /= draw_gamma(noise_key, shape, shape - 1)
    return draw_means(mean_key, statistics, grid.ratio[node] * noise, noise, prior)


@in_float64
def export(
    panel: Panel,
    prior: Prior,
    draws: dict[str, NDArray],
    sample_stats: dict[str, NDArray],
    *,
    coords: dict[str, NDArray],
    seed: int,
) -> Any:
    """The posterior in ArviZ's form, with the log density of each training sample's panel."""
    if panel.values.shape[1] == 0:
        return inference_data({"log_ratio": draws["log_ratio"]})
    hyper = np.stack([draws["log_ratio"], draws["log_noise_scale"]], axis=-1)
    parts = [
        _draw_block(np.array([seed % 2**32, index], np.uint32), hyper, block, prior)
        for index, (block, _) in enumerate(in_blocks(panel.statistics()))
    ]
    n_features = panel.values.shape[1]
    features = {
        name: np.concatenate(each, axis=-1)[..., :n_features]
        for name, each in zip(Features._fields, zip(*parts, strict=True), strict=True)
    }
    log_likelihood = _log_likelihood(panel, features["class_mean"], features["noise_variance"])
    dims = dict.fromkeys(features, ("feature",)) | {
        "class_mean": ("class", "feature"),
        "x": ("sample",),
        "y": ("sample",),
    }
    return inference_data(
        draws | features,
        dims=dims,
        coords=coords,
        sample_stats=sample_stats,
        log_likelihood={"x": log_likelihood},
        observed_data={"y": coords["class"][panel.y]},
    )


@jax.jit
def _draw_block(
    seed: Array, hyper: Float[Array, "chains draws 2"], statistics: Statistics, prior: Prior
) -> Features:
    flat = hyper.reshape(-1, 2)
    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), len(flat))
    drawn = jax.lax.map(lambda at: draw_features(at[0], at[1], statistics, prior), (keys, flat))
    return jax.tree.map(lambda part: part.reshape(*hyper.shape[:2], *part.shape[1:]), drawn)


def _log_likelihood(panel: Panel, class_mean: NDArray, noise: NDArray) -> NDArray:
    """(chain, draw, sample), by matrix products, so that no array has all four axes."""
    result = np.empty((*noise.shape[:2], len(panel.y)))
    log_normaliser = np.log(2 * np.pi * noise)
    for code, centre in enumerate(panel.mean):
        values = (panel.values[panel.y == code] - centre).T
        seen, values = ~np.isnan(values), np.nan_to_num(values)
        mean = class_mean[:, :, code] - centre
        squares = (1 / noise) @ values**2 - 2 * (mean / noise) @ values
        result[..., panel.y == code] = -(squares + (mean**2 / noise + log_normaliser) @ seen) / 2
    return result
