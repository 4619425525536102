"""Run a model again at its draws, and split any stand-in for compressed coefficients."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers

from hdbayes.core.errors import listing, warn

Trace = dict[str, dict[str, Any]]

_CHECKED_DRAWS = 9


@dataclass
class _Splitting:
    key: PRNGKeyArray
    count: int = 0


_splitting: ContextVar[_Splitting | None] = ContextVar("splitting", default=None)


def splitting_key() -> PRNGKeyArray | None:
    """A fresh key, if a reparameteriser is to return a true draw and not its stand-in."""
    if (splitting := _splitting.get()) is None:
        return None
    splitting.count += 1
    return jax.random.fold_in(splitting.key, splitting.count)


def replay(model: Callable[[], Any], key: PRNGKeyArray, draw: Mapping[str, Array]) -> Trace:
    """Trace a model whose latent sites take their values from `draw`, or else are drawn."""

    def value(site: dict[str, Any]) -> Array | None:
        latent = site["type"] == "sample" and not site["is_observed"]
        return draw.get(site["name"]) if latent else None

    filled = handlers.substitute(handlers.seed(model, key), substitute_fn=value)
    return handlers.trace(filled).get_trace()


def replay_and_split(
    model: Callable[[], Any], key: PRNGKeyArray, draw: Mapping[str, Array]
) -> tuple[Trace, bool]:
    """`replay` with every stand-in split, and whether there was any."""
    replay_key, split_key = jax.random.split(key)
    splitting = _Splitting(split_key)
    token = _splitting.set(splitting)
    try:
        return replay(model, replay_key, draw), splitting.count > 0
    finally:
        _splitting.reset(token)


def split_stand_ins(
    model_at: Callable[[Mapping[str, Array]], Callable[[], Any]],
    key: PRNGKeyArray,
    draws: Mapping[str, Array],
) -> dict[str, Array]:
    """Split draws that have one leading axis. `model_at` gives the compressed model at a draw."""

    def split_one(key: PRNGKeyArray, draw: Mapping[str, Array]) -> dict[str, Array]:
        trace, _ = replay_and_split(model_at(draw), key, draw)
        return {name: site["value"] for name, site in trace.items() if name in draws}

    def changes(key: PRNGKeyArray, draw: Mapping[str, Array]) -> dict[str, Array]:
        traces = replay(model_at(draw), key, draw), replay_and_split(model_at(draw), key, draw)[0]
        before, after = (_log_densities(trace, draw) for trace in traces)
        return {n: jnp.abs(after[n] - before[n]) / (50 + jnp.abs(before[n])) for n in before}

    @jax.jit
    def run(keys: PRNGKeyArray, draws: dict[str, Array]) -> tuple[dict[str, Array], ...]:
        few = jax.tree.map(lambda values: values[:_CHECKED_DRAWS], (keys, draws))
        return jax.vmap(split_one)(keys, draws), jax.vmap(changes)(*few)

    split, changed = run(jax.random.split(key, len(next(iter(draws.values())))), dict(draws))
    known = {name: gaps for name, gaps in changed.items() if not isinstance(gaps, jax.core.Tracer)}
    if moved := [name for name, gaps in known.items() if np.median(np.asarray(gaps)) > 1e-3]:
        warn(
            f"Splitting the coefficients changed the density of {listing(moved)}. If these are the "
            "arguments of the run, the model sees more of the coefficients than was sampled, and "
            "its posterior is wrong. Give the reparameteriser the design that the model uses."
        )
    return split


def _log_densities(trace: Trace, draw: Mapping[str, Array]) -> dict[str, Array]:
    return {
        name: jnp.sum(site["fn"].log_prob(site["value"]))
        for name, site in trace.items()
        if site["type"] == "sample" and (site["is_observed"] or name in draw)
    }
