"""A user's own NumPyro run in ArviZ's form, with factors kept out of the observations."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import Unit
from numpyro.infer import MCMC

from hdbayes.core.posterior import inference_data

# ArviZ's names for NumPyro's fields.
_STATISTICS = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
}


def to_arviz(
    mcmc: MCMC,
    /,
    *model_args: Any,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    **model_kwargs: Any,
) -> Any:
    """Convert a finished NumPyro run, for ArviZ 0.23 or 1.x.

    NumPyro treats a factor as an observed site, so ``arviz.from_numpyro`` gives `selection_factor`
    a log likelihood of its own, and ``loo`` then fails. Here only real observations have one.
    ``loo`` does not repeat the screen: `hdbayes.cross_validate` does.

    Parameters
    ----------
    mcmc : numpyro.infer.MCMC
    *model_args, **model_kwargs
        The arguments that ``mcmc.run`` was given, after the key.
    dims : dict, optional
        Names for the axes of each site. By default they take the names of the plates.
    coords : dict, optional
        Labels along each named axis.
    """
    draws = mcmc.get_samples(group_by_chain=True)

    def observations(draw: dict[str, Any]) -> dict[str, Any]:
        return {name: site for name, site in replay(draw).items() if _is_observation(site)}

    def replay(draw: dict[str, Any]) -> dict[str, Any]:
        model = handlers.substitute(handlers.seed(mcmc.sampler.model, 0), data=draw)
        return handlers.trace(model).get_trace(*model_args, **model_kwargs)

    def log_likelihood(draw: dict[str, Any]) -> dict[str, Any]:
        return {n: site["fn"].log_prob(site["value"]) for n, site in observations(draw).items()}

    first = jax.tree.map(lambda values: values[0, 0], draws)
    pointwise = jax.vmap(lambda chain: jax.lax.map(log_likelihood, chain))(draws)
    axes = _plate_names(replay(first)) | dict(dims or {})
    observed = {name: np.asarray(site["value"]) for name, site in observations(first).items()}
    stats = mcmc.get_extra_fields(group_by_chain=True)
    return inference_data(
        draws,
        dims=axes,
        coords=coords,
        sample_stats={_STATISTICS.get(n, n): v for n, v in stats.items() if hasattr(v, "shape")},
        log_likelihood=pointwise,
        observed_data=observed,
    )


def _is_observation(site: dict[str, Any]) -> bool:
    if site["type"] != "sample" or not site["is_observed"]:
        return False
    law = site["fn"]
    while hasattr(law, "base_dist"):  # A plate or a mask wraps the law.
        law = law.base_dist
    return not isinstance(law, Unit)


def _plate_names(trace: dict[str, Any]) -> dict[str, Sequence[str]]:
    """The axes of each site whose every axis is a plate."""
    names: dict[str, Sequence[str]] = {}
    for name, site in trace.items():
        plates = sorted(site.get("cond_indep_stack", []), key=lambda plate: plate.dim)
        if site["type"] != "plate" and tuple(p.size for p in plates) == np.shape(site["value"]):
            names[name] = [plate.name for plate in plates]
    return names
