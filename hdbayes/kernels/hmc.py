"""A short Hamiltonian move, for a target that changes between calls, as in a Gibbs sampler."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from hdbayes.kernels.clock import Clock

_TARGET_ACCEPTANCE = 0.75


class HMCTuning(NamedTuple):
    """The log step size, and a diagonal mass: the running mean of the squared gradient.

    The gradient measures the target that one call sees. The spread of the draws would measure
    the marginal law, which within a Gibbs sampler can be far wider.
    """

    log_step: Float[Array, ""]
    mass: Float[Array, " p"]

    @classmethod
    def start(cls, size: int) -> "HMCTuning":
        """A cautious tuning, for coordinates whose scale is near 1 or below."""
        return cls(jnp.full((), -1.5, float), jnp.full(size, 10.0, float))


class HMCInfo(NamedTuple):
    """The probability with which the move was accepted."""

    acceptance_rate: Float[Array, ""]


def hmc_step(
    key: PRNGKeyArray,
    position: Float[Array, " p"],
    log_density_fn: Callable[[Array], Array],
    tuning: HMCTuning,
    clock: Clock,
    *,
    num_steps: int = 4,
) -> tuple[Float[Array, " p"], HMCTuning, HMCInfo]:
    """Take `num_steps` leapfrog steps of a jittered size, and tune them during warm-up.

    Examples
    --------
    >>> normal, clock = lambda x: -0.5 * x @ x, Clock(jnp.int32(0), jnp.int32(0))
    >>> _, _, info = hmc_step(jax.random.key(0), jnp.ones(3), normal, HMCTuning.start(3), clock)
    >>> bool(info.acceptance_rate > 0.99)
    True
    """
    momentum_key, uniform_key = jax.random.split(key)
    momentum = jax.random.normal(momentum_key, position.shape, position.dtype)
    jitter, threshold = jax.random.uniform(uniform_key, (2,), position.dtype)
    size = jnp.exp(tuning.log_step) * (0.5 + jitter) * jax.lax.rsqrt(tuning.mass)

    def leapfrog(
        point: tuple[Array, Array, Array], moving: Array
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        here, velocity, gradient = point
        step = jnp.where(moving, size, 0)
        velocity += step * gradient / 2
        here += step * velocity
        log_density, gradient = jax.value_and_grad(log_density_fn)(here)
        return (here, velocity + step * gradient / 2, gradient), (log_density, gradient)

    # The first step stands still and evaluates the start, so the density is compiled once.
    (end, velocity, _), (log_densities, gradients) = jax.lax.scan(
        leapfrog, (position, momentum, jnp.zeros_like(position)), jnp.arange(num_steps + 1) > 0
    )
    gain = log_densities[-1] - log_densities[0] + (momentum @ momentum - velocity @ velocity) / 2
    acceptance = jnp.where(jnp.isfinite(gain), jnp.exp(jnp.minimum(gain, 0)), 0)
    tuning = _tune(tuning, acceptance, gradients[0], clock)
    return jnp.where(threshold < acceptance, end, position), tuning, HMCInfo(acceptance)


def _tune(tuning: HMCTuning, acceptance: Array, gradient: Array, clock: Clock) -> HMCTuning:
    gain = clock.gain.astype(tuning.mass.dtype)
    squared = jnp.fmin(gradient**2, 10 * tuning.mass)  # One wild gradient must not freeze it.
    return HMCTuning(
        tuning.log_step + 2 * gain * (acceptance - _TARGET_ACCEPTANCE),
        tuning.mass + gain * (squared - tuning.mass),
    )
