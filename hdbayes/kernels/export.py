"""A user's own fit in ArviZ's form, with the selection factor kept out of the observations."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import Unit
from numpyro.infer import HMC, MCMC, Gibbs, Predictive, init_to_uniform
from numpyro.infer.svi import SVIRunResult

from hdbayes.core.errors import ConvergenceWarning, InputError, listing, warn
from hdbayes.core.options import check_integer
from hdbayes.core.posterior import inference_data
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Chains
from hdbayes.kernels.replay import (
    COMPRESSED,
    SELECTION,
    Bound,
    Draws,
    check_compression,
    leading_shape,
    replay,
)

# ArviZ keeps these names for its own dimensions.
_RENAMED = {"sample": "case", "chain": "chain_plate", "draw": "draw_plate"}
# Unlikely to be the seed of the run itself.
_SEED = 0x5EED_A4B1
# No run has so few draws, so a first axis that is this short counts chains.
_MOST_CHAINS = 32
_ARVIZ_NAMES = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
}


def to_arviz(
    fit: MCMC | SVIRunResult | Chains | Draws,
    /,
    *model_args: Any,
    model: Callable[..., Any] | None = None,
    guide: Callable[..., Any] | None = None,
    guide_draws: int = 1000,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    predictive_draws: bool | Draws = False,
    prior_draws: int | Draws | None = None,
    **model_kwargs: Any,
) -> Any:
    """Convert a finished NumPyro fit, or the result of `run_chains`, for ArviZ 0.23 or 1.x.

    ``arviz.from_numpyro`` gives `selection_factor` a log likelihood of its own, and ``loo`` then
    fails. Here it has none. Any other factor counts as a likelihood if it has several terms, or if
    no site is observed. ``loo`` does not repeat the screen: `hdbayes.cross_validate` does.

    Parameters
    ----------
    fit : MCMC, the result of ``SVI.run``, Chains, or a dict of draws
        A dict may be grouped by chain or not. In it, and in what a step of `run_chains` recorded,
        an entry named ``"sample_stats"`` holds the sampler's statistics.
    *model_args, **model_kwargs
        The arguments that the model was fitted with.
    model : callable, optional
        The model, for the log likelihood and the plates. ``MCMC`` and automatic guides know theirs.
    guide : callable, optional
        The guide that ``SVI`` fitted.
    guide_draws : int
        How many draws to take from it.
    dims : dict, optional
        Names for the axes of each site. By default they take the names of the plates. ArviZ
        reserves ``sample``, so that becomes ``case``.
    coords : dict, optional
        Labels along each named axis.
    predictive_draws : bool or dict
        Replicate the observations at every draw, as ``loo_pit`` needs. Or the result of
        ``Predictive``.
    prior_draws : int or dict, optional
        How many draws of the prior and its observations to add, or the result of ``Predictive``.
        Factors have no effect on them.
    """
    model = model or getattr(fit.sampler if isinstance(fit, MCMC) else guide, "model", None)
    bound = None if model is None else partial(model, *model_args, **model_kwargs)
    stats: Draws
    if isinstance(fit, MCMC):
        draws, stats = fit.get_samples(group_by_chain=True), _sample_stats(fit)
    elif isinstance(fit, SVIRunResult):
        if guide is None or bound is None:
            raise InputError("SVI's result needs guide=, and also model= if you wrote the guide.")
        bound, guide = (
            handlers.substitute(bound, fit.params),
            partial(guide, *model_args, **model_kwargs),
        )
        draws, stats = _from_guide(bound, guide, fit.params, guide_draws), {}
    elif isinstance(fit, Chains | Mapping):
        if bound is None and (model_args or model_kwargs):
            raise InputError("The model's arguments were given, but not the model. Pass model=.")
        draws, stats = _recorded(fit, bound)
    else:
        raise InputError(
            "to_arviz takes an MCMC, the result of SVI.run or of run_chains, or a dict of draws, "
            f"not {type(fit).__name__}. Our estimators have a to_arviz method of their own."
        )

    groups, layout = {"posterior": draws, "sample_stats": stats}, _Layout({}, {}, [], [], [])
    if bound is not None:
        layout = _layout(bound, draws)
        groups |= {"observed_data": layout.observed}
        groups |= {"log_likelihood": _log_likelihood(bound, draws, layout)}
    if predictive_draws:
        groups["posterior_predictive"] = _predictive(predictive_draws, bound, draws, layout)
    if prior_draws is not None:
        groups |= _prior(prior_draws, bound, draws, layout)

    axes = layout.axes | dict(dims or {})
    return inference_data(
        dims={site: [_RENAMED.get(name, name) for name in names] for site, names in axes.items()},
        coords={_RENAMED.get(name, name): labels for name, labels in (coords or {}).items()},
        **groups,
    )


def _from_guide(model: Bound, guide: Bound, params: Draws, count: int) -> Draws:
    """One chain of the model's latent and deterministic sites."""
    count = check_integer("guide_draws", count)
    latent = Predictive(guide, params=params, num_samples=count)(_key(1))

    def complete(key: PRNGKeyArray, draw: Draws) -> Draws:
        return {
            name: site["value"]
            for name, site in replay(model, key, draw).items()
            if name in draw or site["type"] == "deterministic"
        }

    return _each_draw(complete, _key(0), _by_chain(latent, (1, count)))


