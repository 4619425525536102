"""Learn hyperparameters by raising EP's log evidence, plus their log prior, with Adam.

At a fixed point the evidence is stationary in the sites, so its gradient needs no derivative of
the iteration. Sites and hyperparameters therefore move together: one sweep for each step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float, Int

from hdbayes.models.spike_slab.ep import SlabSites, damp, sweep
from hdbayes.models.spike_slab.hyperprior import SlabHyperprior
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

_MAX_STEPS = 150
_RATE, _DAMPING = 0.2, 0.7

# Far from a fixed point the gradient is wild, and following it drives the sites further off. So
# it is clipped, in standard errors, and steps shrink once EP's residual passes a mark.
_STEEPEST, _UNSETTLED = 2.0, 0.3

# Distances from the optimum, in standard errors: where to stop, and what still counts as there.
_CLOSE, _NEAR = 0.01, 0.5


class Learned(NamedTuple):
    """Where learning ended, the log hyperprior there, and whether that is at an optimum."""

    hyper: Hyperparameters
    sites: SlabSites
    log_prior: Float[Array, ""]
    n_steps: Int[Array, ""]
    settled: Bool[Array, ""]


class _Ascent(NamedTuple):
    free: Float[Array, " 3"]
    sites: SlabSites
    optimiser: optax.OptState
    n_steps: Int[Array, ""]
    distance: Float[Array, ""]
    residual: Float[Array, ""]


@jax.jit
def learn(
    problem: SlabProblem,
    prior: SlabHyperprior,
    component: int,
    start: Hyperparameters,
    sites: SlabSites,
    learned: Bool[Array, " 3"],
) -> Learned:
    """Climb from `start` under one component of the prior, moving only what `learned` marks."""
    # Little momentum: the gradient lags, because the sites take a few sweeps to follow.
    adam = optax.chain(
        optax.clip(_STEEPEST),
        optax.adam(optax.cosine_decay_schedule(_RATE, _MAX_STEPS), b1=0.5, b2=0.99),
    )

    def constrain(free: Array) -> Hyperparameters:
        values = jnp.exp(free[0]), jnp.exp(free[1]), jax.nn.sigmoid(free[2])
        return Hyperparameters(*map(jnp.where, learned, values, start))

    def climb(state: _Ascent) -> _Ascent:
        found = sweep(problem, constrain(state.free), state.sites)
        slope = jax.grad(prior.log_density)(state.free, component)
        gradient = jnp.where(learned, found.gradient + slope, 0)
        gradient /= jnp.sqrt(_information(problem, found.inclusion))
        step, optimiser = adam.update(-gradient, state.optimiser)
        return _Ascent(
            free=state.free + step / (1 + (found.residual / _UNSETTLED) ** 2),
            sites=damp(state.sites, found.proposal, _DAMPING),
            optimiser=optimiser,
            n_steps=state.n_steps + 1,
            distance=jnp.abs(gradient).max(),
            residual=found.residual,
        )

    def unfinished(state: _Ascent) -> Array:
        return (state.n_steps < _MAX_STEPS) & (jnp.maximum(state.distance, state.residual) > _CLOSE)

    free = jnp.array([*map(jnp.log, start[:2]), logit(start.inclusion[0])])
    far = jnp.full_like(free[0], jnp.inf)
    end = jax.lax.while_loop(
        unfinished, climb, _Ascent(free, sites, adam.init(free), jnp.int32(0), far, far)
    )
    log_prior = prior.log_density(end.free, component)
    return Learned(constrain(end.free), end.sites, log_prior, end.n_steps, end.distance < _NEAR)


def _information(problem: SlabProblem, inclusion: Array) -> Float[Array, " 3"]:
    """Roughly the curvature in each hyperparameter: the number of things that inform it."""
    real = jnp.where(jnp.arange(len(inclusion)) < problem.n_groups, inclusion, 0)
    return 1 + jnp.array([problem.n_samples / 2, real[problem.groups].sum() / 2, real.sum()])
