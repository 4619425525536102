"""The chain driver: several chains of any step, with thinning, progress and exact resumption."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from hdbayes.core.errors import HDBayesWarning, InputError, warn
from hdbayes.core.options import check_choice, check_integer
from hdbayes.core.parallel import checkpoint_folder, parallel_map
from hdbayes.core.precision import to_numpy, unseen
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.checkpoint import Checkpoint, Progress, fingerprint
from hdbayes.kernels.clock import Clock

#: ``step(key, state, data, clock)`` returns the next state, and the draw to record for it.
Step: TypeAlias = Callable[[PRNGKeyArray, PyTree, PyTree, Clock], tuple[PyTree, PyTree]]

_BUFFER_DRAWS = 64
_SECONDS_PER_CALL = 0.25
# Unlike JAX's other generators, this one gives the same numbers under vmap and on every device.
_GENERATOR = "threefry2x32"
CHAIN_METHODS = (None, "sequential", "vectorized", "parallel")
#: For ``jax.jit(compiler_options=...)`` of an outermost function. On a CPU they halve the time to
#: compile a loop of many small operations, and slow it by about a sixth. They rest on a code
#: generator that later releases of JAX retire, and XLA refuses options that it does not know.
QUICK_COMPILATION: dict[str, Any] = (
    {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 1,
        "xla_cpu_parallel_codegen_split_count": 1,
    }
    if jax.__version_info__ < (0, 11)
    else {}
)


@dataclass(frozen=True)
class Schedule:
    """A chain takes `num_warmup` steps, then `num_samples` draws `thinning` steps apart."""

    num_warmup: int
    num_samples: int
    thinning: int = 1

    def __post_init__(self) -> None:
        for name, minimum in [("num_warmup", 0), ("num_samples", 1), ("thinning", 1)]:
            object.__setattr__(self, name, check_integer(name, getattr(self, name), minimum))

    @property
    def num_steps(self) -> int:
        """The steps of one chain, warm-up included."""
        return self.num_warmup + self.num_samples * self.thinning


@dataclass(frozen=True)
class Brief:
    """A step that is compiled quickly and less well, which suits a short run."""

    step: Step

    def __call__(self, *arguments: PyTree) -> tuple[PyTree, PyTree]:
        return self.step(*arguments)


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
    chain_method: str | None = None,
) -> Chains:
    """Run one chain from each of `states`, in the caller's precision.

    A step's key depends only on `key`, the chain and the iteration. So on a CPU the draws do not
    depend on `n_jobs`, or on where a run was stopped and resumed, and `chain_method` changes only
    their rounding. A GPU may round otherwise on every run.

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
        Sequential chains to run at once, through joblib.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        One chain after another, all as one batch, or one to a device. By default chains are
        parallel on several devices, and vectorised on accelerators that they outnumber. They are
        sequential on one CPU device, and whenever `n_jobs` is given.

    Examples
    --------
    >>> def step(key, x, data, clock):
    ...     x = data * x + jax.random.normal(key)
    ...     return x, {"x": x}
    >>> chains = run_chains(step, jax.random.key(0), [0.0, 1.0], 0.5, Schedule(10, 100))
    >>> chains.draws["x"].shape
    (2, 100)
    """
    # Inside jit even a constant key is traced as soon as it is used.
    inputs = jax.tree.leaves([jax.random.fold_in(key, 0), states, data])
    if any(isinstance(leaf, jax.core.Tracer) for leaf in inputs):
        raise InputError(
            "run_chains compiles its own loop and returns to Python as it goes, so it cannot run "
            "under jit, vmap or grad. Call it outside; chain_method='vectorized' batches chains."
        )
    if not states:
        raise ValueError("num_chains must be at least 1: no starting state was given.")
    if start >= schedule.num_steps:
        raise ValueError(f"The schedule ends at step {schedule.num_steps}, but start is {start}.")
    method = choose_chain_method(chain_method, len(states), n_jobs)
    tasks = [
        _Task(_chain_key(key, chain), _as_arrays(state), chain if method == "parallel" else None)
        for chain, state in enumerate(states)
    ]
    if method == "vectorized":
        tasks = [_stack(tasks)]
    elif method == "parallel":
        n_jobs = min(len(tasks), len(usable_devices()))

    data, steps = unseen(to_numpy(data)), schedule.num_steps - start
    code = _describe(step, tasks[0], data) if checkpoint_folder.get() else ""
    with progress_bar(len(tasks) * steps, "Sampling", show=progress) as bar:
        run = _Run(step, code, data, schedule, start, jax.enable_x64.value, _Ticker(bar))
        finished = []
        for chain in parallel_map(run, tasks, n_jobs):
            finished.append(chain)
            bar.update(max(0, len(finished) * steps - bar.n))
    if method == "vectorized":
        finished = [_one_of(finished[0], chain) for chain in range(len(states))]
    draws = _stack([chain.draws for chain in finished])
    return Chains(draws, [chain.state for chain in finished], schedule.num_steps)


class _Task(NamedTuple):
    """One chain, or with a leading axis a batch of them."""

    key: NDArray
    state: PyTree
    device: int | None  # Its turn among the usable devices, which themselves do not pickle.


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
    """One task's loop. It returns to Python often, to show progress and to notice Ctrl-C."""

    step: Step
    code: str
    data: PyTree
    schedule: Schedule
    start: int
    x64: bool
    tick: _Ticker

    def __call__(self, task: _Task) -> Progress:
        key, state, turn = task
        devices = usable_devices()
        placed = nullcontext() if turn is None else jax.default_device(devices[turn % len(devices)])
        with jax.enable_x64(self.x64), placed:
            checkpoint = Checkpoint.of(self.code, self.schedule, self.start, key, state, self.data)
            data = jax.device_put(self.data)
            restored = checkpoint.restore(partial(self._structure_at, task))
            done = restored or Progress(self.start, state, None)
            self.tick(done.iteration - self.start)
            return self._finish(key, data, done, checkpoint)

    def _structure_at(self, task: _Task, iteration: int) -> Progress:
        state, draws = _trace(self.step, task, self.data).out_info
        return Progress(iteration, state, draws if iteration > self.schedule.num_warmup else None)

    def _finish(self, key: NDArray, data: PyTree, done: Progress, saved: Checkpoint) -> Progress:
        num_warmup, thinning = self.schedule.num_warmup, self.schedule.thinning
        iteration, state = done.iteration, done.state
        parts = [] if done.draws is None else [done.draws]
        advance = _advance_soon if isinstance(self.step, Brief) else _advance
        count = 1
        while iteration < self.schedule.num_steps:
            began = time.monotonic()
            phase_end = num_warmup if iteration < num_warmup else self.schedule.num_steps
            stop = min(iteration + count * thinning, phase_end)
            span = np.array([iteration, stop, num_warmup, thinning], np.int32)
            state, buffer = to_numpy(advance(self.step, key, state, data, span))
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


