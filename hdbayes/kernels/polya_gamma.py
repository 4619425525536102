"""Polya-Gamma variates, given which a logistic likelihood is Gaussian in the logit."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

_JOIN = 0.64  # Where the envelope's two pieces meet.
_LEVY_MASS = math.erfc(math.sqrt(0.5 / _JOIN))  # Of a Levy law, to the left of the join.
_MAX_ROUNDS = 100  # Each accepts more than two in three.


def draw_polya_gamma(key: PRNGKeyArray, logit: ArrayLike) -> Array:
    """Draw PG(1, logit) exactly, for every entry at once.

    Four times the variate has an alternating series for its density. The first term is the
    envelope: exponential to the right of a join and inverse Gaussian to its left. Four terms give
    the acceptance probability to double precision, so one loop does all the rejection.

    Examples
    --------
    The mean is ``tanh(logit / 2) / (2 * logit)``:

    >>> round(float(draw_polya_gamma(jax.random.key(0), jnp.full(20_000, 2.0)).mean()), 2)
    0.19
    """
    tilt = jnp.abs(jnp.asarray(logit, jnp.result_type(logit, float))) / 2
    rate = jnp.pi**2 / 8 + tilt**2 / 2
    # A weakly tilted inverse Gaussian lies mostly beyond the join, so thin a Levy law instead.
    weak = tilt < 1 / _JOIN
    mean = 1 / jnp.maximum(tilt, 1 / _JOIN)
    log_left = jnp.where(weak, math.log(2 * _LEVY_MASS), math.log(2) - tilt)
    left_chance = 1 / (1 + jnp.pi / (2 * rate) * jnp.exp(-rate * _JOIN - log_left))

    def propose(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, found, done = search
        side, position, root, height = jax.random.uniform(
            jax.random.fold_in(key, count), (4, *tilt.shape), tilt.dtype
        )
        chi_squared = 2 * jax.lax.erf_inv(1 - (1 - position) * jnp.where(weak, _LEVY_MASS, 1)) ** 2
        spread = mean * chi_squared / 2
        factor = 1 + spread + jnp.sqrt(spread * (spread + 2))
        inverse_gaussian = jnp.where(root * (1 + factor) < factor, mean / factor, mean * factor)
        left = side < left_chance
        x = jnp.where(weak, 1 / chi_squared, inverse_gaussian)
        x = jnp.where(left, x, _JOIN - jnp.log(1 - position) / rate)
        decay = jnp.exp(jnp.where(left, -4 / x, -(jnp.pi**2) * x))
        thinning = jnp.where(weak, jnp.exp(-(tilt**2) * x / 2), x < _JOIN)
        chance = (1 - 3 * decay + 5 * decay**3 - 7 * decay**6) * jnp.where(left, thinning, 1)
        return count + 1, jnp.where(done, found, x / 4), done | (height < chance)

    start = (jnp.int32(0), jnp.full_like(tilt, jnp.nan), jnp.isnan(tilt))
    return jax.lax.while_loop(lambda s: ~s[2].all() & (s[0] < _MAX_ROUNDS), propose, start)[1]
