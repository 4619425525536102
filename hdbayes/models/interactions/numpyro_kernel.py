"""The Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from hdbayes.core.errors import InputError
from hdbayes.kernels.adapter import Call, Sites, StepKernel, bound_arguments, innermost
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.density_check import check_program
from hdbayes.models.interactions.problem import PatternProblem, PatternState
from hdbayes.models.interactions.program import (
    classification_program,
    priors_of,
    regression_program,
)
from hdbayes.models.interactions.sampling import gibbs_step, update_sums

_REMEDY = "For a program of your own, use NUTS with hdbayes.compression.CompressedReparam."


class CompressedGibbs(StepKernel):
    """The estimators' Gibbs sampler, as a NumPyro kernel for their two programs.

    As a block of `numpyro.infer.Gibbs` it can own every site, or ``sums`` alone. The program's
    arguments must be concrete, so leave ``jit_model_args`` off.

    Parameters
    ----------
    model : callable
        `classification_program` or `regression_program`, perhaps with arguments bound by
        `functools.partial`. Handlers that change its density are refused.

    Examples
    --------
    >>> from numpyro.infer import MCMC
    >>> from hdbayes.compression import compress
    >>> mcmc = MCMC(CompressedGibbs(classification_program), num_warmup=300, num_samples=500)
    >>> groups = compress([["a", "b"], ["b", "b"], ["b", "a"]])
    >>> mcmc.run(jax.random.key(0), groups, np.array([0, 1, 1]))  # doctest: +SKIP
    """

    def __init__(self, model: Callable[..., Any] = classification_program) -> None:
        if innermost(model) not in (classification_program, regression_program):
            raise InputError(
                f"CompressedGibbs samples classification_program or regression_program. {_REMEDY}"
            )
        super().__init__(model)
        self._program = innermost(model)

    def _start(
        self, key: PRNGKeyArray, init_params: Sites, call: Call
    ) -> tuple[Sites, PatternState]:
        problem = self._problem(call)
        state = problem.start(key)
        state = _with_sites(state, _sites(state, problem) | init_params | call.given)
        return _own_sites(state, problem, call), state

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: PatternState, call: Call, clock: Clock
    ) -> tuple[Sites, PatternState]:
        problem, state = self._problem(call), _with_sites(inner, z | call.given)
        if call.given:
            state = state._replace(sums=update_sums(key, state.sums, state.scales, problem))
        else:
            state, _ = gibbs_step(key, state, problem, clock)
        return _own_sites(state, problem, call), state

    def _check(self, own: list[str], call: Call) -> None:
        check_program(self, self._program, own, call, _REMEDY)

    def _problem(self, call: Call) -> PatternProblem:
        options = bound_arguments(self._program, self.model, call)
        groups, y, n_classes = options["groups"], options["y"], options.get("n_classes")
        if y is None or isinstance(y, jax.core.Tracer) or not options["centered"]:
            raise InputError("CompressedGibbs needs y, centered=True and jit_model_args=False.")
        y = np.asarray(y)
        if y.shape != (len(groups.codes),) or (
            n_classes and not np.isin(y, range(n_classes)).all()
        ):
            classes = (
                f", each a class from 0 to n_classes - 1 = {n_classes - 1}" if n_classes else ""
            )
            raise InputError(f"y must hold {len(groups.codes)} values{classes}.")
        priors = priors_of(
            groups, options["prior"], options["hyperprior"], continuous=not n_classes
        )
        return PatternProblem.of(groups, y, n_classes, *priors, rounded=False)


def _sites(state: PatternState, problem: PatternProblem) -> Sites:
    sites = {
        "sums": state.sums[: int(problem.real.sum())],
        "log_sigma": state.scales[: problem.hyperprior.order],
    }
    return sites | ({"log_noise": state.scales[-1]} if problem.response.continuous else {})


def _own_sites(state: PatternState, problem: PatternProblem, call: Call) -> Sites:
    sites = _sites(state, problem)
    if call.given and sites.keys() - call.given.keys() != {"sums"}:
        raise InputError(
            "As a block of Gibbs, CompressedGibbs must own every site, or 'sums' alone."
        )
    return {name: value for name, value in sites.items() if name not in call.given}


def _with_sites(state: PatternState, sites: Sites) -> PatternState:
    scales = jnp.hstack([sites[name] for name in ("log_sigma", "log_noise") if name in sites])
    sums = state.sums.at[: len(sites["sums"])].set(sites["sums"])
    return state._replace(sums=sums, scales=scales.astype(state.scales.dtype))
