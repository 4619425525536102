"""The Gibbs sampler. Equation numbers are those of Li (2010).

The paper updates the signal scale with every feature's signal variance held still, which barely
moves when the signal is weak. So each sweep first rescales them all together, with the class means
and levels integrated out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_variance
from hdbayes.kernels.slice import SliceInfo, SliceState, slice_step, slice_sweep, tune_width
from hdbayes.models.gaussian.collapsed import pool
from hdbayes.models.gaussian.draws import Features, draw_means
from hdbayes.models.gaussian.posterior import Correction, Prior, Statistics, between_squares


class GaussianProblem(NamedTuple):
    """All that the sampler conditions on."""

    statistics: Statistics
    prior: Prior
    correction: Correction | None

    def log_ratio_density(self, log_ratio: Array) -> Array:
        """The prior of the log ratio, times the selection factor."""
        density = self.prior.log_ratio_density(log_ratio)
        if self.correction is None:
            return density
        return density + self.correction.n_dropped * self.correction.log_drop(log_ratio)


class GibbsState(NamedTuple):
    """The parameters, and the width of each slice move."""

    log_ratio: Float[Array, ""]
    log_noise_scale: Float[Array, ""]
    features: Features
    widths: Float[Array, " 3"]  # for the noise scale, for the signal scale and for rescaling


@jax.jit
def init(key: PRNGKeyArray, statistics: Statistics, prior: Prior) -> GibbsState:
    """Start the features at their own estimates, and the hyperparameters somewhere plausible."""
    counts, means, within = statistics
    n = counts.sum(axis=0)
    between = between_squares(statistics) / n
    noise = (within + between) / jnp.maximum(n - len(counts), 1)
    jitter = jax.random.uniform(key, (2,), noise.dtype, -1, 1)
    log_ratio = jnp.log(jnp.mean(between / noise) + 1e-3) + jitter[0]
    log_noise_scale = jnp.log(noise).mean() + jitter[1]
    signal = jnp.exp(log_ratio + log_noise_scale) + (0 if prior.shared_signal else 1) * between
    features = Features(means.mean(axis=0), means, signal, noise)
    return GibbsState(log_ratio, log_noise_scale, features, jnp.ones(3, noise.dtype))


def step(
    key: PRNGKeyArray, state: GibbsState, problem: GaussianProblem, clock: Clock
) -> tuple[GibbsState, SliceInfo]:
    """One sweep over all the parameters."""
    rescale_key, features_key, scales_key = jax.random.split(key, 3)
    state, first = _rescale_signal(rescale_key, state, problem, clock)
    state = update_features(features_key, state, problem)  # It must follow the collapsed move.
    state, second = _update_scales(scales_key, state, problem, clock)
    return state, SliceInfo(first.num_evals + second.num_evals, first.hit_limit | second.hit_limit)


def update_features(key: PRNGKeyArray, state: GibbsState, problem: GaussianProblem) -> GibbsState:
    """Update every feature's own parameters, given the hyperparameters."""
    statistics, prior, _ = problem
    counts, means, within = statistics
    mean_key, variance_key = jax.random.split(key)
    *_, signal, noise = state.features
    level, class_mean, *_ = draw_means(mean_key, statistics, signal, noise, prior)
    misfit = within + (counts * (means - class_mean) ** 2).sum(axis=0)  # (18)
    scatter = ((class_mean - level) ** 2).sum(axis=0)  # (20)
    # One call for both variances halves the compiling of the gamma sampler.
    free = _free_scales(prior)
    variances = draw_variance(
        variance_key,
        jnp.stack([misfit, scatter])[free],
        jnp.stack([counts.sum(axis=0), jnp.full_like(misfit, len(counts))])[free],
        prior_df=jnp.array([prior.noise_df, prior.signal_df], noise.dtype)[free, None],
        prior_scale=_scales(state)[free, None],
    )
    noise, signal = variances[0], signal if prior.shared_signal else variances[1]
    return state._replace(features=Features(level, class_mean, signal, noise))


def _rescale_signal(
    key: PRNGKeyArray, state: GibbsState, problem: GaussianProblem, clock: Clock
) -> tuple[GibbsState, SliceInfo]:
    """Move the log ratio and every signal variance together. This leaves the means stale."""
    *_, signal, noise = state.features
    prior_precision = noise / problem.prior.level_sd**2  # of a level, in units of the noise

    def log_density(shift: Array) -> Array:
        pooling = pool(problem.statistics, signal / noise * jnp.exp(shift))
        precision = pooling.level_precision + prior_precision
        offset = pooling.level**2 * pooling.level_precision * prior_precision / precision
        deviance = pooling.log_determinant + jnp.log(precision) + (pooling.misfit + offset) / noise
        return problem.log_ratio_density(state.log_ratio + shift) - deviance.sum() / 2

    here = jnp.zeros_like(state.log_ratio)
    start = SliceState(here, log_density(here))
    (shift, _), info = slice_step(key, start, log_density, width=state.widths[2])
    return state._replace(
        log_ratio=state.log_ratio + shift,
        features=state.features._replace(signal_variance=signal * jnp.exp(shift)),
        widths=state.widths.at[2].set(tune_width(state.widths[2], shift, clock)),
    ), info


def _update_scales(
    key: PRNGKeyArray, state: GibbsState, problem: GaussianProblem, clock: Clock
) -> tuple[GibbsState, SliceInfo]:
    """Move the log noise scale and the log signal scale, given the features' variances (28)."""
    prior, (*_, signal, noise) = problem.prior, state.features
    free = _free_scales(prior)
    half_df = jnp.array([prior.noise_df, prior.signal_df], noise.dtype)[free] / 2
    precisions = _scales(state) * (1 / jnp.stack([noise, signal])).sum(axis=1)

    def moved(shifts: Array) -> tuple[Array, Array]:
        signal_shift = 0.0 if prior.shared_signal else shifts[1]
        return state.log_ratio + signal_shift - shifts[0], state.log_noise_scale + shifts[0]

    def log_density(shifts: Array) -> Array:
        log_ratio, log_noise_scale = moved(shifts)
        likelihood = half_df @ (len(noise) * shifts - precisions[free] * jnp.expm1(shifts))
        noise_prior = -0.5 * (log_noise_scale / prior.log_noise_scale_sd) ** 2
        return likelihood + noise_prior + problem.log_ratio_density(log_ratio)

    here, widths = jnp.zeros_like(half_df), state.widths[free]
    start = SliceState(here, log_density(here))
    (shifts, _), info = slice_sweep(key, start, log_density, width=widths)
    widths = state.widths.at[free].set(tune_width(widths, shifts, clock))
    return GibbsState(*moved(shifts), state.features, widths), info


def _scales(state: GibbsState) -> Float[Array, " 2"]:
    """The noise scale and the signal scale."""
    return jnp.exp(state.log_noise_scale + jnp.stack([0, state.log_ratio]))


def _free_scales(prior: Prior) -> slice:
    """The scales that Gibbs may draw. A shared signal variance is moved only by rescaling."""
    return slice(1 if prior.shared_signal else 2)
