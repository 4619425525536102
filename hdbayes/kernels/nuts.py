"""NumPyro's NUTS as a step of our driver, so that it compiles once and can be resumed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro.infer import NUTS, init_to_uniform, init_to_value
from numpyro.infer.hmc import HMCState

from hdbayes.core.errors import ConvergenceWarning, counted, warn
from hdbayes.core.options import check_integer
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Schedule, run_chains
from hdbayes.kernels.clock import Clock


def run_nuts(
    program: Callable[..., None],
    key: PRNGKeyArray,
    arguments: Mapping[str, Any],
    schedule: Schedule,
    *,
    num_chains: int,
    init_values: Mapping[str, Any] | None = None,
    target_accept_prob: float = 0.8,
    max_tree_depth: int = 10,
    progress: bool = False,
    n_jobs: int | None = None,
    chain_method: str | None = None,
) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """Sample ``program(**arguments)``; return its sites and the sampler's statistics.

    Arrays among the arguments are traced. Anything else is static, and must be hashable.
    """
    leaves, structure = jax.tree.flatten(dict(arguments))
    arrays = [leaf if isinstance(leaf, np.ndarray | jax.Array) else None for leaf in leaves]
    constants = tuple(leaf if a is None else None for leaf, a in zip(leaves, arrays, strict=True))
    step = _NUTSStep(
        program, structure, constants, schedule.num_warmup, target_accept_prob, max_tree_depth
    )
    start_key, run_key = jax.random.split(key)
    start_keys = jax.random.split(start_key, check_integer("num_chains", num_chains))
    starts = [_start(step, chain_key, arrays, init_values) for chain_key in start_keys]
    data = (arrays, init_values)
    running: dict[str, Any] = {"progress": progress, "n_jobs": n_jobs, "chain_method": chain_method}
    chains = run_chains(step, run_key, starts, data, schedule, **running)
    sites, stats = chains.draws
    if divergences := int(stats["diverging"].sum()):
        warn(
            f"NUTS had {counted(divergences, 'divergent transition')}, so its draws may be biased. "
            "Raise num_warmup, or use the default engine.",
            ConvergenceWarning,
        )
    return sites, stats


@dataclass(frozen=True)
class _NUTSStep:
    program: Callable[..., None]
    structure: Any
    constants: tuple[Any, ...]
    num_warmup: int
    target_accept_prob: float
    max_tree_depth: int

    def build(
        self, key: PRNGKeyArray, arrays: list[Array | None], init_values: PyTree
    ) -> tuple[NUTS, HMCState, dict[str, Any]]:
        """NumPyro's kernel, its first state, and the program's arguments."""
        leaves = [c if a is None else a for a, c in zip(arrays, self.constants, strict=True)]
        arguments = jax.tree.unflatten(self.structure, leaves)
        kernel = NUTS(
            self.program,
            target_accept_prob=self.target_accept_prob,
            max_tree_depth=self.max_tree_depth,
            init_strategy=init_to_value(values=init_values) if init_values else init_to_uniform,
        )
        return kernel, kernel.init(key, self.num_warmup, None, (), arguments), arguments

    def __call__(
        self, key: PRNGKeyArray, state: HMCState, data: PyTree, clock: Clock
    ) -> tuple[HMCState, PyTree]:
        # The kernel only works after `init`; the state made here is unused, and XLA drops it.
        kernel, _, arguments = self.build(key, *data)
        state = kernel.sample(_with_keys(state, *jax.random.split(key)), (), arguments)
        stats = {
            "acceptance_rate": state.accept_prob,
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }
        return _with_keys(state, None, None), (kernel.postprocess_fn((), arguments)(state.z), stats)


@partial(jax.jit, static_argnums=0)
def _start(
    step: _NUTSStep, key: PRNGKeyArray, arrays: list[Array | None], init_values: PyTree
) -> HMCState:
    return _with_keys(step.build(key, arrays, init_values)[1], None, None)


def _with_keys(state: HMCState, key: Array | None, adapt_key: Array | None) -> HMCState:
    return state._replace(rng_key=key, adapt_state=state.adapt_state._replace(rng_key=adapt_key))