def _run_span(
    step: Step, key: jax.Array, state: PyTree, data: PyTree, span: jax.Array
) -> tuple[PyTree, PyTree]:
    """The state after a span of steps, and a buffer whose first axis is the draw."""
    start, stop, num_warmup, thinning = span

    def one_chain(key: jax.Array, state: PyTree, iteration: jax.Array) -> tuple[PyTree, PyTree]:
        step_key = jax.random.fold_in(jax.random.wrap_key_data(key, impl=_GENERATOR), iteration)
        return step(step_key, state, data, Clock(iteration, num_warmup))

    # Under jit, finding the draw's shape and running the loop share one trace.
    move = jax.jit(one_chain if key.ndim == 1 else jax.vmap(one_chain, in_axes=(0, 0, None)))

    def body(iteration: jax.Array, carry: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        state, draw = move(key, carry[0], iteration)
        slot = (iteration - start) // thinning
        return state, jax.tree.map(lambda kept, new: kept.at[slot].set(new), carry[1], draw)

    _, draw = jax.eval_shape(move, key, state, start)
    buffer = jax.tree.map(lambda leaf: jnp.zeros((_BUFFER_DRAWS, *leaf.shape), leaf.dtype), draw)
    return jax.lax.fori_loop(start, stop, body, (state, buffer))


_advance = jax.jit(_run_span, static_argnums=0)
_advance_soon = jax.jit(_run_span, static_argnums=0, compiler_options=QUICK_COMPILATION)


def _trace(step: Step, task: _Task, data: PyTree) -> Any:
    return _advance.trace(step, task.key, task.state, data, np.zeros(4, np.int32))


def _describe(step: Step, task: _Task, data: PyTree) -> str:
    """A hash of all that the step computes, and of the names of what it records."""
    traced = _trace(step, task, data)
    return f"{fingerprint(traced.jaxpr)} {jax.tree.structure(traced.out_info[1])}"


def _chain_key(key: PRNGKeyArray, chain: int) -> NDArray:
    own = jax.random.fold_in(key, chain)
    words = jax.random.key_data(own)
    return np.asarray(words if words.shape == (2,) else jax.random.bits(own, (2,), jnp.uint32))


def _as_arrays(state: PyTree) -> PyTree:
    """Turn Python numbers into arrays, or their weak types would compile the loop twice."""
    return unseen(jax.tree.map(np.asarray, state))


def _stack(trees: Sequence[PyTree]) -> PyTree:
    return jax.tree.map(lambda *each: np.stack(each), *trees)


def _one_of(batch: Progress, chain: int) -> Progress:
    state = jax.tree.map(lambda leaf: leaf[chain, ...], batch.state)
    return Progress(batch.iteration, state, jax.tree.map(lambda leaf: leaf[:, chain], batch.draws))


def _head(buffer: PyTree, count: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:count].copy(), buffer)


def check_chain_method(chain_method: str | None) -> str | None:
    """Require one of NumPyro's three names, or None."""
    return check_choice("chain_method", chain_method, CHAIN_METHODS)


def usable_devices() -> list[Any]:
    """The local devices of the default platform, or only the one that `jax.default_device` set."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def choose_chain_method(chain_method: str | None, num_chains: int, n_jobs: int | None) -> str:
    """The method that a run will use."""
    check_chain_method(chain_method)
    devices = usable_devices()
    if num_chains == 1:
        return "sequential"
    if chain_method == "parallel" and len(devices) == 1:
        warn(
            "chain_method='parallel' needs several devices, but there is one, so the chains run "
            "as under 'sequential'. On a CPU, set n_jobs, or call "
            f"numpyro.set_host_device_count({num_chains}) before JAX starts.",
            HDBayesWarning,
        )
        return "sequential"
    if chain_method is not None:
        return chain_method
    if n_jobs is not None:
        return "sequential"  # The caller has said how to spread the chains.
    if devices[0].platform != "cpu" and len(devices) < num_chains:
        return "vectorized"  # One chain would leave most of an accelerator idle.
    # A CPU gains little from a batch, which compiles again for each number of chains.
    return "parallel" if len(devices) > 1 else "sequential"
