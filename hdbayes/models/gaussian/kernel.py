"""The Gibbs sampler as a NumPyro kernel."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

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
    >>> import jax
    >>> from numpyro.infer import MCMC
    >>> from hdbayes.models.gaussian import simulate_gaussian
    >>> from hdbayes.selection import f_drop, screen
    >>> X, y, _ = simulate_gaussian(60, 2000, 3, ratio=0.02, noise_df=6)
    >>> found = screen(X, y, k=30)
    >>> log_drop = f_drop(found.class_sizes, found.threshold)
    >>> mcmc = MCMC(GaussianGibbs(), num_warmup=100, num_samples=300, progress_bar=False)
    >>> mcmc.run(
    ...     jax.random.key(0), X[:, found.kept], y, log_drop=log_drop, n_dropped=found.n_dropped
    ... )
    >>> round(float(jnp.exp(mcmc.get_samples()["log_ratio"]).mean()), 2)
    0.02
    """

    def __init__(self, model: Callable[..., Any] = gaussian_program) -> None:
        super().__init__(model)

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, _Inner]:
        given = _arguments(call)
        x, y = jnp.asarray(given["x"], float), jnp.asarray(given["y"])
        statistics = summarise(x, y, count_classes(given["y"], given["n_classes"]), jnp)
        problem = _problem(statistics, call)
        state = gibbs.init(key, statistics, problem.prior)
        sites = to_sites(state, problem.prior)
        owned = self._owned_sites(key, set(sites), call)
        z = {name: jnp.asarray(init_params.get(name, sites[name]), x.dtype) for name in owned}
        return z, _Inner(statistics, state.widths, SliceInfo(jnp.int32(0), jnp.bool(False)))

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: _Inner, call: Call, clock: Clock
    ) -> tuple[Sites, _Inner]:
        problem = _problem(inner.statistics, call)
        state = from_sites(call.given | z, inner.widths)
        if "log_ratio" in z:
            state, info = gibbs.step(key, state, problem, clock)
        else:
            state, info = gibbs.update_features(key, state, problem), inner.info
        sites = to_sites(state, problem.prior)
        return {name: sites[name] for name in z}, _Inner(inner.statistics, state.widths, info)

    def _owned_sites(self, key: PRNGKeyArray, known: set[str], call: Call) -> list[str]:
        started = handlers.substitute(handlers.seed(self.model, key), substitute_fn=init_to_uniform)
        free = set(
            latent_sample_sites(handlers.trace(started).get_trace(*call.args, **call.kwargs))
        )
        if free not in (known, known - _HYPERPARAMETERS):
            raise InputError(
                f"GaussianGibbs updates {listing(sorted(known - _HYPERPARAMETERS))}, with both or "
                f"neither of {listing(sorted(_HYPERPARAMETERS))}, but it was given "
                f"{listing(sorted(free), 10)}. Give other sites to another block of Gibbs."
            )
        return sorted(free)


def to_sites(state: gibbs.GibbsState, prior: Prior) -> Sites:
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


def from_sites(sites: Sites, widths: Array) -> gibbs.GibbsState:
    """The inverse of `to_sites`."""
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


def _problem(statistics: Statistics, call: Call) -> gibbs.Problem:
    given = _arguments(call)
    prior = Prior(*(float(given[name]) for name in Prior.__dataclass_fields__))
    if given["log_drop"] is None:
        return gibbs.Problem(statistics, prior, None)
    return gibbs.Problem(statistics, prior, Correction(given["log_drop"], given["n_dropped"]))
