"""What the reparameterisers share: sample a summary of the coefficients, and split it later."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import prototype_trace
from numpyro.infer.reparam import Reparam

from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.errors import InputError, suggestion
from hdbayes.kernels.replay import split_stand_ins, splitting_key


class Coefficients(NamedTuple):
    """A site's prior, with the coefficients moved from `axis` to the first axis."""

    law: Law
    loc: Array
    width: Array  # It may still have to be broadcast.
    axis: int


class _Everything:
    def __contains__(self, item: object) -> bool:
        return True


class StandInReparam(Reparam):
    """Replaces a site by a summary, which is all that the likelihood sees, and a stand-in."""

    #: The summary's site is the original's name, an underscore, and this.
    _summary: str
    _n_coefficients: int

    @abstractmethod
    def _sample(self, name: str, prior: Coefficients) -> tuple[Array, Array]:
        """Sample the summary as the site `name`. Return it, and a stand-in that matches it."""

    @abstractmethod
    def _split(self, key: PRNGKeyArray, prior: Coefficients, summary: Array) -> Array:
        """Draw the coefficients from their prior, given the summary."""

    def __call__(self, name: str, fn: dist.Distribution, obs: Any) -> tuple[None, Array]:
        if obs is not None:
            raise InputError(f"The site {name!r} is observed, so it cannot be compressed.")
        _refuse_subsampling(name, fn)
        prior = self._read(name, fn)
        # The summary has another shape than the site, so no plate may broadcast it.
        with handlers.infer_config(config_fn=lambda site: {"block_plates": _Everything()}):
            summary, value = self._sample(f"{name}_{self._summary}", prior)
        if (key := splitting_key()) is not None:
            value = self._split(key, prior, summary)
        return None, jnp.moveaxis(value, 0, prior.axis)

    def split(self, key: PRNGKeyArray, name: str, fn: dist.Distribution, sums: Array) -> Array:
        """Draw the coefficients of a site from their prior `fn`, given what was sampled of them."""
        prior = self._read(name, fn)
        return jnp.moveaxis(self._split(key, prior, sums), 0, prior.axis)

    def _read(self, name: str, fn: dist.Distribution) -> Coefficients:
        base, shape, _ = self._unwrap(fn)
        law = next((law for law in LAWS.values() if type(base) is law.distribution), None)
        if law is None:
            raise InputError(
                f"The site {name!r} is {type(base).__name__}, but only sums of Normal or Cauchy "
                "coefficients have a known law."
            )
        axis = self._axis(name, fn)
        loc = jnp.broadcast_to(base.loc, shape) * 1.0
        width = jnp.array(base.scale, ndmin=len(shape)) * 1.0
        return Coefficients(law, jnp.moveaxis(loc, axis, 0), jnp.moveaxis(width, axis, 0), axis)

    def _axis(self, name: str, fn: dist.Distribution) -> int:
        """The first axis of the event, or else the only axis that has the right length."""
        if fn.event_shape[:1] == (self._n_coefficients,):
            return len(fn.batch_shape)
        fitting = [axis for axis, size in enumerate(fn.shape()) if size == self._n_coefficients]
        if len(fitting) != 1:
            raise InputError(
                f"The site {name!r} has shape {fn.shape()}, but the reparameteriser labels "
                f"{self._n_coefficients} coefficients. They must lie along its only axis of that "
                "length, or along the first that .to_event() declares."
            )
        return fitting[0]


def _refuse_subsampling(name: str, fn: dist.Distribution) -> None:
    try:  # A plate refuses data whose length is not its full size.
        numpyro.subsample(np.broadcast_to(0.0, fn.batch_shape), event_dim=0)
    except ValueError:
        raise InputError(
            f"The site {name!r} is in a plate that subsamples, so it cannot be compressed."
        ) from None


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
        From ``MCMC.get_samples``, grouped by chain or not.
    *args, **kwargs
        The program's arguments.

    Returns
    -------
    dict
        The draws of the original program's latent and deterministic sites.

    Warns
    -----
    DataWarning
        If the split changes the likelihood, which shows that the compression was not exact.
    """
    ours = {name: each for name, each in config.items() if isinstance(each, StandInReparam)}
    summaries = [f"{name}_{each._summary}" for name, each in ours.items()]
    for name, summary in zip(ours, summaries, strict=True):
        if summary not in draws:
            raise InputError(
                f"The draws lack the site {summary!r}. Sample numpyro.handlers.reparam(model, "
                f"config), and check the site's name.{suggestion(name, draws)}"
            )
    compressed = partial(handlers.reparam(model, ours), *args, **kwargs)

    def model_at(draw: Mapping[str, Array]) -> Callable[[], Any]:
        return handlers.substitute(compressed, {summary: draw[summary] for summary in summaries})

    leading = _leading_shape(compressed, key, draws)
    pooled = {
        name: values.reshape(math.prod(leading), *values.shape[len(leading) :])
        for name, values in draws.items()
    }
    added = {summary + suffix for summary in summaries for suffix in ("", "_score")}
    return {
        name: values.reshape(*leading, *values.shape[1:])
        for name, values in split_stand_ins(model_at, key, pooled).items()
        if name not in added
    }


def _leading_shape(
    model: Callable[[], Any], key: PRNGKeyArray, draws: Mapping[str, Array]
) -> tuple[int, ...]:
    """The axes that the draws have before those of their sites."""

    def values() -> dict[str, Array]:
        trace = prototype_trace(model, key, (), {})
        return {name: site["value"] for name, site in trace.items() if name in draws}

    for name, site in jax.eval_shape(values).items():
        return draws[name].shape[: draws[name].ndim - site.ndim]
    raise InputError("The draws hold none of the model's sites.")
