"""Run a model again at its draws."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import prototype_trace

from hdbayes.core.errors import InputError, listing

Trace: TypeAlias = dict[str, dict[str, Any]]
Draws: TypeAlias = Mapping[str, Any]
#: A model whose arguments are bound.
Bound: TypeAlias = Callable[[], Any]

#: Keys of ``site["infer"]``, which mark the site of `selection_factor` and a compressed one.
SELECTION, COMPRESSED = "hdbayes_selection", "hdbayes_compressed"

_CHECKED_DRAWS = 9


def replay(model: Bound, key: PRNGKeyArray, draw: Draws) -> Trace:
    """Trace a model whose latent sites take their values from `draw`, or else are drawn."""

    def value(site: dict[str, Any]) -> Array | None:
        latent = site["type"] == "sample" and not site["is_observed"]
        return draw.get(site["name"]) if latent else None

    filled = handlers.substitute(handlers.seed(model, key), substitute_fn=value)
    return handlers.trace(filled).get_trace()


def log_densities(trace: Trace) -> dict[str, Array]:
    """What each sample site adds to the model's log density."""
    return {
        name: jnp.sum(
            site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])
        )
        for name, site in trace.items()
        if site["type"] == "sample"
    }


def leading_shape(model: Bound, draws: Draws) -> tuple[int, ...]:
    """The axes that the draws have before those of their sites."""

    def values() -> dict[str, Array]:
        trace = prototype_trace(model, jax.random.key(0), (), {})
        return {name: site["value"] for name, site in trace.items() if name in draws}

    for name, site in jax.eval_shape(values).items():
        return np.shape(draws[name])[: np.ndim(draws[name]) - site.ndim]
    raise InputError("The draws hold none of the model's sites.")


def check_compression(model: Bound, key: PRNGKeyArray, draws: Draws) -> None:
    """Refuse draws if the sampler saw another density than they have.

    Under differentiation a compressed site is a stand-in that has only the right sums.
    """
    shape = leading_shape(model, draws)
    few = {
        name: np.reshape(values, (math.prod(shape), *np.shape(values)[len(shape) :]))
        for name, values in draws.items()
    }

    def changes(draw: Draws) -> dict[str, Array]:
        trace = replay(model, key, draw)
        sums = {
            n: site["value"] for n, site in trace.items() if COMPRESSED in site.get("infer", ())
        }
        seen, _ = jax.jvp(
            lambda s: log_densities(replay(model, key, {**draw, **s})), [sums], [sums]
        )
        true = log_densities(trace)
        return {
            name: jnp.abs(true[name] - seen[name]) / (50 + jnp.abs(seen[name])) for name in seen
        }

    changed = jax.jit(jax.vmap(changes))({n: values[:_CHECKED_DRAWS] for n, values in few.items()})
    if moved := [name for name, gaps in changed.items() if np.median(gaps) > 1e-3]:
        raise InputError(
            f"The density of {listing(moved)} depends on more than the sums of the compressed "
            "coefficients, so the posterior is wrong. Take the groups from the design that the "
            "model uses, and pass here the arguments of the run."
        )
