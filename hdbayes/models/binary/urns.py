"""The laws of binary data whose rates, Beta(alpha theta, alpha (1 - theta)), are integrated out."""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray


def log_likelihood(alpha: Array, theta: Array, ones: ArrayLike, zeros: ArrayLike) -> Array:
    """The log probability of sequences of bits, summed over the groups on the first axis."""
    return jnp.sum(_log_sequence(alpha, theta, ones, zeros), axis=0)


class UrnCounts(dist.Distribution):
    """The number of ones among `seen` bits: NumPyro's BetaBinomial, but accurate at any alpha."""

    support = dist.constraints.nonnegative_integer
    pytree_data_fields = ("alpha", "theta", "seen")

    def __init__(self, alpha: Array, theta: Array, seen: ArrayLike) -> None:
        self.alpha, self.theta, self.seen = alpha, theta, jnp.asarray(seen)
        super().__init__(jnp.broadcast_shapes(jnp.shape(theta), self.seen.shape))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        rate_key, count_key = jax.random.split(key)
        rates = _draw_rates(rate_key, self.alpha, self.theta, self.shape(sample_shape))
        return jax.random.binomial(count_key, self.seen, rates).astype(int)

    def log_prob(self, value: ArrayLike) -> Array:
        ones, zeros = jnp.asarray(value), self.seen - value
        orders = gammaln(self.seen + 1.0) - gammaln(ones + 1.0) - gammaln(zeros + 1.0)
        return orders + _log_sequence(self.alpha, self.theta, ones, zeros)


class UrnBits(dist.Distribution):
    """Each sample's bits, at the rates of its component, 0 or 1. NaN is missing.

    The samples share the rates, so all the bits are one event.
    """

    pytree_data_fields = ("alpha", "theta", "component")

    def __init__(self, alpha: Array, theta: Array, component: Array) -> None:
        self.alpha, self.theta, self.component = alpha, theta, jnp.asarray(component, int)
        super().__init__(event_shape=self.component.shape + jnp.shape(theta))

    @property
    def support(self) -> dist.constraints.Constraint:
        return dist.constraints.independent(dist.constraints.boolean, self.event_dim)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        rate_key, bit_key = jax.random.split(key)
        shape = (*sample_shape, 2, *jnp.shape(self.theta))
        rates = _draw_rates(rate_key, self.alpha, self.theta, shape)
        own_rates = jnp.take(rates, self.component, axis=len(sample_shape))
        return jax.random.bernoulli(bit_key, own_rates).astype(int)

    def log_prob(self, value: ArrayLike) -> Array:
        members = jnp.stack([self.component == 0, self.component == 1]).astype(int)

        def of_one_table(bits: Array) -> Array:
            ones, zeros = members @ (bits == 1), members @ (bits == 0)
            return log_likelihood(self.alpha, self.theta, ones, zeros).sum()

        axes = "(n)" if self.event_dim == 1 else "(n,k)"
        return jnp.vectorize(of_one_table, signature=f"{axes}->()")(value)


def _draw_rates(key: PRNGKeyArray, alpha: Array, theta: Array, shape: tuple[int, ...]) -> Array:
    return jax.random.beta(key, alpha * theta, alpha * (1 - theta), shape)


def _log_sequence(alpha: Array, theta: Array, ones: ArrayLike, zeros: ArrayLike) -> Array:
    both = _log_rising(alpha * theta, ones) + _log_rising(alpha * (1 - theta), zeros)
    return both - _log_rising(alpha, jnp.add(ones, zeros))


def _log_rising(start: Array, length: ArrayLike) -> Array:
    """log Gamma(start + length) - log Gamma(start), by Stirling's series where that cancels."""
    small, large = jnp.where(start < 30, start, 1.0), jnp.where(start < 30, 30.0, start)
    end = large + length
    series = (large - 0.5) * jnp.log1p(length / large) + length * (jnp.log(end) - 1)
    series += (1 / end - 1 / large) / 12 - ((1 / end) ** 3 - (1 / large) ** 3) / 360
    return jnp.where(start < 30, gammaln(small + length) - gammaln(small), series)
