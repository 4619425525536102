"""Priors for the widths of each order's coefficients, and for a regression's noise.

The samplers hold these as one vector of *scales*: log sigma of the orders from 1 up, and then the
log of the noise's standard deviation if there is noise.
"""

from dataclasses import dataclass, field
from math import comb, log

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions.transforms import AffineTransform, ExpTransform

from hdbayes.compression.splitting import Law
from hdbayes.core.options import check_choice
from hdbayes.core.types import NDArray

HYPERPRIORS = ("auto", "paper", "thesis", "scaled")

#: The noise variance of a standardised response is InverseGamma(df / 2, df * variance / 2).
NOISE_DF = 1.0
NOISE_VARIANCE = 0.05**2
_THESIS_SHAPE = 0.25


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hyperprior:
    """The fixed log sigma of the intercept, and independent priors for the other orders.

    Log sigma is normal around `centre`. Without a `spread`, sigma is inverse gamma with shape
    0.25, and `centre` is the log of its mode.
    """

    intercept: Float[Array | NDArray, " 1"]
    centre: Float[Array | NDArray, " order"]
    spread: float | None = field(metadata={"static": True})

    @property
    def order(self) -> int:
        return len(self.centre)

    @property
    def vague(self) -> bool:
        """Whether nearby orders have nearly the same prior, so that either may take an effect."""
        return self.spread is None or self.spread > 1

    def log_sigma(self) -> dist.Distribution:
        """The prior of log sigma, from order 1 up."""
        if self.spread is not None:
            return dist.Normal(self.centre, self.spread).to_event(1)
        return _log_inverse_gamma(_THESIS_SHAPE, self._rate, 1.0).to_event(1)

    def log_density(self, scales: Array) -> Array:
        """The log prior density of the scales."""
        noise = log_noise_prior().log_prob(scales[-1]) if len(scales) > self.order else 0.0
        return self.log_sigma().log_prob(scales[: self.order]) + noise

    def powers(self, scales: Array, law: Law) -> Float[Array, " orders"]:
        """sigma ** index, from order 0 up."""
        return jnp.exp(law.index * jnp.concatenate([self.intercept, scales[: self.order]]))

    def start(self, key: PRNGKeyArray, *, noisy: bool) -> Array:
        """Scales from which a chain can start: apart from other chains', but not far out."""
        centre = jnp.concatenate([self.centre, jnp.full(int(noisy), log(0.5))])
        return centre + min(1.0, self.spread or 1.0) * jax.random.normal(key, centre.shape)

    @property
    def _rate(self) -> Array:
        return (_THESIS_SHAPE + 1) * jnp.exp(self.centre)


def log_noise_prior() -> dist.Distribution:
    """The prior of the log standard deviation of a standardised response's noise."""
    return _log_inverse_gamma(NOISE_DF / 2, NOISE_DF * NOISE_VARIANCE / 2, 0.5)


def build_hyperprior(
    name: str, law: Law, kind: str, order: int, n_columns: int, *, continuous: bool
) -> Hyperprior:
    """The named hyperprior. "auto" is the paper's for the paper's model, and else "scaled"."""
    if check_choice("hyperprior", name, HYPERPRIORS) == "auto":
        name = "paper" if kind == "sequence" and not continuous else "scaled"
    orders, cauchy = np.arange(1, order + 1), law.index == 1
    if name == "paper":  # Li and Neal (2008), section 4.1. Tables take the wider of its two.
        intercept = np.array([0.5 if cauchy else 5.0])
        if cauchy and kind == "sequence":
            return Hyperprior(intercept, np.linspace(-2, -6, order), 0.5)
        return Hyperprior(intercept, np.linspace(0, -4, order), 2.0)
    intercept = np.log([5.0 if cauchy else 10.0])
    if name == "thesis":  # Li (2007), section 3.4.4.
        return Hyperprior(intercept, np.log(0.1 / orders), None)
    # All the patterns of order o that one case matches add up to a width near 1 / o.
    log_patterns = [log(comb(n_columns, o)) if kind == "table" else 0.0 for o in orders]
    return Hyperprior(intercept, -np.log(orders) - np.divide(log_patterns, law.index), 2.0)


def _log_inverse_gamma(shape: float, rate: Array | float, factor: float) -> dist.Distribution:
    """The law of ``factor * log(x)``, for an inverse gamma x."""
    transforms = [ExpTransform().inv, AffineTransform(0.0, -factor)]
    return dist.TransformedDistribution(dist.Gamma(shape, rate), transforms)
