"""The two stable laws with a density: how their sums behave, and how a sum is split again.

Widths add on the scale of their *power*, width ** index. Both laws are Gaussian given a variance,
which is how a split is drawn exactly and without a loop.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from hdbayes.core.options import check_choice

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Law(ABC):
    """A symmetric stable law, centred at 0."""

    index: ClassVar[int]
    distribution: ClassVar[type[dist.Distribution]]

    @abstractmethod
    def width(self, power: Array) -> Array:
        """The width that has this power."""

    @abstractmethod
    def log_density(self, value: Array, width: Array) -> Array:
        """The log density, but for a constant."""

    @abstractmethod
    def from_normal(self, score: Array) -> Array:
        """The value, at width 1, that has the quantile of a standard normal score."""

    @abstractmethod
    def draw(self, key: PRNGKeyArray, shape: Shape) -> Array:
        """Draw values at width 1."""

    @abstractmethod
    def draw_stretch(self, key: PRNGKeyArray, shape: Shape, given: Array | None = None) -> Array:
        """Draw the variance under which a value at width 1 is Gaussian, `given` that value."""

    @abstractmethod
    def _draw_share(
        self, key: PRNGKeyArray, shape: Shape, total: Array, kept: Array, rest: Array
    ) -> tuple[Array, Array]:
        """The kept part's share of the sum's variance, and that variance."""

    def split(
        self, key: PRNGKeyArray, shape: Shape, total: Array, kept: Array, rest: Array
    ) -> tuple[Array, Array]:
        """Draw the mean and variance of a Gaussian whose mixture is the law of one part of a sum.

        `kept` and `rest` are the powers of the parts. The random numbers have the given `shape`,
        and are shared along any axes before it.
        """
        share, variance = self._draw_share(key, shape, total, kept, rest)
        share = jnp.where(kept > 0, jnp.where(rest > 0, share, 1.0), 0.0)
        return total * share, variance * share * (1 - share)


class GaussianLaw(Law):
    """The width is the standard deviation."""

    index = 2
    distribution = dist.Normal

    def width(self, power: Array) -> Array:
        return jnp.sqrt(power)

    def log_density(self, value: Array, width: Array) -> Array:
        return -0.5 * (value / width) ** 2 - jnp.log(width)

    def from_normal(self, score: Array) -> Array:
        return score

    def draw(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return jax.random.normal(key, shape)

    def draw_stretch(self, key: PRNGKeyArray, shape: Shape, given: Array | None = None) -> Array:
        return jnp.ones(shape)

    def _draw_share(
        self, key: PRNGKeyArray, shape: Shape, total: Array, kept: Array, rest: Array
    ) -> tuple[Array, Array]:
        return kept / (kept + rest), kept + rest


class CauchyLaw(Law):
    """The width is the upper quartile."""

    index = 1
    distribution = dist.Cauchy

    def width(self, power: Array) -> Array:
        return power

    def log_density(self, value: Array, width: Array) -> Array:
        return -jnp.log(width + value**2 / width)

    def from_normal(self, score: Array) -> Array:
        # From the nearer tail, which keeps its digits.
        side = jnp.where(score < 0, -1.0, 1.0)
        return side / jnp.tan(jnp.pi * ndtr(-side * score))

    def draw(self, key: PRNGKeyArray, shape: Shape) -> Array:
        return jax.random.cauchy(key, shape)

    def draw_stretch(self, key: PRNGKeyArray, shape: Shape, given: Array | None = None) -> Array:
        if given is None:
            return jax.random.normal(key, shape) ** -2
        return (1 + given**2) / (-2 * jnp.log(_open_uniform(key, shape)))

    def _draw_share(
        self, key: PRNGKeyArray, shape: Shape, total: Array, kept: Array, rest: Array
    ) -> tuple[Array, Array]:
        # Given the sum's variance, the ratio of the parts' variances solves a quadratic in a
        # chi-squared variate. One of its two roots is chosen, as for an inverse Gaussian.
        first, second, third = _open_uniform(key, (3, *shape))
        variance = (total**2 + (kept + rest) ** 2) / (-2 * jnp.log(first))
        centre = rest / kept
        spread = jax.lax.erf_inv(second) ** 2 * variance / (kept * rest)
        factor = 1 + spread + jnp.sqrt(spread * (spread + 2))
        smaller = third * (1 + centre) * (factor + 1) < factor + centre
        return 1 / (1 + jnp.where(smaller, centre / factor, centre * factor)), variance


LAWS: dict[str, Law] = {"cauchy": CauchyLaw(), "gaussian": GaussianLaw()}


def stable_law(prior: str) -> Law:
    """The law that the option `prior` names."""
    return LAWS[check_choice("prior", prior, LAWS)]


def split_sum(
    key: PRNGKeyArray,
    total: ArrayLike,
    kept_width: ArrayLike,
    rest_width: ArrayLike,
    *,
    prior: str = "cauchy",
) -> Array:
    """Draw the first of two independent coefficients, given their sum.

    This is equation 11 of Li and Neal (2008). The arguments broadcast.

    Parameters
    ----------
    key : PRNG key
    total : array-like
        The sum.
    kept_width, rest_width : array-like
        The prior widths of the coefficient that is drawn, and of the other.
    prior : {"cauchy", "gaussian"}

    Examples
    --------
    >>> part = split_sum(jax.random.key(0), jnp.full(10_000, 3.0), 2.0, 1.0)
    >>> round(float(part.mean()), 1)
    2.0
    """
    law = stable_law(prior)
    total, kept, rest = jnp.broadcast_arrays(total, kept_width, rest_width)
    split_key, noise_key = jax.random.split(key)
    mean, variance = law.split(split_key, total.shape, total, kept**law.index, rest**law.index)
    return mean + jnp.sqrt(variance) * jax.random.normal(noise_key, total.shape)


def _open_uniform(key: PRNGKeyArray, shape: Shape) -> Array:
    return jax.random.uniform(key, shape, minval=jnp.finfo(jnp.result_type(float)).tiny)