def _recorded(fit: Chains | Draws, model: Bound | None) -> tuple[Draws, Draws]:
    """The draws and the statistics, by chain."""
    tree, extra = fit.draws if isinstance(fit, Chains) else dict(fit), {}
    if isinstance(tree, dict):
        extra = tree.get("sample_stats", {})
        tree = {name: values for name, values in tree.items() if name != "sample_stats"}
    draws, stats = _named(tree), _named(extra)
    shapes = {values.shape[:2] for values in draws.values()}
    if not all(shapes) or len({shape[0] for shape in shapes}) != 1:
        raise InputError("The draws must be arrays with a first axis of one length.")
    shape = shapes.pop()
    if model is None:
        grouped = len(shape) == 2 and not shapes and shape[0] <= _MOST_CHAINS
    else:
        grouped = len(leading_shape(model, draws)) == 2
    if grouped or isinstance(fit, Chains):
        return draws, stats
    return _by_chain(draws, (1, shape[0])), _by_chain(stats, (1, shape[0]))


def _named(tree: PyTree) -> dict[str, NDArray]:
    """Each leaf under its path, or as ``x`` if it is the whole tree."""
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "x": np.asarray(leaf)
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


class _Layout(NamedTuple):
    """What one trace tells of a model."""

    axes: dict[str, Sequence[str]]
    observed: dict[str, NDArray]
    factors: list[str]
    likelihoods: list[str]  # The observed sites, and the factors that stand for observations.
    uncollected: list[str]  # Latent sites that the draws lack.
    compressed: bool = False


def _layout(model: Bound, draws: Draws) -> _Layout:
    def start_uncollected(site: dict[str, Any]) -> Array | None:
        """Any value for a site that was not collected, even if its prior is flat."""
        if site["type"] != "sample" or site["is_observed"] or site["name"] in draws:
            return None
        return init_to_uniform(site | {"kwargs": site["kwargs"] | {"rng_key": _key(0)}})

    first = {name: values[0, 0] for name, values in draws.items()}
    trace = replay(handlers.substitute(model, substitute_fn=start_uncollected), _key(0), first)
    sites = {name: site for name, site in trace.items() if site["type"] == "sample"}
    factors = [name for name, site in sites.items() if _is_factor(site)]
    observed = [name for name, site in sites.items() if site["is_observed"] and name not in factors]
    written = [name for name in factors if SELECTION not in sites[name]["infer"]]
    axes: dict[str, Sequence[str]] = {}
    for name, site in trace.items():  # Those of each site whose every axis is a plate.
        plates = sorted(site.get("cond_indep_stack", []), key=lambda plate: plate.dim)
        shape = site["fn"].batch_shape if name in factors else np.shape(site["value"])
        if site["type"] != "plate" and tuple(plate.size for plate in plates) == shape:
            axes[name] = [plate.name for plate in plates]
    return _Layout(
        axes,
        {name: np.asarray(sites[name]["value"]) for name in observed},
        factors,
        observed + [name for name in written if sites[name]["fn"].batch_shape or not observed],
        [name for name, site in sites.items() if not site["is_observed"] and name not in draws],
        any(COMPRESSED in site["infer"] for site in sites.values()),
    )


