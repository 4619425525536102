"""The samplers, each a short composition of moves, and the draws that a fit keeps of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from hdbayes.compression import Compression
from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.archive import record
from hdbayes.core.errors import HDBayesWarning, counted, warn
from hdbayes.core.precision import to_numpy
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Brief, run_chains
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.nuts import run_nuts
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.interactions import scale_moves, sum_moves
from hdbayes.models.interactions.ep.layout import can_approximate
from hdbayes.models.interactions.exchange import exchange
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.problem import PatternProblem, PatternState
from hdbayes.models.interactions.process import Process, Rows, process_step
from hdbayes.models.interactions.program import compressed_model
from hdbayes.models.interactions.response import n_outputs

_BRIEF, _LONG = 30.0, 60.0  # Seconds.
# Of the Gibbs sampler on one core, for one output, from the benchmarks.
_SECONDS_A_NODE = 2.2e-6
_SECONDS_A_MEMBERSHIP = 6e-8
_SECONDS_A_CUBED_CASE = 4e-10

_STORED_NUMBERS = 2**22
_FEWEST_STORED, _MOST_STORED = 64, 1024
_MOST_STORED_LOGITS = 256  # The kernel form factorises a matrix for each at prediction.


@record("interactions.posterior")
class PatternDraws(NamedTuple):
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

    @property
    def scales(self) -> NDArray:
        """Log sigma, and then any log noise: (chain, draw, scale)."""
        noise = [] if self.log_noise is None else [self.log_noise]
        return np.dstack([self.log_sigma, *noise])

    def powers(self, law: Law) -> NDArray:
        """sigma ** index in the stored draws, from order 0 up: (stored, order + 1)."""
        log_sigma = self.log_sigma.reshape(-1, self.log_sigma.shape[-1])[self.stored]
        return np.exp(law.index * np.insert(log_sigma, 0, self.intercept, axis=1))


def sample_posterior(
    training: Compression | Rows,
    y: NDArray,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    sampling: Sampling,
    max_stored: int | None = None,
) -> PatternDraws:
    """Sample a model, given its groups or, for the kernel form, its rows."""
    key = jax.random.key(sampling.seed)
    seconds = _rough_seconds(training, n_outputs(n_classes), sampling)
    if seconds > _LONG:
        _announce(seconds, training)
    options = sampling, max_stored, seconds < _BRIEF
    if isinstance(training, Rows):
        process = Process.of(training, y, n_classes, hyperprior)
        scales, fit, stored, values = _sample(process_step, key, process, *options)
        values = values[: len(y)]
    elif sampling.engine == "nuts":
        scales, fit, sums = _nuts(key, training, y, n_classes, law, hyperprior, sampling)
        stored = _stored(sampling, _stride(sampling, max_stored, sums[0].size, _MOST_STORED))
        values = sums[stored].swapaxes(0, 1)
    else:
        step = gibbs_step if sampling.engine == "gibbs" else slice_engine_step
        problem = PatternProblem.of(training, y, n_classes, law, hyperprior)
        scales, fit, stored, values = _sample(step, key, problem, *options)
        values = values[: training.n_groups]
    return PatternDraws(
        "cauchy" if law.index == 1 else "gaussian",
        float(hyperprior.intercept[0]),
        scales[..., : hyperprior.order],
        scales[..., -1] if n_classes is None else None,
        fit,
        stored,
        np.ascontiguousarray(values, np.float32),
    )


def gibbs_step(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, clock: Clock
) -> tuple[PatternState, Array]:
    """One sweep of the Gibbs sampler. Return the state and its log likelihood."""
    draw_key, scale_key, last_key, mix_key = jax.random.split(key, 4)
    response, tree = problem.response, problem.tree
    if tree is not None and response.n_outputs == 1:
        state = scale_moves.move_marginally(scale_key, state, problem, tree, clock)
    else:
        logits = problem.logits(state.sums)
        sums, logits = sum_moves.draw_sums(draw_key, state.sums, logits, state.scales, problem)
        state = state._replace(sums=sums)
        if tree is None:
            state = scale_moves.move_with_sums(scale_key, state, logits, problem, clock)
        else:
            state = scale_moves.move_whitened(scale_key, state, problem, tree, clock)
    if problem.hyperprior.spread is None and not response.continuous:
        state = scale_moves.leap(jax.random.fold_in(key, 4), state, problem)
    logits = problem.logits(state.sums)
    if tree is None and response.continuous:
        state = state._replace(
            scales=scale_moves.draw_noise(last_key, state.scales, logits, response)
        )
    elif tree is None:
        state, logits = scale_moves.rescale(last_key, state, logits, problem)
    sums, logits = _mix_sums(mix_key, state.sums, logits, state.scales, problem)
    return state._replace(sums=sums), response.log_likelihood(logits, state.scales)


def update_sums(key: PRNGKeyArray, sums: Array, scales: Array, problem: PatternProblem) -> Array:
    """The part of `gibbs_step` that leaves the scales alone."""
    draw_key, mix_key = jax.random.split(key)
    sums, logits = sum_moves.draw_sums(draw_key, sums, problem.logits(sums), scales, problem)
    return _mix_sums(mix_key, sums, logits, scales, problem)[0]


def slice_engine_step(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, clock: Clock
) -> tuple[PatternState, Array]:
    """One sweep of the papers' sampler. Return the state and its log likelihood."""
    sum_key, scale_key, noise_key = jax.random.split(key, 3)
    logits = problem.logits(state.sums)
    sums, logits = sum_moves.slice_sums(sum_key, state.sums, logits, state.scales, problem)
    scales = scale_moves.slice_scales(scale_key, sums, state.scales, problem)
    if problem.response.continuous:
        scales = scale_moves.draw_noise(noise_key, scales, logits, problem.response)
    return state._replace(sums=sums, scales=scales), problem.response.log_likelihood(logits, scales)


