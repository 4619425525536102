"""Slice sampling of any continuous NumPyro model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_uniform, init_to_value
from numpyro.infer.gibbs import latent_sample_sites, prototype_trace
from numpyro.infer.util import get_potential_fn, initialize_model, potential_energy

from hdbayes.core.errors import InputError, listing
from hdbayes.core.options import check_integer, check_number
from hdbayes.kernels.adapter import Call, KernelState, Sites, StepKernel
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.slice import SliceInfo, SliceState, slice_sweep, tune_width


class _Inner(NamedTuple):
    unconstrained: Sites
    log_density: Float[Array, ""]
    width: Float[Array, " coordinates"]
    info: SliceInfo


class Slice(StepKernel):
    """A NumPyro kernel that slice-samples each coordinate in turn (Neal 2003).

    It needs no gradient and no step size. Constrained sites are sampled on the real line, and
    each coordinate's width is tuned in warm-up. A sweep evaluates the whole model several times
    for each coordinate, so it suits a few hyperparameters: use it as a block of
    `numpyro.infer.Gibbs`, beside NUTS, for a large model.

    ``init_params`` are on the sites' own supports. ``extra_fields`` can collect
    ``"inner.info.num_evals"`` and ``"inner.info.hit_limit"``.

    Parameters
    ----------
    model : callable
        A NumPyro model whose latent sites are continuous.
    width : float
        The width of each coordinate's interval before tuning.
    max_steps : int
        An interval steps out to at most this many widths.

    Examples
    --------
    >>> import jax, numpyro, numpyro.distributions as dist
    >>> def model():
    ...     numpyro.sample("rate", dist.Gamma(20.0, 10.0))
    >>> mcmc = numpyro.infer.MCMC(Slice(model), num_warmup=100, num_samples=500, progress_bar=False)
    >>> mcmc.run(jax.random.key(0))
    >>> round(float(mcmc.get_samples()["rate"].mean()))
    2
    """

    def __init__(self, model: Callable[..., Any], *, width: float = 1.0, max_steps: int = 32):
        super().__init__(model)
        self._width = check_number("width", width, above=0)
        self._max_steps = check_integer("max_steps", max_steps)

    def get_diagnostics_str(self, state: KernelState) -> str:
        """Text for NumPyro's progress bar."""
        return f"{state.inner.info.num_evals} evaluations"

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, _Inner]:
        trace = prototype_trace(self.model, key, *call)
        discrete = [n for n in latent_sample_sites(trace) if trace[n]["fn"].support.is_discrete]
        if discrete:
            raise InputError(
                f"Slice samples continuous sites, but {listing(discrete)} is discrete. Give it "
                "to a DiscreteGibbs block of numpyro.infer.Gibbs."
            )
        found = initialize_model(
            key,
            self.model,
            init_strategy=init_to_value(values=init_params) if init_params else init_to_uniform,
            model_args=call.args,
            model_kwargs=call.kwargs,
            validate_grad=False,
        )
        free = found.param_info.z
        width = jnp.full_like(ravel_pytree(free)[0], self._width)
        info = SliceInfo(jnp.int32(0), jnp.bool(False))
        inner = _Inner(free, self._log_density(free, call), width, info)
        return self._constrain(free, call), inner

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: _Inner, call: Call, clock: Clock
    ) -> tuple[Sites, _Inner]:
        position, unravel = ravel_pytree(inner.unconstrained)
        state, info = slice_sweep(
            key,
            SliceState(position, inner.log_density),
            lambda flat: self._log_density(unravel(flat), call),
            width=inner.width,
            max_steps=self._max_steps,
        )
        free = unravel(state.position)
        width = tune_width(inner.width, state.position - position, clock)
        return self._constrain(free, call), _Inner(free, state.log_density, width, info)

    def _refresh(self, z: Sites, inner: _Inner, call: Call) -> _Inner:
        # Another block may have moved a bound of these sites, so map them afresh.
        trace = handlers.trace(handlers.substitute(self.model, data=z)).get_trace(
            *call.args, **call.kwargs
        )
        free = {name: biject_to(trace[name]["fn"].support).inv(z[name]) for name in z}
        return inner._replace(unconstrained=free, log_density=self._log_density(free, call))

    def _log_density(self, free: Sites, call: Call) -> Array:
        return -potential_energy(self.model, *call, free)

    def _constrain(self, free: Sites, call: Call) -> Sites:
        options = {"replay_model": True, "model_args": call.args, "model_kwargs": call.kwargs}
        sites = get_potential_fn(self.model, {}, **options)[1](free)
        return {name: sites[name] for name in free}