def _log_likelihood(model: Bound, draws: Draws, layout: _Layout) -> Draws:
    if layout.uncollected:
        warn(f"The draws lack {listing(layout.uncollected)}, so there is no log likelihood.")
        return {}
    if layout.compressed:
        check_compression(model, _key(0), draws)

    def pointwise(key: PRNGKeyArray, draw: Draws) -> Draws:
        sites = replay(model, key, draw)
        return {n: sites[n]["fn"].log_prob(sites[n]["value"]) for n in layout.likelihoods}

    return _each_draw(pointwise, _key(0), draws)


def _predictive(wanted: bool | Draws, model: Bound | None, draws: Draws, layout: _Layout) -> Draws:
    if isinstance(wanted, Mapping):
        return _given(wanted, _chains_and_draws(draws), [*draws, *layout.factors])
    if model is None or not layout.observed:
        raise InputError("There is no observed site to replicate. Pass the draws as a dict.")
    if layout.uncollected:
        raise InputError(
            f"The draws lack {listing(layout.uncollected)}, which is needed to replicate the "
            "observations. Collect every latent site."
        )
    return _each_draw(partial(_simulate, model, layout.observed), _key(2), draws)


def _prior(
    wanted: int | Draws, model: Bound | None, posterior: Draws, layout: _Layout
) -> dict[str, Draws]:
    if not isinstance(wanted, Mapping):
        keys = jax.random.split(_key(3), check_integer("prior_draws", wanted))
        if model is None:
            raise InputError("The fit knows no prior. Pass model=, or prior_draws as a dict.")
        simulate = partial(_simulate, model, [*posterior, *layout.observed], draw={})
        wanted = dict(jax.jit(jax.vmap(simulate))(keys))
    drawn = _given(wanted, None, layout.factors)
    return {
        "prior": {name: values for name, values in drawn.items() if name not in layout.observed},
        "prior_predictive": {name: drawn[name] for name in layout.observed if name in drawn},
    }


def _simulate(model: Bound, names: Collection[str], key: PRNGKeyArray, draw: Draws) -> Draws:
    trace = replay(handlers.uncondition(model), key, draw)
    return {name: trace[name]["value"] for name in names if name in trace}


def _given(draws: Draws, shape: tuple[int, int] | None, unwanted: Collection[str]) -> Draws:
    """The result of ``Predictive``: by chain if it matches the posterior, or else as one chain."""
    kept = {name: values for name, values in draws.items() if name not in unwanted}
    if not kept or (shape and all(np.shape(values)[:2] == shape for values in kept.values())):
        return kept
    count = len(next(iter(kept.values())))
    return _by_chain(kept, shape if shape and count == np.prod(shape) else (1, count))


def _each_draw(
    function: Callable[[PRNGKeyArray, Draws], Draws], key: PRNGKeyArray, draws: Draws
) -> Draws:
    """Apply a function to one draw at a time, which bounds the memory."""
    shape = _chains_and_draws(draws)
    keys = jax.random.split(key, shape[0] * shape[1])
    pooled = {name: np.concatenate(np.asarray(values)) for name, values in draws.items()}
    return _by_chain(jax.lax.map(lambda each: function(*each), (keys, pooled)), shape)


def _chains_and_draws(draws: Draws) -> tuple[int, int]:
    return next(iter(draws.values())).shape[:2]


def _by_chain(draws: Draws, shape: tuple[int, int]) -> Draws:
    return {n: np.reshape(np.asarray(v), (*shape, *np.shape(v)[1:])) for n, v in draws.items()}


def _key(purpose: int) -> PRNGKeyArray:
    return jax.random.key(_SEED + purpose)


def _is_factor(site: dict[str, Any]) -> bool:
    law = site["fn"]
    while hasattr(law, "base_dist"):  # A plate or a mask wraps the law.
        law = law.base_dist
    return isinstance(law, Unit)


def _sample_stats(mcmc: MCMC) -> dict[str, NDArray]:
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
