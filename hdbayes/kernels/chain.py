"""The chain driver: several chains of any step, with thinning, progress and exact resumption."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from hdbayes.core.options import check_integer
from hdbayes.core.parallel import parallel_map
from hdbayes.core.precision import to_numpy
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.checkpoint import Checkpoint, Progress
from hdbayes.kernels.clock import Clock

#: ``step(key, state, data, clock)`` returns the next state, and the draw to record for it.
Step: TypeAlias = Callable[[PRNGKeyArray, PyTree, PyTree, Clock], tuple[PyTree, PyTree]]

_BUFFER_DRAWS = 64
_SECONDS_PER_CALL = 0.25


@dataclass(frozen=True)
class Schedule:
    """A chain takes `num_warmup` steps, then `num_samples` draws `thinning` steps apart."""

    num_warmup: int
    num_samples: int
    thinning: int = 1

    def __post_init__(self) -> None:
        check_integer("num_warmup", self.num_warmup, minimum=0)
        check_integer("num_samples", self.num_samples)
        check_integer("thinning", self.thinning)

    @property
    def num_steps(self) -> int:
        """The steps of one chain, warm-up included."""
        return self.num_warmup + self.num_samples * self.thinning


class Chains(NamedTuple):
    """The result of a run, in NumPy arrays.

    Attributes
    ----------
    draws : pytree
        What the step recorded, with the leading axes (chain, draw).
    states : list of pytree
        Each chain's last state.
    iteration : int
        The steps taken so far: pass it as `start`, with `states`, to go on.
    """

    draws: PyTree
    states: list[PyTree]
    iteration: int


def run_chains(
    step: Step,
    key: PRNGKeyArray,
    states: Sequence[PyTree],
    data: PyTree,
    schedule: Schedule,
    *,
    start: int = 0,
    progress: bool = False,
    n_jobs: int | None = None,
) -> Chains:
    """Run one chain from each of `states`, in the caller's precision.

    A step's key depends only on `key`, the chain and the iteration. So the draws do not depend on
    `n_jobs`, or on where a run was stopped and resumed.

    Parameters
    ----------
    step : callable
        ``step(key, state, data, clock) -> (state, draw)``. It is compiled once for each set of
        shapes, whatever the schedule, if it is a module-level function or a frozen dataclass.
    key : PRNG key
    states : sequence of pytree
        The starting state of each chain. States hold plain arrays, and no keys.
    data : pytree
        Passed to every step as an argument, so that new data need no new compilation.
    schedule : Schedule
    start : int
        The iteration that `states` have reached. Only later draws are returned.
    progress : bool
        Show a bar if the run is long.
    n_jobs : int, optional
        Chains to run at once, through joblib.

    Examples
    --------
    >>> def step(key, x, data, clock):
    ...     x = data * x + jax.random.normal(key)
    ...     return x, {"x": x}
    >>> chains = run_chains(step, jax.random.key(0), [0.0, 1.0], 0.5, Schedule(10, 100))
    >>> chains.draws["x"].shape
    (2, 100)
    """
    if not states:
        raise ValueError("num_chains must be at least 1: no starting state was given.")
    if start >= schedule.num_steps:
        raise ValueError(f"The schedule ends at step {schedule.num_steps}, but start is {start}.")
    keys = [jax.random.key_data(jax.random.fold_in(key, chain)) for chain in range(len(states))]
    steps = schedule.num_steps - start
    with progress_bar(len(states) * steps, "Sampling", show=progress) as bar:
        run = _Run(step, to_numpy(data), schedule, start, jax.enable_x64.value, _Ticker(bar))
        finished = []
        for chain in parallel_map(run, to_numpy(list(zip(keys, states, strict=True))), n_jobs):
            finished.append(chain)
            bar.update(max(0, len(finished) * steps - bar.n))
    draws = jax.tree.map(lambda *each: np.stack(each), *(chain.draws for chain in finished))
    return Chains(draws, [chain.state for chain in finished], schedule.num_steps)


@dataclass(frozen=True)
class _Ticker:
    """Moves the bar from this process; a copy sent to another process does nothing."""

    bar: Any = None

    def __call__(self, steps: int) -> None:
        if self.bar is not None:
            self.bar.update(steps)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Ticker, ()


@dataclass(frozen=True)
class _Run:
    """One chain's loop. It returns to Python often, to show progress and to notice Ctrl-C."""

    step: Step
    data: PyTree
    schedule: Schedule
    start: int
    x64: bool
    tick: _Ticker

    def __call__(self, chain: tuple[Any, PyTree]) -> Progress:
        with jax.enable_x64(self.x64):
            key, state = chain[0], _as_arrays(chain[1])
            checkpoint = Checkpoint.of(self.step, self.schedule, self.start, key, state, self.data)
            data = jax.device_put(self.data)
            no_draws = partial(_empty_buffer, self.step, key, state, data, 0)
            done = checkpoint.restore(state, no_draws) or Progress(self.start, state, None)
            self.tick(done.iteration - self.start)
            return self._finish(key, data, done, checkpoint)

    def _finish(self, key: NDArray, data: PyTree, done: Progress, saved: Checkpoint) -> Progress:
        num_warmup, thinning = self.schedule.num_warmup, self.schedule.thinning
        iteration, state = done.iteration, done.state
        parts = [] if done.draws is None else [done.draws]
        count = 1
        while iteration < self.schedule.num_steps:
            began = time.monotonic()
            phase_end = num_warmup if iteration < num_warmup else self.schedule.num_steps
            stop = min(iteration + count * thinning, phase_end)
            span = np.array([iteration, stop, num_warmup, thinning], np.int32)
            state, buffer = to_numpy(_advance(self.step, key, state, data, span))
            if iteration >= num_warmup:
                parts.append(_head(buffer, (stop - iteration) // thinning))
            self.tick(stop - iteration)
            iteration = stop
            if time.monotonic() - began < _SECONDS_PER_CALL:
                count = min(2 * count, _BUFFER_DRAWS)
            if saved.due or iteration == self.schedule.num_steps:
                draws = jax.tree.map(lambda *p: np.concatenate(p), *parts) if parts else None
                done = Progress(iteration, state, draws)
                saved.save(done)
        return done


@partial(jax.jit, static_argnums=0)
def _advance(
    step: Step, key: jax.Array, state: PyTree, data: PyTree, span: jax.Array
) -> tuple[PyTree, PyTree]:
    start, stop, num_warmup, thinning = span
    traced = jax.jit(step)  # Finding the draw's shape and running the loop share one trace.

    def body(iteration: jax.Array, carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        step_key = jax.random.fold_in(jax.random.wrap_key_data(key), iteration)
        state, draw = traced(step_key, carry[0], data, Clock(iteration, num_warmup))
        slot = (iteration - start) // thinning
        return state, jax.tree.map(lambda kept, new: kept.at[slot].set(new), carry[1], draw)

    buffer = _empty_buffer(traced, key, state, data, _BUFFER_DRAWS)
    return jax.lax.fori_loop(start, stop, body, (state, buffer))


def _empty_buffer(step: Step, key: Any, state: PyTree, data: PyTree, length: int) -> PyTree:
    clock = Clock(jnp.int32(0), jnp.int32(0))
    _, draw = jax.eval_shape(step, jax.random.wrap_key_data(key), state, data, clock)
    return jax.tree.map(lambda leaf: jnp.zeros((length, *leaf.shape), leaf.dtype), draw)


def _as_arrays(state: PyTree) -> PyTree:
    """Turn Python numbers into arrays, or their weak types would compile the loop twice."""
    return jax.tree.map(np.asarray, state)


def _head(buffer: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:count].copy(), buffer)
