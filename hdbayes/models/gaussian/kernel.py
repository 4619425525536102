"""The Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.infer import init_to_uniform
from numpyro.infer.gibbs import latent_sample_sites

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.adapter import Call, Sites, StepKernel, bound_arguments
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.density_check import check_program
from hdbayes.kernels.slice import SliceInfo
from hdbayes.models.gaussian import gibbs
from hdbayes.models.gaussian.draws import Features
from hdbayes.models.gaussian.posterior import Correction, Prior, Statistics, summarise
from hdbayes.models.gaussian.program import count_classes, gaussian_program

_HYPERPARAMETERS = {"log_ratio", "log_noise_scale"}


class _Inner(NamedTuple):
    statistics: Statistics
    prior: Prior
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
        `gaussian_program`, perhaps with arguments bound by `functools.partial`, or a model that
        takes its arguments. A model with another density in this kernel's sites is refused.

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
        given = bound_arguments(gaussian_program, self.model, call)
        n_classes = _check_data(given["x"], given["y"], given["n_classes"])
        first = partial(_first_state, key, given["x"], given["y"], n_classes, _prior(given))
        owned = self._owned_sites(key, set(jax.eval_shape(first)[0]), call)
        sites, inner = first()
        z = {name: init_params.get(name, sites[name]) for name in owned}
        return {name: jnp.asarray(value, inner.widths.dtype) for name, value in z.items()}, inner

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: _Inner, call: Call, clock: Clock
    ) -> tuple[Sites, _Inner]:
        given = bound_arguments(gaussian_program, self.model, call)
        dropped = Correction(given["log_drop"], given["n_dropped"])
        correction = None if dropped.log_drop is None else dropped
        problem = gibbs.GaussianProblem(inner.statistics, inner.prior, correction)
        state = _from_sites(call.given | z, inner.widths)
        if "log_ratio" in z:
            state, info = gibbs.step(key, state, problem, clock)
        else:
            state, info = gibbs.update_features(key, state, problem), inner.info
        sites = _to_sites(state, problem.prior)
        return {name: sites[name] for name in z}, inner._replace(widths=state.widths, info=info)

    def _check(self, own: list[str], call: Call) -> None:
        remedy = (
            "Pass log_drop, n_dropped and the priors' options to mcmc.run, or bind them with "
            "functools.partial. For other priors on 'log_ratio' or 'log_noise_scale', give both to "
            "another block of Gibbs. For any other change, use NUTS."
        )
        check_program(self, gaussian_program, own, call, remedy)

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
        if fixed := sorted(known - free - call.given.keys()):
            raise InputError(
                f"The model holds {listing(fixed)} fixed, but GaussianGibbs can leave them only to "
                "another block of Gibbs. Use NUTS."
            )
        return sorted(free)


@partial(jax.jit, static_argnums=3)
def _first_state(
    key: PRNGKeyArray, x: Array, y: Array, n_classes: int, prior: Prior
) -> tuple[Sites, _Inner]:
    statistics = summarise(x.astype(float), y, n_classes, jnp)
    state = gibbs.init(key, statistics, prior)
    info = SliceInfo(jnp.int32(0), jnp.bool(False))
    return _to_sites(state, prior), _Inner(statistics, prior, state.widths, info)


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


def _check_data(x: Any, y: Any, n_classes: int | None) -> int:
    """Return the number of classes."""
    if np.ndim(x) != 2 or np.shape(y) != np.shape(x)[:1]:
        raise InputError(
            f"x must have a row for each y: the shapes are {np.shape(x)} and {np.shape(y)}."
        )
    if (count := count_classes(y, n_classes)) is None:
        raise InputError("With a traced y, GaussianGibbs needs n_classes.")
    if not isinstance(y, jax.core.Tracer) and not np.isin(y, range(count)).all():
        raise InputError(f"y must hold class codes from 0 to {count - 1}.")
    return count


def _prior(given: dict[str, Any]) -> Prior:
    options = {field.name: given[field.name] for field in fields(Prior)}
    if traced := [name for name, value in options.items() if isinstance(value, jax.core.Tracer)]:
        raise InputError(f"GaussianGibbs cannot take a traced {listing(traced)}. Use NUTS.")
    return Prior(**{name: float(value) for name, value in options.items()})
