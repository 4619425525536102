"""The collapsed Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import logit
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import latent_sample_sites, prototype_trace

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.adapter import Call, KernelState, Sites, StepKernel
from hdbayes.kernels.clock import Clock
from hdbayes.models.spike_slab.gibbs import UnitProblem, collapsed_sweep, size_blocks
from hdbayes.models.spike_slab.program import spike_slab_program

_SITES = ("included", "slab")


class SpikeSlabGibbs(StepKernel):
    """A NumPyro kernel for the sites ``included`` and ``slab`` of `spike_slab_prior`.

    It draws each indicator with the coefficients integrated out, and then all the coefficients
    exactly. The coefficients may reach the data only through the mean of one normal response, and
    that mean must be linear in them. The design, any offset, the noise and the prior are read
    from the model at each step, so they may depend on sites that other blocks of a
    `numpyro.infer.Gibbs` kernel sample.

    The kernel works in the caller's precision. Enable float64 if the noise's standard deviation
    is under about a hundredth of the signal's.

    Parameters
    ----------
    model : callable
        A NumPyro model that calls `spike_slab_prior`.
    response : str
        The name of the observed normal site.

    Examples
    --------
    >>> from numpyro.infer import MCMC
    >>> X = jax.random.normal(jax.random.key(0), (20, 6))
    >>> y, groups = X[:, 0] - X[:, 1], [0, 0, 1, 1, 2, 2]
    >>> mcmc = MCMC(SpikeSlabGibbs(), num_warmup=20, num_samples=200, progress_bar=False)
    >>> fixed = {"noise_variance": 0.1, "slab_variance": 1.0, "inclusion": 0.3}
    >>> mcmc.run(jax.random.key(1), X, groups, y, **fixed)
    >>> mcmc.get_samples()["included"].mean(axis=0).round().tolist()
    [1.0, 0.0, 0.0]
    """

    def __init__(self, model: Callable[..., Any] = spike_slab_program, *, response: str = "y"):
        super().__init__(model)
        self._response = response

    def get_diagnostics_str(self, state: KernelState) -> str:
        """Text for NumPyro's progress bar."""
        return f"{state.z['included'].sum()} groups included"

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, None]:
        trace = prototype_trace(self.model, key, *call)
        latent = latent_sample_sites(trace)
        if not set(_SITES) <= set(latent) or "groups" not in trace["included"]["infer"]:
            raise InputError(
                "SpikeSlabGibbs needs a model that calls spike_slab_prior, and both of its sites, "
                "'included' and 'slab', to sample."
            )
        others = [name for name in latent if name not in _SITES]
        if others:
            raise InputError(
                f"SpikeSlabGibbs does not sample {listing(others)}. Fix them, or use "
                "numpyro.infer.Gibbs([(SpikeSlabGibbs(model), ['included', 'slab']), "
                "(NUTS(model), None)])."
            )
        drawn = {name: trace[name]["value"] for name in _SITES}
        z = {name: jnp.asarray(init_params.get(name, v), v.dtype) for name, v in drawn.items()}
        self._require_linear(jax.random.normal(key, z["slab"].shape), z, call)
        return z, None

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: None, call: Call, clock: Clock
    ) -> tuple[Sites, None]:
        zeros = jnp.zeros_like(z["slab"])
        trace = self._trace(zeros, z, call)
        groups, slab_sd = trace["included"]["infer"]["groups"], trace["slab"]["fn"].scale
        y = self._residuals(zeros, z, call)
        jacobian = jax.jacrev if len(y) < len(zeros) else jax.jacfwd
        X = -jacobian(self._residuals)(zeros, z, call) * slab_sd
        if len(y) > len(zeros):
            Q, X = jnp.linalg.qr(X)
            y = y @ Q
        unit = UnitProblem(X, y, groups, logit(trace["included"]["fn"].probs))
        included, _, slab = collapsed_sweep(key, z["included"] == 1, unit, size_blocks(groups))
        slab = jnp.where(included[groups], slab_sd * slab, slab)
        return {"included": included.astype(z["included"].dtype), "slab": slab}, None

    def _trace(self, slab: Array, z: Sites, call: Call) -> dict[str, Any]:
        """Run the model with every group included."""
        values = {"included": jnp.ones_like(z["included"]), "slab": slab}
        model = handlers.substitute(self.model, data=values)
        return handlers.trace(model).get_trace(*call.args, **call.kwargs)

    def _residuals(self, slab: Array, z: Sites, call: Call) -> Array:
        """The response's distance from its mean, in units of the noise."""
        site = self._trace(slab, z, call).get(self._response, {})
        law = site.get("fn")
        while isinstance(law, dist.Independent | dist.ExpandedDistribution):
            law = law.base_dist
        if not isinstance(law, dist.Normal) or site["scale"] is not None:
            raise InputError(
                f"SpikeSlabGibbs needs an observed normal site named {self._response!r}, with no "
                "mask or scale. Pass another name as response=."
            )
        return jnp.ravel((site["value"] - law.loc) / law.scale)

    def _require_linear(self, probe: Array, z: Sites, call: Call) -> None:
        at_zero, once, twice = (self._residuals(k * probe, z, call) for k in range(3))
        bend = jnp.abs(twice - 2 * once + at_zero).max()
        linear = bend <= 1e-3 * jnp.abs(jnp.array([at_zero, twice])).max()
        if not isinstance(linear, jax.core.Tracer) and not linear:
            raise InputError(
                f"SpikeSlabGibbs needs finite data, and a mean of {self._response!r} that is "
                "linear in the coefficients. For another model, use DiscreteGibbs and NUTS."
            )
