"""A NumPyro sampler's statistics under ArviZ's names."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpyro.infer import HMC, MCMC, Gibbs

from hdbayes.core.errors import ConvergenceWarning, warn
from hdbayes.core.types import NDArray

_ARVIZ_NAMES = {
    "accept_prob": "acceptance_rate",
    "adapt_state.step_size": "step_size",
    "num_steps": "n_steps",
}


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
