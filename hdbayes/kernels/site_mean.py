"""The posterior mean of one site, by any NumPyro kernel or guide, compiled once for many data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer import SVI, Trace_ELBO

from hdbayes.core.diagnostics import MAX_RHAT, MIN_ESS, bulk_ess, rhat
from hdbayes.core.errors import ConvergenceWarning, InputError, warn
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Brief, Schedule, run_chains
from hdbayes.kernels.clock import Clock

_DOUBLINGS = 4
_MOST_DIVERGENT = 0.1
_AT_REST = 0.01  # A point estimate has no R-hat. It may move by this share of the site's spread.
_ADAM = optax.adam(optax.cosine_decay_schedule(0.05, 3000))  # A steady rate never settles.


@dataclass(frozen=True)
class KernelStep:
    """One transition of ``kernel(program)``, where the program takes one pytree."""

    program: Callable[[PyTree], None]
    site: str
    kernel: Callable[..., Any]
    num_warmup: int

    def start(self, key: Array, data: PyTree) -> PyTree:
        return self.kernel(self.program).init(key, self.num_warmup, None, (data,), {})

    def __call__(self, key: Array, state: PyTree, data: PyTree, clock: Clock) -> PyTree:
        # A kernel only works after `init`; the state made here is unused, and XLA drops it.
        kernel = self.kernel(self.program)
        kernel.init(jax.random.key_data(key), self.num_warmup, None, (data,), {})
        state = kernel.sample(state, (data,), {})
        sites = kernel.postprocess_fn((data,), {})(getattr(state, kernel.sample_field))
        return state, (sites[self.site], getattr(state, "diverging", False))


@dataclass(frozen=True)
class GuideStep:
    """One update of ``guide(program)``, and a draw from it. Runs can then be judged as chains."""

    program: Callable[[PyTree], None]
    site: str
    guide: Callable[..., Any]
    optimizer: Any

    def start(self, key: Array, data: PyTree) -> PyTree:
        return self._svi().init(key, data)

    def __call__(self, key: Array, state: PyTree, data: PyTree, clock: Clock) -> PyTree:
        (svi := self._svi()).init(key, data)
        state, _ = svi.stable_update(state, data)
        fitted = partial(handlers.substitute, data=svi.get_params(state))
        latent = handlers.trace(handlers.seed(fitted(svi.guide), key)).get_trace(data)
        sites = handlers.trace(handlers.replay(fitted(self.program), latent)).get_trace(data)
        return state, (sites[self.site]["value"], False)

    def _svi(self) -> SVI:
        return SVI(self.program, self.guide(self.program), self.optimizer or _ADAM, Trace_ELBO())


def site_mean(
    step: KernelStep | GuideStep,
    key: PRNGKeyArray,
    data: PyTree,
    schedule: Schedule,
    num_chains: int,
) -> NDArray:
    """Run chains, and go on with them until they agree on the site. Refuse if they never do."""
    is_stuck = True
    for doubling in range(_DOUBLINGS + 1):
        if is_stuck:  # More steps of a size that diverges would not help, so tune it afresh.
            start_key, run_key = jax.random.split(jax.random.fold_in(key, doubling))
            starts = np.asarray(jax.random.key_data(jax.random.split(start_key, num_chains)))
            states, done, parts = [_start(step, each, data) for each in starts], 0, []
        longer = Schedule(schedule.num_warmup, schedule.num_samples * 2**doubling)
        part, states, done = run_chains(Brief(step), run_key, states, data, longer, start=done)
        parts.append(part)
        draws, diverging = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        if not np.isfinite(draws).all():
            raise InputError(f"The program's site {step.site!r} is not finite in some draws.")
        is_stuck = diverging.mean() > _MOST_DIVERGENT
        mean, worst, fewest = draws.mean(axis=(0, 1)), rhat(draws).max(), bulk_ess(draws).min()
        at_rest = isinstance(step, GuideStep) and (draws - mean).std() < _AT_REST * mean.std()
        if at_rest or (worst <= MAX_RHAT and fewest >= MIN_ESS):
            break
    else:
        raise InputError(
            f"The program's site {step.site!r} has not converged after {draws.shape[1]:,} draws a "
            f"chain (R-hat {worst:.2f}, effective sample size {fewest:.0f}). Raise the num_warmup "
            "and num_samples of its Reference, lower n_screened, or reparameterise it."
        )
    if is_stuck:
        warn(
            f"Over {_MOST_DIVERGENT:.0%} of the transitions diverged in a fit of the program. Give "
            "its Reference a kernel with a higher target_accept_prob, or reparameterise it.",
            ConvergenceWarning,
        )
    return mean


@partial(jax.jit, static_argnums=0)
def _start(step: KernelStep | GuideStep, key: Array, data: PyTree) -> PyTree:
    """The key is a plain array, so that the state can go through `run_chains` as it is."""
    return step.start(key, data)
