"""Compression for any NumPyro program: sample the sums, and draw their parts given them."""

import zlib
from collections.abc import Callable, Mapping
from functools import partial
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
from hdbayes.kernels.replay import COMPRESSED, Draws, check_compression


def sample_stable(name: str, law: Law, loc: Array, width: Array, *, centered: bool) -> Array:
    """Sample an array as one event: itself, or through normal scores named ``NAME_score``."""
    if centered:
        return numpyro.sample(name, law.distribution(loc, width).to_event(width.ndim))
    scores = dist.Normal().expand(width.shape).to_event(width.ndim)
    value = loc + width * law.from_normal(numpyro.sample(f"{name}_score", scores))
    return numpyro.deterministic(name, value)


def key_of_draw(name: str, value: Array) -> PRNGKeyArray:
    """A key made from a site's name and the bits of its value.

    ``numpyro.prng_key()`` is the same at every draw of a chain. This is fresh for each, and yet the
    same whenever that draw is replayed.
    """
    bits = jax.lax.stop_gradient(value).astype(jnp.float32).ravel().view(jnp.uint32)
    odd = np.random.default_rng(zlib.crc32(name.encode())).integers(2**32, size=(2, bits.size)) | 1
    words = jnp.sum(odd.astype(np.uint32) * (bits + 1), axis=1, dtype=jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")


class CompressedReparam(Reparam):
    """Sample only the sums of coefficients that the likelihood cannot tell apart.

    The site must be ``Normal`` or ``Cauchy``, in a plate or declared by ``to_event``. Its sums
    become the site ``NAME_sums``. The site itself is drawn from its prior given those, so it is a
    posterior draw in ``get_samples()`` and under ``Predictive``. Gradients skip that draw, and see
    each sum shared among its members.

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
        law, loc, power, axis = self._read(name, fn)
        # The sums have another shape than the site, so no plate may broadcast them.
        marks = {"block_plates": _Everything(), COMPRESSED: True}
        with handlers.infer_config(config_fn=lambda site: marks), handlers.trace() as sites:
            centre, width = self._sum(loc), law.width(self._sum(power))
            sums = sample_stable(f"{name}_sums", law, centre, width, centered=self._centered)
        sampled = next(site["value"] for site in sites.values() if site["type"] == "sample")

        def share(loc: Array, power: Array, sums: Array) -> Array:
            return loc + power * ((sums - self._sum(loc)) / self._sum(power))[self._groups]

        @jax.custom_jvp
        def split(sampled: Array, *given: Array) -> Array:
            return self._split(key_of_draw(name, sampled), law, *given)

        split.defjvp(lambda values, tangents: jax.jvp(share, values[1:], tangents[1:]))
        return None, jnp.moveaxis(split(sampled, loc, power, sums), 0, axis)

    def split(self, key: PRNGKeyArray, name: str, fn: dist.Distribution, sums: Array) -> Array:
        """Draw the coefficients of a site from their prior `fn`, given their sums."""
        law, loc, power, axis = self._read(name, fn)
        return jnp.moveaxis(self._split(key, law, loc, power, sums), 0, axis)

    def _read(self, name: str, fn: dist.Distribution) -> tuple[Law, Array, Array, int]:
        """A prior's law, centres and powers, with the coefficients first; and their own axis."""
        try:  # A plate refuses data whose length is not its full size.
            numpyro.subsample(np.broadcast_to(0.0, fn.batch_shape), event_dim=0)
        except ValueError:
            raise InputError(
                f"The site {name!r} is in a plate that subsamples, so it cannot be compressed."
            ) from None
        base, count = fn, len(self._groups)
        while isinstance(base, dist.Independent | dist.ExpandedDistribution):
            base = base.base_dist
        law = next((law for law in LAWS.values() if type(base) is law.distribution), None)
        if law is None:
            raise InputError(
                f"The site {name!r} is {type(base).__name__}, but only sums of Normal or Cauchy "
                "coefficients have a known law."
            )
        axes = [axis for axis, size in enumerate(fn.shape()) if size == count]
        if fn.event_shape[:1] == (count,):
            axes = [len(fn.batch_shape)]
        if len(axes) != 1:
            raise InputError(
                f"The site {name!r} has shape {fn.shape()}, but the reparameteriser labels "
                f"{count} coefficients. They must lie along its only axis of that length, or along "
                "the first that .to_event() declares."
            )
        loc, width = (
            jnp.moveaxis(jnp.broadcast_to(each, fn.shape()) * 1.0, axes[0], 0)
            for each in (base.loc, base.scale)
        )
        return law, loc, width**law.index, axes[0]

    @partial(jax.jit, static_argnums=(0, 2))
    def _split(self, key: PRNGKeyArray, law: Law, loc: Array, power: Array, sums: Array) -> Array:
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


class _Everything:
    def __contains__(self, item: object) -> bool:
        return True


def split_draws(
    key: PRNGKeyArray,
    model: Callable[..., Any],
    config: Mapping[str, Reparam],
    draws: Draws,
    *args: Any,
    **kwargs: Any,
) -> dict[str, Array]:
    """Check that a compression was exact, and return the draws without the sites that it added.

    Parameters
    ----------
    key : PRNG key
    model : callable
        The original program, without `numpyro.handlers.reparam`.
    config : dict
        What `numpyro.handlers.reparam` was given.
    draws : dict
        From ``MCMC.get_samples``, grouped by chain or not.
    *args, **kwargs
        The program's arguments.

    Raises
    ------
    InputError
        If the likelihood sees more of the coefficients than their sums.
    """
    ours = [name for name, each in config.items() if isinstance(each, CompressedReparam)]
    for name in ours:
        if f"{name}_sums" not in draws:
            raise InputError(
                f"The draws lack the site '{name}_sums'. Sample numpyro.handlers.reparam(model, "
                f"config), and check the site's name.{suggestion(name, draws)}"
            )
    check_compression(partial(handlers.reparam(model, dict(config)), *args, **kwargs), key, draws)
    added = {name + suffix for name in ours for suffix in ("_sums", "_sums_score")}
    return {name: values for name, values in draws.items() if name not in added}
