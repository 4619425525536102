"""The mixture's sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.adapter import Call, Sites, StepKernel, bound_arguments
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_index
from hdbayes.kernels.density_check import check_program
from hdbayes.models.binary.collapsed import (
    MISSING,
    MixtureProblem,
    MixtureState,
    tally,
    theta_log_weights,
)
from hdbayes.models.binary.gibbs import START, step, vague_anchors
from hdbayes.models.binary.mixture_factor import MixtureDrop, no_drop
from hdbayes.models.binary.program import ALPHAS, mixture_program
from hdbayes.selection.beta_binomial import theta_rule


class MixtureGibbs(StepKernel):
    """A NumPyro kernel for `mixture_program`, with the selection factor in every update.

    Run it with the program's arguments. A chain starts with the components equal to the classes,
    unless ``init_params`` has ``component``. As a block of `numpyro.infer.Gibbs` it can leave
    ``alpha`` or ``class_alpha`` to another block, which lets your model give them another prior.

    Parameters
    ----------
    model : callable
        `mixture_program`, perhaps with arguments bound by `functools.partial`, or a model that
        takes its arguments. A model with another density in this kernel's sites is refused.

    Examples
    --------
    >>> from numpyro.infer import MCMC
    >>> from hdbayes.models.binary import simulate_mixture
    >>> X, y, _ = simulate_mixture(20, 5, alpha=3.0)
    >>> mcmc = MCMC(MixtureGibbs(), num_warmup=20, num_samples=50, progress_bar=False)
    >>> mcmc.run(jax.random.key(0), X, y)  # doctest: +SKIP
    """

    def __init__(self, model: Callable[..., Any] = mixture_program) -> None:
        super().__init__(model)

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, None]:
        if taken := set(call.given) & {"component", "psi", "theta", "class_theta"}:
            raise InputError(
                f"MixtureGibbs must sample {listing(sorted(taken))} itself. Another block may "
                "own only 'alpha' and 'class_alpha'."
            )
        given = bound_arguments(mixture_program, self.model, call)
        _check_data(given["X"], given["y"])
        if not isinstance(given["log_drop"], MixtureDrop | None):
            raise InputError("MixtureGibbs needs a log_drop that comes from mixture_drop.")
        problem = _problem(given, call)
        first = {
            "component": problem.y,
            "psi": 0.5,
            "theta": jnp.full(problem.bits.shape[1] - 1, 0.5),
            "class_theta": 0.5,
        } | dict(zip(ALPHAS, jnp.exp(jnp.array(START)), strict=True))
        return {
            name: jnp.asarray(init_params.get(name, value), int if name == "component" else float)
            for name, value in first.items()
            if name not in call.given
        }, None

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: None, call: Call, clock: Clock
    ) -> tuple[Sites, None]:
        step_key, rest_key = jax.random.split(key)
        problem = _problem(bound_arguments(mixture_program, self.model, call), call)
        now = z | call.given
        state = MixtureState(z["component"], jnp.log(jnp.stack([now[name] for name in ALPHAS])))
        anchors = vague_anchors(problem.y[None])
        state, _ = step(step_key, state, (problem, anchors), clock)
        sites = _draw_sites(rest_key, state, problem)
        return {name: sites[name] for name in z}, None

    def _check(self, own: list[str], call: Call) -> None:
        remedy = (
            "Pass log_drop and n_dropped to mcmc.run, or bind them with functools.partial. For "
            "another prior on 'alpha' or 'class_alpha', give that site to another block of Gibbs."
        )
        check_program(self, mixture_program, own, call, remedy)


def _check_data(X: Any, y: Any) -> None:
    if np.ndim(X) != 2 or np.shape(y) != np.shape(X)[:1]:
        raise InputError(
            f"X must have a row for each y: the shapes are {np.shape(X)} and {np.shape(y)}."
        )
    if isinstance(X, jax.core.Tracer) or isinstance(y, jax.core.Tracer):
        return
    if not (np.isin(y, [0, 1]).all() and np.isin(np.nan_to_num(X), [0, 1]).all()):
        raise InputError("y must hold only 0 and 1, and X only 0, 1 and NaN.")


def _problem(given: dict[str, Any], call: Call) -> MixtureProblem:
    values = jnp.column_stack([jnp.asarray(given[name], float) for name in ("X", "y")])
    log_drop = given["log_drop"]
    return MixtureProblem(
        bits=jnp.nan_to_num(values, nan=MISSING).astype(jnp.int8),
        log_drop=no_drop() if log_drop is None else log_drop,
        n_dropped=jnp.asarray(0 if log_drop is None else given["n_dropped"], float),
        rule=theta_rule(len(values)),
        free=jnp.array([name not in call.given for name in ALPHAS]),
    )


def _draw_sites(key: PRNGKeyArray, state: MixtureState, problem: MixtureProblem) -> Sites:
    """All of the program's sites, with those that the sampler integrates out drawn afresh."""
    node_key, table_key, beta_key = jax.random.split(key, 3)
    counts = tally(state.labels, problem)
    nodes = draw_index(node_key, theta_log_weights(state, counts, problem))
    theta = jnp.asarray(problem.rule.nodes)[nodes]
    prior = problem.alphas(state) * jnp.stack([1 - theta, theta])
    fresh = _fresh_draws(table_key, counts, prior, len(problem.y))
    zeros, ones = jnp.column_stack([fresh, counts[..., -1].sum(axis=1)])
    drawn = jax.random.beta(beta_key, 1.0 + ones, 1.0 + zeros)
    sites = {
        "component": state.labels,
        "theta": drawn[:-2],
        "class_theta": drawn[-2],
        "psi": drawn[-1],
    }
    return sites | dict(zip(ALPHAS, jnp.exp(state.log_alpha), strict=True))


def _fresh_draws(
    key: PRNGKeyArray,
    counts: Int[Array, "components 2 features"],
    prior: Float[Array, "2 features"],
    most: int,
) -> Int[Array, "2 features"]:
    """How many zeros and ones of a Polya urn came from theta itself, and copied no earlier value.

    Given these, theta has a beta law. They have the same law whether theta is continuous or on
    the nodes of an exact rule, so they carry a draw on the nodes over to a continuous one.
    """
    rank = jnp.arange(most)[:, None, None, None]
    is_fresh = jax.random.bernoulli(key, prior / (prior + rank), (most, *counts.shape))
    return jnp.sum(is_fresh & (rank < counts), axis=(0, 1))