def _mix_sums(
    key: PRNGKeyArray, sums: Array, logits: Array, scales: Array, problem: PatternProblem
) -> tuple[Array, Array]:
    """The moves that reach where Gaussian conditionals seldom go."""
    jump_key, exchange_key = jax.random.split(key)
    if not problem.response.continuous:
        sums, logits = sum_moves.jump_sums(jump_key, sums, logits, scales, problem)
    if problem.tree is None or problem.law.index == 1:  # A Gaussian tree is drawn exactly.
        sums = exchange(exchange_key, sums, problem.widths(scales), problem.law, problem.rounds)
    return jnp.where(problem.real, sums, 0), logits


@dataclass(frozen=True)
class _InInstalments:
    """Record the scales at every step, and the sums at every `stride`-th.

    The driver keeps all that a step returns. So the sums are held, and handed over a part a step.
    """

    step: Callable[..., tuple[PatternState, Array]]
    stride: int

    def parts(self, sums: Array) -> Array:
        flat = jnp.ravel(sums).astype(jnp.float32)
        return jnp.pad(flat, (0, -len(flat) % self.stride)).reshape(self.stride, -1)

    def __call__(
        self, key: PRNGKeyArray, carried: tuple[PatternState, Array], data: PyTree, clock: Clock
    ) -> tuple[tuple[PatternState, Array], tuple[Array, Array, Array]]:
        state, fit = self.step(key, carried[0], data, clock)
        turn = (clock.iteration - clock.num_warmup) % self.stride
        held = jnp.where(turn == 0, self.parts(state.sums), carried[1])
        return (state, held), (state.scales, fit, held[turn])


