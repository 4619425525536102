"""One B-WISE model as a NumPyro program (thesis, section 1.3)."""

import math

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float, Shaped

from hdbayes.core.types import NDArray
from hdbayes.kernels.priors import normal_or_flat


def bwise_program(
    design: Float[Array, "n q"] | NDArray,
    prior_scale: Float[Array, "q q"] | NDArray,
    y: Shaped[Array, " n"] | NDArray | None = None,
    *,
    binary: bool = False,
    intercept_sd: float = math.inf,
    log_sigma_sd: float = math.inf,
) -> None:
    r"""Regression on given columns, under the g-prior with a roughness penalty.

    .. math::

        y \sim N(\alpha + A\theta, \sigma^2), \qquad
        \theta \sim N(0, \sigma^2 P^{-1}), \qquad
        P = (c / n) A'A + k R,

    with flat priors on the intercept and on log sigma. A fitted estimator's ``program`` method
    builds the arguments for its terms, and calls this.

    Parameters
    ----------
    design : array of shape (n, q)
        The centred columns A.
    prior_scale : array of shape (q, q)
        The lower Cholesky factor of the inverse of P.
    y : array of shape (n,), optional
        The response.
    binary : bool
        Whether y is 0 or 1, with the regression function as its log odds. Then sigma is 1.
    intercept_sd, log_sigma_sd : float
        Normal priors around 0 for those sites, in place of flat ones. Prior draws need them.
    """
    mean = numpyro.sample("intercept", normal_or_flat(intercept_sd, "intercept_sd"))
    sigma = 1.0
    if not binary:
        log_sigma = numpyro.sample("log_sigma", normal_or_flat(log_sigma_sd, "log_sigma_sd"))
        sigma = numpyro.deterministic("sigma", jnp.exp(log_sigma))
    if design.shape[1]:
        prior = dist.MultivariateNormal(scale_tril=sigma * jnp.asarray(prior_scale))
        mean = mean + jnp.dot(design, numpyro.sample("coefficients", prior))
    with numpyro.plate("sample", design.shape[0]):
        numpyro.sample(
            "y", dist.Bernoulli(logits=mean) if binary else dist.Normal(mean, sigma), obs=y
        )
