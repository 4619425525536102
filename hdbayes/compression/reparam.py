"""Compression for any NumPyro program: sample the sums, and split them afterwards."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike
from numpyro import handlers
from numpyro.infer.reparam import Reparam

from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.errors import InputError, suggestion


def sample_stable(name: str, law: Law, loc: Array, width: Array, *, centered: bool) -> Array:
    """Sample an array as one event: itself, or through normal scores named ``NAME_score``."""
    if centered:
        return numpyro.sample(name, law.distribution(loc, width).to_event(width.ndim))
    scores = dist.Normal().expand(width.shape).to_event(width.ndim)
    value = loc + width * law.from_normal(numpyro.sample(f"{name}_score", scores))
    return numpyro.deterministic(name, value)


class CompressedReparam(Reparam):
    """Sample only the sums of coefficients that the likelihood cannot tell apart.

    The site must be ``Normal`` or ``Cauchy``, with the coefficients on its first axis and all its
    axes declared by ``to_event``. Its sums become the site ``NAME_sums``. The site itself becomes
    a stand-in that shares each sum among its members. That gives the right likelihood but is no
    posterior draw: call `split_draws` before you read the coefficients or predict new rows.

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
    >>> def model():
    ...     beta = numpyro.sample("beta", dist.Cauchy(jnp.zeros(3), 1.0).to_event(1))
    ...     numpyro.sample("y", dist.Normal(beta[0] + beta[1], 1.0), obs=2.0)
    >>> config = {"beta": CompressedReparam([0, 0, 1])}
    >>> compressed = handlers.seed(handlers.reparam(model, config), 0)
    >>> handlers.trace(compressed).get_trace()["beta_sums"]["fn"].base_dist.scale.tolist()
    [2.0, 1.0]
    """

    def __init__(self, groups: ArrayLike, *, centered: bool = True) -> None:
        if np.ndim(groups) != 1 or np.size(groups) == 0:
            raise InputError(
                f"groups needs one label for each coefficient, but has shape {np.shape(groups)}."
            )
        _, self._groups, self._sizes = np.unique(groups, return_inverse=True, return_counts=True)
        self._centered = centered

    def __call__(self, name: str, fn: dist.Distribution, obs: Any) -> tuple[None, Array]:
        if obs is not None:
            raise InputError(f"The site {name!r} is observed, so it cannot be compressed.")
        law, loc, power = self._read(name, fn)
        centre, total = self._sum(loc), self._sum(power)
        sums = sample_stable(f"{name}_sums", law, centre, law.width(total), centered=self._centered)
        return None, loc + power * ((sums - centre) / total)[self._groups]

    def split(self, key: PRNGKeyArray, name: str, fn: dist.Distribution, sums: Array) -> Array:
        """Draw the coefficients of a site from their prior `fn`, given their sums."""
        law, loc, power = self._read(name, fn)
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

    def _read(self, name: str, fn: dist.Distribution) -> tuple[Law, Array, Array]:
        if fn.batch_shape:
            raise InputError(
                f"The site {name!r} has the batch shape {fn.batch_shape}. Take it out of any "
                f"plate, and declare its axes with .to_event({len(fn.shape())})."
            )
        if fn.event_shape[:1] != self._groups.shape:
            raise InputError(
                f"The site {name!r} has shape {fn.event_shape}, but groups labels "
                f"{len(self._groups)} coefficients. They must lie along its first axis."
            )
        base, shape, _ = self._unwrap(fn)
        for law in LAWS.values():
            if type(base) is law.distribution:
                loc, width = (jnp.broadcast_to(x, shape) * 1.0 for x in (base.loc, base.scale))
                return law, loc, width**law.index
        raise InputError(
            f"The site {name!r} is {type(base).__name__}, but only sums of Normal or Cauchy "
            "coefficients have a known law."
        )


def split_draws(
    key: PRNGKeyArray,
    model: Callable[..., Any],
    config: Mapping[str, Reparam],
    draws: Mapping[str, Array],
    *args: Any,
    **kwargs: Any,
) -> dict[str, Array]:
    """Turn draws of a compressed program into posterior draws of the original one.

    Parameters
    ----------
    key : PRNG key
    model : callable
        The original program, without `numpyro.handlers.reparam`.
    config : dict
        What `numpyro.handlers.reparam` was given.
    draws : dict
        From ``MCMC.get_samples()``, with one leading axis.
    *args, **kwargs
        The program's arguments.

    Returns
    -------
    dict
        The draws of the original program's latent and deterministic sites.
    """
    reparams = {n: r for n, r in config.items() if isinstance(r, CompressedReparam)}
    for name in reparams:
        if f"{name}_sums" not in draws:
            raise InputError(
                f"The draws lack the site '{name}_sums'. Sample numpyro.handlers.reparam(model, "
                f"config), and check the site's name.{suggestion(name, draws)}"
            )

    def split_one(key: PRNGKeyArray, draw: Mapping[str, Array]) -> dict[str, Array]:
        def value(site: dict[str, Any]) -> Array | None:
            name = site["name"]
            if site["type"] != "sample" or site["is_observed"]:
                return None
            if name not in reparams:
                return draw.get(name)
            site_key = jax.random.fold_in(key, list(reparams).index(name))
            return reparams[name].split(site_key, name, site["fn"], draw[f"{name}_sums"])

        replayed = handlers.substitute(handlers.seed(model, key), substitute_fn=value)
        trace = handlers.trace(replayed).get_trace(*args, **kwargs)
        return {name: site["value"] for name, site in trace.items() if name in draws}

    n_draws = len(next(iter(draws.values())))
    return jax.jit(jax.vmap(split_one))(jax.random.split(key, n_draws), dict(draws))
