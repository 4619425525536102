"""The Gibbs sampler as a NumPyro kernel."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.infer import init_to_uniform
from numpyro.infer.gibbs import latent_sample_sites

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.adapter import Call, Sites, StepKernel
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.slice import SliceInfo
from hdbayes.models.gaussian import gibbs
from hdbayes.models.gaussian.draws import Features
from hdbayes.models.gaussian.posterior import Correction, Prior, Statistics, summarise
from hdbayes.models.gaussian.program import count_classes, gaussian_program

_HYPERPARAMETERS = {"log_ratio", "log_noise_scale"}


class _Inner(NamedTuple):
    statistics: Statistics
    widths: Float[Array, " 3"]
    info: SliceInfo


class GaussianGibbs(StepKernel):
    """The hand-written sampler of `gaussian_program`, as a NumPyro kernel.

    Run it with the program's arguments. As a block of `numpyro.infer.Gibbs`, it can leave both
    ``log_ratio`` and ``log_noise_scale`` to another block, and update all the other sites.
    ``extra_fields`` can collect ``"inner.info.num_evals"`` and ``"inner.info.hit_limit"``.

    Parameters
    ----------
    model : callable
        `gaussian_program`, or a model that takes its arguments and contains it. The updates are
        written for that program, and do not see anything else that the model says of its sites.

    Examples
    --------
    >>> from numpyro.infer import MCMC, NUTS, Gibbs
    >>> alone = MCMC(GaussianGibbs(), num_warmup=500, num_samples=1000)
    >>> hyperparameters = NUTS(gaussian_program), ["log_ratio", "log_noise_scale"]
    >>> beside_nuts = Gibbs([hyperparameters, (GaussianGibbs(), None)])

    Then ``alone.run(key, x_kept, y, log_drop=log_drop, n_dropped=found.n_dropped)``.
    """

    def __init__(self, model: Callable[..., Any] = gaussian_program) -> None:
        super().__init__(model)

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, _Inner]:
        given, prior = _arguments(call), _prior(call)
        n_classes = count_classes(given["y"], given["n_classes"])
        first = partial(_first_state, key, given["x"], given["y"], n_classes, prior)
        owned = self._owned_sites(key, set(jax.eval_shape(first)[0]), call)
        sites, inner = first()
        z = {name: init_params.get(name, sites[name]) for name in owned}
        return {name: jnp.asarray(value, inner.widths.dtype) for name, value in z.items()}, inner

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: _Inner, call: Call, clock: Clock
    ) -> tuple[Sites, _Inner]:
        problem = _problem(inner.statistics, call)
        state = _from_sites(call.given | z, inner.widths)
        if "log_ratio" in z:
            state, info = gibbs.step(key, state, problem, clock)
        else:
            state, info = gibbs.update_features(key, state, problem), inner.info
        sites = _to_sites(state, problem.prior)
        return {name: sites[name] for name in z}, _Inner(inner.statistics, state.widths, info)

    def _owned_sites(self, key: PRNGKeyArray, known: set[str], call: Call) -> list[str]:
        started = handlers.substitute(handlers.seed(self.model, key), substitute_fn=init_to_uniform)

        def latent_values() -> Sites:
            trace = handlers.trace(started).get_trace(*call.args, **call.kwargs)
            return {name: trace[name]["value"] for name in latent_sample_sites(trace)}

        free = set(jax.eval_shape(latent_values))
        if free not in (known, known - _HYPERPARAMETERS):
            raise InputError(
                f"GaussianGibbs updates {listing(sorted(known - _HYPERPARAMETERS))}, with both or "
                f"neither of {listing(sorted(_HYPERPARAMETERS))}, but it was given "
                f"{listing(sorted(free), 10)}. Give other sites to another block of Gibbs."
            )
        return sorted(free)


@partial(jax.jit, static_argnums=3)
def _first_state(
    key: PRNGKeyArray, x: Array, y: Array, n_classes: int, prior: Prior
) -> tuple[Sites, _Inner]:
    statistics = summarise(x.astype(float), y, n_classes, jnp)
    state = gibbs.init(key, statistics, prior)
    info = SliceInfo(jnp.int32(0), jnp.bool(False))
    return _to_sites(state, prior), _Inner(statistics, state.widths, info)


def _to_sites(state: gibbs.GibbsState, prior: Prior) -> Sites:
    """The values of the program's latent sites."""
    level, class_mean, signal, noise = state.features
    sites = {
        "log_ratio": state.log_ratio,
        "log_noise_scale": state.log_noise_scale,
        "level": level,
        "noise_variance": noise,
        "deviation": (class_mean - level) / jnp.sqrt(signal),
    }
    if not prior.shared_signal:
        sites["signal_multiplier"] = signal / jnp.exp(state.log_ratio + state.log_noise_scale)
    return sites


def _from_sites(sites: Sites, widths: Array) -> gibbs.GibbsState:
    """The inverse of `_to_sites`."""
    log_ratio, log_noise_scale, level = sites["log_ratio"], sites["log_noise_scale"], sites["level"]
    multiplier = sites.get("signal_multiplier", jnp.ones_like(level))
    signal = multiplier * jnp.exp(log_ratio + log_noise_scale)
    class_mean = level + jnp.sqrt(signal) * sites["deviation"]
    features = Features(level, class_mean, signal, sites["noise_variance"])
    return gibbs.GibbsState(log_ratio, log_noise_scale, features, widths)


def _arguments(call: Call) -> dict[str, Any]:
    bound = inspect.signature(gaussian_program).bind(*call.args, **call.own_kwargs)
    bound.apply_defaults()
    return bound.arguments


def _prior(call: Call) -> Prior:
    given = _arguments(call)
    return Prior(*(float(given[field.name]) for field in fields(Prior)))


def _problem(statistics: Statistics, call: Call) -> gibbs.GaussianProblem:
    given, prior = _arguments(call), _prior(call)
    if given["log_drop"] is None:
        return gibbs.GaussianProblem(statistics, prior, None)
    return gibbs.GaussianProblem(
        statistics, prior, Correction(given["log_drop"], given["n_dropped"])
    )
