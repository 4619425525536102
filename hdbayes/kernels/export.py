"""A user's own run in ArviZ's form, with factors kept out of the observations."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import Unit
from numpyro.infer import HMC, MCMC, Gibbs, init_to_uniform

from hdbayes.core.errors import ConvergenceWarning, InputError, listing, warn
from hdbayes.core.options import check_integer
from hdbayes.core.posterior import inference_data
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Chains
from hdbayes.kernels.replay import Trace, replay, replay_and_split, split_stand_ins

Draws: TypeAlias = Mapping[str, Any]
Model: TypeAlias = Callable[[], Any]

# ArviZ keeps these names for its own dimensions.
_RENAMED = {"sample": "case", "chain": "chain_plate", "draw": "draw_plate"}
# Unlikely to be the seed of the run itself.
_SEED = 0x5EED_A4B1
_ARVIZ_NAMES = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
}


def to_arviz(
    mcmc: MCMC | Chains,
    /,
    *model_args: Any,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    predictive_draws: int | Draws | None = None,
    prior_draws: int | Draws | None = None,
    **model_kwargs: Any,
) -> Any:
    """Convert a finished NumPyro run, or the result of `run_chains`, for ArviZ 0.23 or 1.x.

    NumPyro treats a factor as an observed site, so ``arviz.from_numpyro`` gives `selection_factor`
    a log likelihood of its own, and ``loo`` then fails. Here only real observations have one.
    ``loo`` does not repeat the screen: `hdbayes.cross_validate` does.

    The stand-ins of `CompressedReparam` and `SubspaceReparam` are split into posterior draws.

    Parameters
    ----------
    mcmc : numpyro.infer.MCMC or Chains
        Of `Chains`, all that the step recorded is the posterior, but for an entry named
        ``"sample_stats"``.
    *model_args, **model_kwargs
        The arguments that ``mcmc.run`` was given, after the key.
    dims : dict, optional
        Names for the axes of each site. By default they take the names of the plates. ArviZ
        reserves ``sample``, so that becomes ``case``.
    coords : dict, optional
        Labels along each named axis.
    predictive_draws : int or dict, optional
        How many times to replicate the observations, at evenly spaced draws of every chain, and
        at most once a draw. Or the result of ``Predictive``.
    prior_draws : int or dict, optional
        How many draws of the prior and its observations to add, or the result of ``Predictive``.
        Factors have no effect on them.
    """
    if isinstance(mcmc, Chains):
        groups, layout = _groups_of_chains(mcmc), _Layout({}, {}, [], [], False)
        model = None
    else:
        model = partial(mcmc.sampler.model, *model_args, **model_kwargs)
        draws = jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True))
        layout = _layout(model, draws)
        groups = _groups_of_run(model, draws, layout) | {"sample_stats": sample_stats(mcmc)}
    if predictive_draws is not None:
        groups |= _predictive(predictive_draws, model, groups["posterior"], layout)
    if prior_draws is not None:
        groups |= _prior(prior_draws, model, groups["posterior"], layout)

    axes = layout.axes | dict(dims or {})
    return inference_data(
        dims={site: [_RENAMED.get(name, name) for name in names] for site, names in axes.items()},
        coords={_RENAMED.get(name, name): labels for name, labels in (coords or {}).items()},
        **groups,
    )


class _Layout(NamedTuple):
    """What one trace tells of a model."""

    axes: dict[str, Sequence[str]]
    observed: dict[str, NDArray]
    factors: list[str]
    uncollected: list[str]  # Latent sites that the draws lack.
    compressed: bool


def _layout(model: Model, draws: Draws) -> _Layout:
    first = jax.tree.map(lambda values: values[0, 0], draws)
    started = handlers.substitute(model, substitute_fn=partial(_start_uncollected, draws))
    trace, compressed = replay_and_split(started, _key(0), first)
    sites = {name: site for name, site in trace.items() if site["type"] == "sample"}
    factors = [name for name, site in sites.items() if _is_factor(site)]
    observed = [name for name, site in sites.items() if site["is_observed"] and name not in factors]
    return _Layout(
        _plate_names(trace),
        {name: np.asarray(sites[name]["value"]) for name in observed},
        factors,
        [name for name, site in sites.items() if not site["is_observed"] and name not in draws],
        compressed,
    )


def _start_uncollected(draws: Draws, site: dict[str, Any]) -> Array | None:
    """Any value for a site that was not collected, even if its prior is flat."""
    if site["type"] != "sample" or site["is_observed"] or site["name"] in draws:
        return None
    return init_to_uniform(site | {"kwargs": site["kwargs"] | {"rng_key": _key(0)}})


def _groups_of_chains(chains: Chains) -> dict[str, Any]:
    draws, stats = chains.draws, {}
    if isinstance(draws, dict):
        stats = draws.get("sample_stats", {})
        draws = {name: values for name, values in draws.items() if name != "sample_stats"}
    return {"posterior": _named(draws), "sample_stats": _named(stats)}


def _named(tree: PyTree) -> dict[str, NDArray]:
    """Each leaf under its path, or as ``x`` if it is the whole tree."""
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "x": leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _groups_of_run(model: Model, draws: Draws, layout: _Layout) -> dict[str, Any]:
    groups: dict[str, Any] = {"posterior": draws, "observed_data": layout.observed}
    if layout.uncollected and not layout.compressed:
        warn(f"The draws lack {listing(layout.uncollected)}, so there is no log likelihood.")
        return groups
    _require_every_site(layout, "split the compressed coefficients")

    def log_likelihood(key: PRNGKeyArray, draw: Draws) -> dict[str, Array]:
        trace = replay(model, key, draw)
        return {name: trace[name]["fn"].log_prob(trace[name]["value"]) for name in layout.observed}

    groups["log_likelihood"] = _each_draw(log_likelihood, _key(0), draws)
    if layout.compressed:
        split = split_stand_ins(lambda draw: model, _key(1), _pooled(draws))
        groups["posterior"] = _by_chain(split, _leading_shape(draws))
    return groups


def _predictive(
    wanted: int | Draws, model: Model | None, draws: Draws, layout: _Layout
) -> dict[str, Any]:
    n_chains, n_draws = _leading_shape(draws)
    if isinstance(wanted, Mapping):
        given = _given(wanted, (n_chains, n_draws), [*draws, *layout.factors])
        return {"posterior_predictive": given}
    each = -(-check_integer("predictive_draws", wanted) // n_chains)
    if model is None or not layout.observed:
        raise InputError("There is no observed site to replicate. Pass the draws as a dict.")
    _require_every_site(layout, "replicate the observations")

    def replicate(key: PRNGKeyArray, draw: Draws) -> dict[str, Array]:
        trace = replay(handlers.uncondition(model), key, draw)
        return {name: trace[name]["value"] for name in layout.observed}

    chosen = np.linspace(0, n_draws - 1, min(each, n_draws)).round().astype(int)
    drawn = _each_draw(replicate, _key(2), {name: v[:, chosen] for name, v in draws.items()})
    return {"posterior_predictive": drawn, "replicated": chosen}


def _prior(
    wanted: int | Draws, model: Model | None, posterior: Draws, layout: _Layout
) -> dict[str, Draws]:
    if not isinstance(wanted, Mapping):
        keys = jax.random.split(_key(3), check_integer("prior_draws", wanted))
        if model is None:
            raise InputError("run_chains knows no prior. Pass prior_draws as a dict of draws.")

        def draw(key: PRNGKeyArray) -> dict[str, Array]:
            trace, _ = replay_and_split(handlers.uncondition(model), key, {})
            return {name: trace[name]["value"] for name in [*posterior, *layout.observed]}

        wanted = dict(jax.jit(jax.vmap(draw))(keys))
    drawn = _given(wanted, None, layout.factors)
    return {
        "prior": {name: values for name, values in drawn.items() if name not in layout.observed},
        "prior_predictive": {name: drawn[name] for name in layout.observed if name in drawn},
    }


def _given(draws: Draws, shape: tuple[int, int] | None, unwanted: Collection[str]) -> Draws:
    """The result of ``Predictive``: by chain if it matches the posterior, or else as one chain."""
    kept = {name: values for name, values in draws.items() if name not in unwanted}
    if not kept or (shape and all(np.shape(values)[:2] == shape for values in kept.values())):
        return kept
    count = len(next(iter(kept.values())))
    return _by_chain(kept, shape if shape and count == np.prod(shape) else (1, count))


def _require_every_site(layout: _Layout, purpose: str) -> None:
    if layout.uncollected:
        raise InputError(
            f"The draws lack {listing(layout.uncollected)}, which is needed to {purpose}. Collect "
            "every latent site."
        )


def _each_draw(
    function: Callable[[PRNGKeyArray, Draws], Draws], key: PRNGKeyArray, draws: Draws
) -> Draws:
    """Apply a function to one draw at a time, which bounds the memory."""
    shape = _leading_shape(draws)
    keys = jax.random.split(key, shape[0] * shape[1])
    return _by_chain(jax.lax.map(lambda each: function(*each), (keys, _pooled(draws))), shape)


def _leading_shape(draws: Draws) -> tuple[int, int]:
    return next(iter(draws.values())).shape[:2]


def _pooled(draws: Draws) -> Draws:
    return {name: np.concatenate(values) for name, values in draws.items()}


def _by_chain(draws: Draws, shape: tuple[int, int]) -> Draws:
    return {n: np.reshape(np.asarray(v), (*shape, *np.shape(v)[1:])) for n, v in draws.items()}


def _key(purpose: int) -> PRNGKeyArray:
    return jax.random.key(_SEED + purpose)


def _is_factor(site: dict[str, Any]) -> bool:
    law = site["fn"]
    while hasattr(law, "base_dist"):  # A plate or a mask wraps the law.
        law = law.base_dist
    return isinstance(law, Unit)


def _plate_names(trace: Trace) -> dict[str, Sequence[str]]:
    """The axes of each site whose every axis is a plate."""
    names: dict[str, Sequence[str]] = {}
    for name, site in trace.items():
        plates = sorted(site.get("cond_indep_stack", []), key=lambda plate: plate.dim)
        if site["type"] != "plate" and tuple(p.size for p in plates) == np.shape(site["value"]):
            names[name] = [plate.name for plate in plates]
    return names


def sample_stats(mcmc: MCMC) -> dict[str, NDArray]:
    """The extra fields. A field of one Gibbs block loses its prefix, unless others share it."""
    collected = mcmc.get_extra_fields(group_by_chain=True)
    fields = {name: np.asarray(each) for name, each in collected.items() if hasattr(each, "shape")}
    bare = {name: re.sub(r"^(block_states\.\d+\.|hmc_state\.)+", "", name) for name in fields}
    stats = {}
    for name, values in fields.items():
        alone = list(bare.values()).count(bare[name]) == 1
        stats[_ARVIZ_NAMES.get(bare[name], bare[name]) if alone else name] = values
    if divergences := [fields[name] for name in fields if bare[name] == "diverging"]:
        stats["diverging"] = np.any(divergences, axis=0)
    if len(divergences) < len(needed := list(_divergence_fields(mcmc.sampler))):
        warn(
            "NumPyro's Gibbs records no divergences unless it is asked to, so any are hidden. "
            f"Run it with extra_fields={needed}.",
            ConvergenceWarning,
        )
    return stats


def _divergence_fields(kernel: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(kernel, HMC):
        yield f"{prefix}diverging"
    elif isinstance(kernel, Gibbs):
        for number, (block, _) in enumerate(kernel.blocks):
            yield from _divergence_fields(block, f"{prefix}block_states.{number}.")
