"""Compression for any NumPyro program: sample the sums, and split them afterwards."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from hdbayes.compression.splitting import Law
from hdbayes.compression.stand_in import Coefficients, StandInReparam
from hdbayes.core.errors import InputError


def sample_stable(name: str, law: Law, loc: Array, width: Array, *, centered: bool) -> Array:
    """Sample an array as one event: itself, or through normal scores named ``NAME_score``."""
    if centered:
        return numpyro.sample(name, law.distribution(loc, width).to_event(width.ndim))
    scores = dist.Normal().expand(width.shape).to_event(width.ndim)
    value = loc + width * law.from_normal(numpyro.sample(f"{name}_score", scores))
    return numpyro.deterministic(name, value)


class CompressedReparam(StandInReparam):
    """Sample only the sums of coefficients that the likelihood cannot tell apart.

    The site must be ``Normal`` or ``Cauchy``, in a plate or declared by ``to_event``. Its sums
    become the site ``NAME_sums``. The site itself becomes a stand-in that shares each sum among its
    members. That gives the right likelihood but is no posterior draw: call `split_draws`, or
    `hdbayes.to_arviz`, before you read the coefficients or predict new rows.

    Parameters
    ----------
    groups : array-like, (coefficients,)
        Labels that are equal for coefficients which enter the likelihood only through their sum:
        `Patterns.groups`, or ``np.unique(design, axis=1, return_inverse=True)[1]``.
    centered : bool
        If false, sample the sums' normal scores, ``NAME_sums_score``. NUTS is much faster so
        when most sums are weakly determined, as in high-order models.

    Examples
    --------
    >>> from numpyro import handlers
    >>> def model():
    ...     beta = numpyro.sample("beta", dist.Cauchy(jnp.zeros(3), 1.0).to_event(1))
    ...     numpyro.sample("y", dist.Normal(beta[0] + beta[1], 1.0), obs=2.0)
    >>> config = {"beta": CompressedReparam([0, 0, 1])}
    >>> compressed = handlers.seed(handlers.reparam(model, config), 0)
    >>> handlers.trace(compressed).get_trace()["beta_sums"]["fn"].base_dist.scale.tolist()
    [2.0, 1.0]
    """

    _summary = "sums"

    def __init__(self, groups: ArrayLike, *, centered: bool = True) -> None:
        if np.ndim(groups) != 1 or np.size(groups) == 0:
            raise InputError(
                f"groups needs one label for each coefficient, but has shape {np.shape(groups)}."
            )
        _, self._groups, self._sizes = np.unique(groups, return_inverse=True, return_counts=True)
        self._n_coefficients, self._centered = len(self._groups), centered

    def _sample(self, name: str, prior: Coefficients) -> tuple[Array, Array]:
        law, loc, power = prior.law, prior.loc, _power(prior)
        centre, total = self._sum(loc), self._sum(power)
        sums = sample_stable(name, law, centre, law.width(total), centered=self._centered)
        return sums, loc + power * ((sums - centre) / total)[self._groups]

    def _split(self, key: PRNGKeyArray, prior: Coefficients, summary: Array) -> Array:
        law, loc, power, sums = prior.law, prior.loc, _power(prior), summary
        by_group = np.argsort(self._groups, kind="stable")
        rank = np.empty_like(by_group)
        rank[by_group] = np.arange(len(rank)) - np.repeat(
            np.cumsum(self._sizes) - self._sizes, self._sizes
        )
        powers = jnp.zeros((self._sizes.max() + 1, *sums.shape)).at[rank, self._groups].set(power)
        later = jax.lax.cumsum(powers, reverse=True)[1:]

        def peel(left: Array, member: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            (split_key, noise_key), kept, rest = member
            mean, variance = law.split(split_key, left.shape, left, kept, rest)
            part = mean + jnp.sqrt(variance) * jax.random.normal(noise_key, left.shape)
            return left - part, part

        keys = jax.random.split(key, (len(later), 2))
        _, parts = jax.lax.scan(peel, sums - self._sum(loc), (keys, powers[:-1], later))
        return loc + parts[rank, self._groups]

    def _sum(self, values: Array) -> Array:
        return jax.ops.segment_sum(values, self._groups, len(self._sizes))


def _power(prior: Coefficients) -> Array:
    return jnp.broadcast_to(prior.width**prior.law.index, prior.loc.shape)
