"""The collapsed Gibbs sampler as a NumPyro kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logit
from jaxtyping import Array, PRNGKeyArray
from numpyro import handlers
from numpyro.infer.gibbs import latent_sample_sites, prototype_trace

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.adapter import Call, KernelState, Sites, StepKernel
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.density_check import check_density
from hdbayes.models.spike_slab.gibbs import UnitProblem, collapsed_sweep, size_blocks
from hdbayes.models.spike_slab.program import spike_slab_program

_SITES = ("included", "slab")


class SpikeSlabGibbs(StepKernel):
    """A NumPyro kernel for the sites ``included`` and ``slab`` of `spike_slab_prior`.

    It draws each indicator with the coefficients integrated out, and then all the coefficients
    exactly. The coefficients may reach the rest of the model only through the means of normal
    sites, and those means must be linear in them; any other model is refused. The designs,
    offsets, noise and prior are read from the model at each step, so they may depend on sites that
    other blocks of a `numpyro.infer.Gibbs` kernel sample.

    The kernel works in the caller's precision. Enable float64 if the noise's standard deviation
    is under about a hundredth of the signal's.

    Parameters
    ----------
    model : callable
        A NumPyro model that calls `spike_slab_prior`.
    response : str
        The name of an observed normal site. Any others count as well.

    Examples
    --------
    >>> from numpyro.infer import MCMC
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(20, 6))
    >>> y, groups = X[:, 0] - X[:, 1], [0, 0, 1, 1, 2, 2]
    >>> mcmc = MCMC(SpikeSlabGibbs(), num_warmup=20, num_samples=200, progress_bar=False)
    >>> fixed = {"noise_variance": 0.1, "slab_variance": 1.0, "inclusion": 0.3}
    >>> mcmc.run(jax.random.key(1), X, groups, y, **fixed)  # doctest: +SKIP
    >>> mcmc.get_samples()["included"].mean(axis=0).round().tolist()  # doctest: +SKIP
    [1.0, 0.0, 0.0]
    """

    def __init__(self, model: Callable[..., Any] = spike_slab_program, *, response: str = "y"):
        super().__init__(model)
        self._response = response

    def get_diagnostics_str(self, state: KernelState) -> str:
        """Text for NumPyro's progress bar."""
        return f"{state.z['included'].sum()} groups included"

    def _start(self, key: PRNGKeyArray, init_params: Sites, call: Call) -> tuple[Sites, None]:
        drawn = jax.jit(partial(self._draw_from_prior, call=call))(key)
        return {n: jnp.asarray(init_params.get(n, v), v.dtype) for n, v in drawn.items()}, None

    def _draw_from_prior(self, key: PRNGKeyArray, call: Call) -> Sites:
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
        if self._response not in _normal_sites(trace):
            raise InputError(
                f"SpikeSlabGibbs needs an observed normal site named {self._response!r}, with no "
                "mask or scale. Pass another name as response=."
            )
        return {name: trace[name]["value"] for name in _SITES}

    def _step(
        self, key: PRNGKeyArray, z: Sites, inner: None, call: Call, clock: Clock
    ) -> tuple[Sites, None]:
        zeros = jnp.zeros_like(z["slab"])
        trace = self._trace(zeros, z, call)
        groups, slab_sd = trace["included"]["infer"]["groups"], trace["slab"]["fn"].scale

        def residuals(slab: Array) -> Array:
            return ravel_pytree(self._residuals(slab, z, call))[0]

        y = residuals(zeros)
        jacobian = jax.jacrev if len(y) < len(zeros) else jax.jacfwd
        X = -jacobian(residuals)(zeros) * slab_sd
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

    def _residuals(self, slab: Array, z: Sites, call: Call) -> Sites:
        """Each normal observation's distance from its mean, in units of its noise."""
        trace = self._trace(slab, z, call)
        return {
            name: jnp.broadcast_to((trace[name]["value"] - law.loc) / law.scale, shape)
            for name, (law, shape) in _normal_sites(trace).items()
        }

    def _check(self, own: list[str], call: Call) -> None:
        remedy = (
            "The coefficients may enter only the means of normal sites with no mask or scale, and "
            "those means must be linear in the coefficients. For another model, use DiscreteGibbs "
            "and NUTS."
        )
        check_density(self, self._assumed_density, own, call, remedy)

    def _assumed_density(self, z: Sites, call: Call) -> Sites:
        """The log density that `_step` leaves invariant, by site."""
        zeros = jnp.zeros_like(z["slab"])
        trace = self._trace(zeros, z, call)
        active = z["included"][trace["included"]["infer"]["groups"]] == 1
        residuals = partial(self._residuals, z=z, call=call)
        at_zero, change = jax.jvp(residuals, (zeros,), (jnp.where(active, z["slab"], 0),))
        slab = dist.Normal(0, jnp.where(active, trace["slab"]["fn"].scale, 1))
        return {name: -0.5 * jnp.sum((at_zero[name] + change[name]) ** 2) for name in at_zero} | {
            "included": dist.Bernoulli(trace["included"]["fn"].probs).log_prob(z["included"]).sum(),
            "slab": slab.log_prob(z["slab"]).sum(),
        }


def _normal_sites(trace: dict[str, Any]) -> dict[str, tuple[dist.Normal, tuple[int, ...]]]:
    """The law and the shape of each plain normal site that is observed, or another block's."""
    found = {}
    for name, site in trace.items():
        if site["type"] == "sample" and site["is_observed"] and site["scale"] is None:
            law = site["fn"]
            shape = jnp.broadcast_shapes(law.shape(), jnp.shape(site["value"]))
            while isinstance(law, dist.Independent | dist.ExpandedDistribution):
                law = law.base_dist
            if isinstance(law, dist.Normal):
                found[name] = law, shape
    return found
