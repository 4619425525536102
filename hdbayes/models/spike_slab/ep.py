"""Expectation propagation for the group spike-and-slab prior (section 3 of the paper).

The prior of each coefficient is replaced by a Gaussian site. All sites are updated at once, from
one Cholesky factor as large as the number of rows.

Among correlated features the plain update cycles: one is widened, explains the response, and so
pushes out another, which then returns. Here the variances that the sites aim at move slowly, while
the sites follow them quickly. That imitates EP's convergent double loop at the cost of a
single one, and has the same fixed points as the plain update.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logit
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy import linalg

from hdbayes.core.types import NDArray, PyTree
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

#: A site is at most this many slab variances wide. Wider ones would go negative.
_WIDEST_SITE = 100.0
#: Sites move by this times the root of the pace: many alike groups overshoot unless they slow too.
_DAMPING = 1.6


class SlabSites(NamedTuple):
    """The Gaussian that stands in for each coefficient's prior, and what it aims at.

    `spread` is a running mean of the tilted variance. It is 0 before the first sweep.
    """

    mean: Float[Array, " columns"]
    variance: Float[Array, " columns"]
    spread: Float[Array, " columns"]

    @classmethod
    def fresh(cls, mean: PyTree, variance: PyTree) -> "SlabSites":
        """Sites that have seen no sweep."""
        return cls(mean, variance, 0 * variance)


class Sweep(NamedTuple):
    """What one set of sites implies.

    Attributes
    ----------
    following : SlabSites
        The sites for the next sweep.
    errors : array
        How far each mean, standard deviation and aim is from the tilted one, in slab standard
        deviations.
    residual : float
        The largest error of a mean or a standard deviation.
    gradient : array
        Of the log evidence, by the log noise variance, the log slab variance and a common shift
        of the prior log odds.
    """

    mean: Float[Array, " columns"]
    inclusion: Float[Array, " columns"]
    log_evidence: Float[Array, ""]
    gradient: Float[Array, " 3"]
    following: SlabSites
    errors: Float[Array, "3 columns"]
    residual: Float[Array, ""]


def prior_sites(problem: SlabProblem, hyper: Hyperparameters) -> SlabSites:
    """Sites with the prior's own moments, from which a first fit starts."""
    variance = hyper.inclusion[problem.groups] * hyper.slab_variance
    return SlabSites.fresh(0 * variance, variance)


def whiten(
    X: Float[Array, "rows columns"], variance: Float[Array, " columns"], noise_variance: ArrayLike
) -> tuple[Float[Array, "rows rows"], Float[Array, "rows columns"]]:
    """Return the inverse Cholesky factor of the response's covariance, and `X` times it."""
    identity = jnp.eye(len(X), dtype=X.dtype)
    covariance = (X * variance) @ X.T + noise_variance * identity
    factor = jnp.linalg.cholesky(covariance, symmetrize_input=False)
    inverse = solve_triangular(factor, identity, lower=True)
    return inverse, inverse @ X


def sweep(problem: SlabProblem, hyper: Hyperparameters, sites: SlabSites, pace: ArrayLike) -> Sweep:
    """Find the posterior under `sites`, and move their aim the share `pace` of the way."""
    X, y, groups, rest, n_samples, _ = problem
    noise, slab, prior = hyper
    mu, v, spread = sites

    inverse, W = whiten(X, v, noise)
    error = inverse @ (y - X @ mu)
    q, b = jnp.sum(W * W, axis=0), error @ W
    mean = mu + v * b
    kept = jnp.maximum(1 - v * q, 1e-14)  # The share of a site's variance that the data leave.

    # The cavity in natural form: subtracting precisions would cancel where a site is narrow.
    precision, shift = q / kept, (b + q * mu) / kept

    slab_variance = slab / (1 + slab * precision)
    slab_mean = slab_variance * shift
    log_factors = (slab_mean * shift - jnp.log1p(slab * precision)) / 2
    log_bayes_factor = jax.ops.segment_sum(log_factors, groups, len(groups))
    inclusion = jax.nn.sigmoid(logit(prior) + log_bayes_factor)

    weight = jnp.maximum(inclusion, 1e-12)[groups]
    tilted_mean = weight * slab_mean
    tilted_variance = weight * (slab_variance + (1 - weight) * slab_mean**2)
    widest = 1 / (_WIDEST_SITE * slab)
    matched = jax.lax.rsqrt(jnp.maximum(1 / tilted_variance, precision + widest))

    spread = jnp.where(spread > 0, spread, v * kept)
    lag = jnp.sqrt(tilted_variance) - jnp.sqrt(spread)
    errors = jnp.stack([tilted_mean - mean, matched - jnp.sqrt(v * kept), lag]) / jnp.sqrt(slab)
    spread += pace * (tilted_variance - spread)
    # The mean is matched after the precision is clipped, so that it still holds.
    new_precision = jnp.maximum(1 / spread - precision, widest)
    new_shift = tilted_mean * (precision + new_precision) - shift

    log_gaussian = jnp.log(jnp.diag(inverse)).sum() - 0.5 * (
        n_samples * jnp.log(2 * jnp.pi)
        + (n_samples - len(y)) * jnp.log(noise)
        + rest / noise
        + error @ error
    )
    log_tilted = jnp.logaddexp(jnp.log1p(-prior), jnp.log(prior) + log_bayes_factor)
    log_sites = jnp.log(kept) + kept * (shift**2 * v + 2 * shift * mu - precision * mu**2)

    scaled_rss = noise * jnp.sum((error @ inverse) ** 2) + rest / noise
    gradient = [
        (scaled_rss + v @ q - n_samples) / 2,
        weight @ ((slab_mean**2 + slab_variance) / slab - 1) / 2,
        jnp.sum(inclusion - prior),
    ]
    return Sweep(
        mean=mean,
        inclusion=inclusion,
        log_evidence=log_gaussian + log_tilted.sum() - log_sites.sum() / 2,
        gradient=jnp.stack(gradient),
        following=_damp(sites, new_precision, new_shift, spread, _DAMPING * jnp.sqrt(pace)),
        errors=errors,
        residual=jnp.abs(errors[:2]).max(),
    )


def _damp(old: SlabSites, precision: Array, shift: Array, spread: Array, step: Array) -> SlabSites:
    """Move the share `step` of the way to new natural parameters."""
    variance = 1 / ((1 - step) / old.variance + step * precision)
    mean = ((1 - step) * old.mean / old.variance + step * shift) * variance
    return SlabSites(mean, variance, spread)


def covariance_factor(problem: SlabProblem, hyper: Hyperparameters, sites: SlabSites) -> NDArray:
    """The matrix B for which the posterior covariance is ``diag(sites.variance) - B'B``.

    It is needed once, and so is not worth compiling.
    """
    sd = np.sqrt(sites.variance)
    scaled = np.asarray(problem.X) * sd
    factor = np.linalg.cholesky(scaled @ scaled.T + hyper.noise_variance * np.eye(len(scaled)))
    scaled *= sd
    return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True) @ scaled
