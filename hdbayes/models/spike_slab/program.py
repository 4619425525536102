"""The group spike-and-slab model as a NumPyro program (section 2 of the paper)."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from hdbayes.core.types import Data
from hdbayes.models.spike_slab.groups import encode_feature_groups
from hdbayes.models.spike_slab.learning import INCLUSION_WEIGHTS, SlabHyperprior


def spike_slab_prior(
    groups: Data, *, slab_variance: ArrayLike, inclusion: ArrayLike
) -> Float[Array, " features"]:
    """Sample coefficients whose groups are either all zero or all normal, in a NumPyro model.

    The sites are ``included``, an indicator for each group; ``slab``, a value for each feature;
    and their deterministic product, ``coef``. `SpikeSlabGibbs` samples the first two.

    Parameters
    ----------
    groups : array-like of shape (n_features,)
        Each feature's group label. It fixes shapes, so it must not be traced.
    slab_variance : float or array of shape (n_features,)
        The variance of the coefficients of an included group.
    inclusion : float or array of shape (n_groups,)
        The prior probability of each group, in sorted order.
    """
    labels, codes, _ = encode_feature_groups(np.asarray(groups), len(groups))
    with numpyro.plate("group", len(labels)):
        chance = dist.Bernoulli(jnp.broadcast_to(inclusion, len(labels)))
        included = numpyro.sample("included", chance, infer={"groups": codes})
    active = jnp.asarray(included)[codes] == 1
    with numpyro.plate("feature", len(codes)):
        # An unused value is standard normal, so that it does not hold the slab variance still.
        slab = numpyro.sample("slab", dist.Normal(0, jnp.where(active, jnp.sqrt(slab_variance), 1)))
    return numpyro.deterministic("coef", jnp.where(active, slab, 0))


def spike_slab_program(
    X: Float[Array, "samples features"],
    groups: Data,
    y: Float[Array, " samples"] | None = None,
    *,
    noise_variance: ArrayLike | None = None,
    slab_variance: ArrayLike | None = None,
    inclusion: ArrayLike | None = None,
) -> None:
    """Linear regression under `spike_slab_prior`, with no intercept and no scaling.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
    groups : array-like of shape (n_features,)
        Each feature's group label.
    y : array of shape (n_samples,), optional
    noise_variance, slab_variance, inclusion : optional
        One that is None becomes a site of that name, under the estimator's hyperprior. That is
        scaled to the mean square of `y`, or to 1 without `y`.
    """
    response_variance = 1.0 if y is None else jnp.mean(y**2)
    prior = SlabHyperprior.around(response_variance, X, len(X), len(np.unique(groups)))
    if noise_variance is None:
        noise_variance = numpyro.sample(
            "noise_variance", dist.InverseGamma(0.5, prior.noise_scale / 2)
        )
    if slab_variance is None:
        slab_variance = numpyro.sample(
            "slab_variance", dist.InverseGamma(0.5, prior.slab_scale / 2)
        )
    if inclusion is None:
        weights = dist.Categorical(jnp.array(INCLUSION_WEIGHTS))
        inclusion = numpyro.sample(
            "inclusion", dist.MixtureSameFamily(weights, dist.Beta(1.0, prior.exclusions))
        )
    coef = spike_slab_prior(groups, slab_variance=slab_variance, inclusion=inclusion)
    with numpyro.plate("sample", len(X)):
        numpyro.sample("y", dist.Normal(X @ coef, jnp.sqrt(noise_variance)), obs=y)
