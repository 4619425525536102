"""Run an engine, and keep as many of its draws as a model file can reasonably hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from hdbayes.compression import Compression
from hdbayes.compression.splitting import Law
from hdbayes.core.archive import record
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Schedule, run_chains
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.nuts import run_nuts
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.problem import Problem, State
from hdbayes.models.interactions.process import Process, Rows, process_step
from hdbayes.models.interactions.program import compressed_model
from hdbayes.models.interactions.steps import gibbs_step, slice_engine_step

ENGINES = ("gibbs", "slice", "nuts")

_STORED_NUMBERS = 2**22
_FEWEST_STORED, _MOST_STORED = 64, 1024
_MOST_STORED_LOGITS = 256  # The kernel form factorises a matrix for each at prediction.


@record("interactions.posterior")
class Posterior(NamedTuple):
    """The draws of a fit.

    Attributes
    ----------
    prior : str
    intercept : float
        The fixed log sigma of order 0.
    log_sigma : ndarray, (chain, draw, order)
    log_noise : ndarray, (chain, draw), or None
    log_likelihood : ndarray, (chain, draw)
    stored : ndarray of int
        The draws, counted through all the chains, that `values` holds.
    values : ndarray of float32, (groups, stored, outputs)
        The groups' sums, or in the kernel form the cases' logits.
    """

    prior: str
    intercept: float
    log_sigma: NDArray
    log_noise: NDArray | None
    log_likelihood: NDArray
    stored: NDArray
    values: NDArray

    def powers(self, law: Law) -> NDArray:
        """sigma ** index in the stored draws, from order 0 up: (stored, order + 1)."""
        log_sigma = self.log_sigma.reshape(-1, self.log_sigma.shape[-1])[self.stored]
        return np.exp(law.index * np.insert(log_sigma, 0, self.intercept, axis=1))


class Run(NamedTuple):
    """How to sample."""

    engine: str
    schedule: Schedule
    num_chains: int
    max_stored_draws: int | None
    progress: bool
    n_jobs: int | None

    def stride(self, n_values: int, most: int = _MOST_STORED) -> int:
        """How far apart the stored draws are. It is a power of 2, since each needs compiling."""
        allowed = self.max_stored_draws or np.clip(
            _STORED_NUMBERS // n_values, _FEWEST_STORED, most
        )
        needed = -(-self.schedule.num_samples * self.num_chains // int(allowed))
        return min(1 << (needed - 1).bit_length(), self.schedule.num_samples)


def sample_posterior(
    key: PRNGKeyArray,
    training: Compression | Rows,
    y: NDArray,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    run: Run,
) -> Posterior:
    """Sample a model, given its groups or, for the kernel form, its rows."""
    if isinstance(training, Rows):
        process = Process.of(training, y, n_classes, hyperprior)
        scales, fit, stored, values = _sample(process_step, key, process, run)
        values = values[: len(y)]
    elif run.engine == "nuts":
        scales, fit, stored, values = _nuts(key, training, y, n_classes, law, hyperprior, run)
    else:
        step = gibbs_step if run.engine == "gibbs" else slice_engine_step
        problem = Problem.of(training, y, n_classes, law, hyperprior)
        scales, fit, stored, values = _sample(step, key, problem, run)
        values = values[: training.n_groups]
    return Posterior(
        "cauchy" if law.index == 1 else "gaussian",
        float(hyperprior.intercept[0]),
        scales[..., : hyperprior.order],
        scales[..., -1] if n_classes is None else None,
        fit,
        stored,
        np.ascontiguousarray(values, np.float32),
    )


@dataclass(frozen=True)
class _InInstalments:
    """Record the scales at every step, and the sums at every `stride`-th.

    The driver keeps all that a step returns. So the sums are held, and handed over a part a step.
    """

    step: Callable[..., tuple[State, Array]]
    stride: int

    def parts(self, sums: Array) -> Array:
        flat = jnp.ravel(sums).astype(jnp.float32)
        return jnp.pad(flat, (0, -len(flat) % self.stride)).reshape(self.stride, -1)

    def __call__(
        self, key: PRNGKeyArray, carried: tuple[State, Array], data: PyTree, clock: Clock
    ) -> tuple[tuple[State, Array], tuple[Array, Array, Array]]:
        state, fit = self.step(key, carried[0], data, clock)
        turn = (clock.iteration - clock.num_warmup) % self.stride
        held = jnp.where(turn == 0, self.parts(state.sums), carried[1])
        return (state, held), (state.scales, fit, held[turn])


def _sample(
    step: Callable[..., Any], key: PRNGKeyArray, data: Problem | Process, run: Run
) -> tuple[NDArray, ...]:
    start_key, run_key = jax.random.split(key)
    states = [data.start(each) for each in jax.random.split(start_key, run.num_chains)]
    shape, size = states[0].sums.shape, states[0].sums.size
    stride = run.stride(size, _MOST_STORED_LOGITS if isinstance(data, Process) else _MOST_STORED)
    recorded = _InInstalments(step, stride)
    starts = [(state, recorded.parts(state.sums)) for state in states]
    scales, fit, parts = run_chains(
        recorded, run_key, starts, data, run.schedule, progress=run.progress, n_jobs=run.n_jobs
    ).draws
    stored = _stored(run, stride)
    whole = parts[:, : len(stored) // run.num_chains * stride].reshape(len(stored), -1)
    return scales, fit, stored, whole[:, :size].reshape(-1, *shape).swapaxes(0, 1)


def _nuts(
    key: PRNGKeyArray,
    groups: Compression,
    y: NDArray,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    run: Run,
) -> tuple[NDArray, ...]:
    arguments = {"counts": groups.counts, "layers": groups.layers, "y": y, "n_classes": n_classes}
    problem = Problem.of(groups, y, n_classes, law, hyperprior, rounded=False)
    shape = (groups.n_groups, problem.response.n_outputs)
    sites, _ = run_nuts(
        compressed_model,
        key,
        arguments | {"law": law, "hyperprior": hyperprior, "centered": False},
        run.schedule,
        num_chains=run.num_chains,
        init_values={"log_sigma": hyperprior.centre, "sums_score": np.zeros(shape)},
        max_tree_depth=8,
        progress=run.progress,
        n_jobs=run.n_jobs,
    )
    scales = np.dstack([sites[name] for name in ("log_sigma", "log_noise") if name in sites])
    sums = sites["sums"].reshape(-1, *shape)
    fit = _log_likelihoods(problem, sums, scales.reshape(len(sums), -1))
    stored = _stored(run, run.stride(sums[0].size))
    return scales, np.reshape(fit, scales.shape[:2]), stored, sums[stored].swapaxes(0, 1)


@jax.jit
def _log_likelihoods(problem: Problem, sums: Array, scales: Array) -> Array:
    def one(draw: tuple[Array, Array]) -> Array:
        padded = jnp.pad(draw[0], ((0, len(problem.counts) - len(draw[0])), (0, 0)))
        return problem.response.log_likelihood(problem.logits(padded), draw[1])

    return jax.lax.map(one, (sums, scales))


def _stored(run: Run, stride: int) -> NDArray:
    n_draws = run.schedule.num_samples
    in_a_chain = np.arange(n_draws // stride) * stride
    return np.ravel(np.arange(run.num_chains)[:, None] * n_draws + in_a_chain)