def _sample(
    step: Callable[..., Any],
    key: PRNGKeyArray,
    data: PatternProblem | Process,
    sampling: Sampling,
    max_stored: int | None,
    brief: bool,
) -> tuple[NDArray, ...]:
    start_key, key = jax.random.split(key)
    states = [to_numpy(data.start(own)) for own in jax.random.split(start_key, sampling.num_chains)]
    shape, size = states[0].sums.shape, states[0].sums.size
    most = _MOST_STORED_LOGITS if isinstance(data, Process) else _MOST_STORED
    stride = _stride(sampling, max_stored, size, most)
    recorded = _InInstalments(step, stride)
    held = np.zeros((stride, -(-size // stride)), np.float32)
    starts = [(state, held) for state in states]
    scales, fit, parts = run_chains(
        Brief(recorded) if brief else recorded,
        key,
        starts,
        data,
        sampling.schedule,
        **sampling.running,
    ).draws
    stored = _stored(sampling, stride)
    whole = parts[:, : len(stored) // sampling.num_chains * stride].reshape(len(stored), -1)
    return scales, fit, stored, whole[:, :size].reshape(-1, *shape).swapaxes(0, 1)


def _nuts(
    key: PRNGKeyArray,
    groups: Compression,
    y: NDArray,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    sampling: Sampling,
) -> tuple[NDArray, ...]:
    arguments = {"counts": groups.counts, "layers": groups.layers, "y": y, "n_classes": n_classes}
    problem = PatternProblem.of(groups, y, n_classes, law, hyperprior, rounded=False)
    shape = (groups.n_groups, problem.response.n_outputs)
    sites, _ = run_nuts(
        compressed_model,
        key,
        arguments | {"law": law, "hyperprior": hyperprior, "centered": False},
        sampling.schedule,
        num_chains=sampling.num_chains,
        init_values={"log_sigma": hyperprior.centre, "sums_score": np.zeros(shape)},
        max_tree_depth=8,
        **sampling.running,
    )
    scales = np.dstack([sites[name] for name in ("log_sigma", "log_noise") if name in sites])
    sums = sites["sums"].reshape(-1, *shape)
    fit = _log_likelihoods(problem, sums, scales.reshape(len(sums), -1))
    return scales, np.reshape(fit, scales.shape[:2]), sums


@jax.jit
def _log_likelihoods(problem: PatternProblem, sums: Array, scales: Array) -> Array:
    def one(draw: tuple[Array, Array]) -> Array:
        padded = jnp.pad(draw[0], ((0, len(problem.counts) - len(draw[0])), (0, 0)))
        return problem.response.log_likelihood(problem.logits(padded), draw[1])

    return jax.lax.map(one, (sums, scales))


def _stride(sampling: Sampling, max_stored: int | None, n_values: int, most: int) -> int:
    """How far apart the stored draws are. It is a power of 2, since each needs compiling."""
    allowed = max_stored or np.clip(_STORED_NUMBERS // n_values, _FEWEST_STORED, most)
    needed = -(-sampling.schedule.num_samples * sampling.num_chains // int(allowed))
    return min(1 << (needed - 1).bit_length(), sampling.schedule.num_samples)


def _stored(sampling: Sampling, stride: int) -> NDArray:
    n_draws = sampling.schedule.num_samples
    in_a_chain = np.arange(n_draws // stride) * stride
    return np.ravel(np.arange(sampling.num_chains)[:, None] * n_draws + in_a_chain)


def _rough_seconds(training: Compression | Rows, n_outputs: int, sampling: Sampling) -> float:
    """A run's cost. It is judged from the sizes, so it is the same on every machine."""
    n_cases = len(training.codes)
    if isinstance(training, Rows):
        a_sweep = _SECONDS_A_CUBED_CASE * n_cases**3
    elif training.kind == "sequence":
        a_sweep = _SECONDS_A_NODE * max(training.n_groups, n_cases / 2)
    else:
        a_sweep = _SECONDS_A_MEMBERSHIP * n_cases * (int(training.index.layer.max()) + 1)
    return sampling.num_chains * sampling.schedule.num_steps * n_outputs * a_sweep


def _announce(seconds: float, training: Compression | Rows) -> None:
    amount, unit = (seconds / 60, "minute") if seconds < 5400 else (seconds / 3600, "hour")
    remedy = (
        "The defaults, engine='auto' and prior='auto', are many times as fast."
        if can_approximate(training, LAWS["gaussian"])
        else "A lower order would be quicker. The table is too large for engine='ep'."
    )
    cost = counted(round(amount), unit)
    warn(f"Sampling will take about {cost} of processor time. {remedy}", HDBayesWarning)
