"""Expectation propagation for the group spike-and-slab prior (section 3 of the paper).

The prior of each coefficient is replaced by a Gaussian site. All sites are updated at once, from
one Cholesky factor as large as the number of rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logit
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

#: A site is at most this many slab variances wide. Wider ones would go negative.
_WIDEST_SITE = 100.0
_DAMPING, _DAMPING_DECAY, _DAMPING_FLOOR = 0.9, 0.99, 0.25


class SlabSites(NamedTuple):
    """The Gaussian that stands in for each coefficient's prior."""

    mean: Float[Array, " columns"]
    variance: Float[Array, " columns"]


class Sweep(NamedTuple):
    """What one set of sites implies.

    Attributes
    ----------
    proposal : Sites
        The sites that would match the tilted moments, before damping.
    residual : float
        The largest mismatch of a mean or a standard deviation, in slab standard deviations.
    gradient : array
        Of the log evidence, by the log noise variance, the log slab variance and a common shift
        of the prior log odds.
    """

    mean: Float[Array, " columns"]
    inclusion: Float[Array, " columns"]
    log_evidence: Float[Array, ""]
    gradient: Float[Array, " 3"]
    proposal: SlabSites
    residual: Float[Array, ""]


class Propagation(NamedTuple):
    """The last sites of an iteration, and what they imply."""

    sites: SlabSites
    last: Sweep
    n_sweeps: Int[Array, ""]
    converged: Bool[Array, ""]


def prior_sites(problem: SlabProblem, hyper: Hyperparameters) -> SlabSites:
    """Sites with the prior's own moments, from which a first fit starts."""
    variance = hyper.inclusion[problem.groups] * hyper.slab_variance
    return SlabSites(0 * variance, variance)


def whiten(
    X: Float[Array, "rows columns"], variance: Float[Array, " columns"], noise_variance: ArrayLike
) -> tuple[Float[Array, "rows rows"], Float[Array, "rows columns"]]:
    """Return the inverse Cholesky factor of the response's covariance, and `X` times it."""
    identity = jnp.eye(len(X), dtype=X.dtype)
    covariance = (X * variance) @ X.T + noise_variance * identity
    factor = jnp.linalg.cholesky(covariance, symmetrize_input=False)
    inverse = solve_triangular(factor, identity, lower=True)
    return inverse, inverse @ X


def sweep(problem: SlabProblem, hyper: Hyperparameters, sites: SlabSites) -> Sweep:
    """Find the posterior under `sites`, and the sites that moment matching asks for next."""
    X, y, groups, rest, n_samples, _ = problem
    noise, slab, prior = hyper
    mu, v = sites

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
    # The mean is matched after the precision is clipped, so that it still holds.
    new_precision = jnp.maximum(1 / tilted_variance - precision, 1 / (_WIDEST_SITE * slab))
    new_shift = tilted_mean * (precision + new_precision) - shift
    mismatch = jnp.maximum(
        jnp.abs(tilted_mean - mean),
        jnp.abs(jax.lax.rsqrt(precision + new_precision) - jnp.sqrt(v * kept)),
    )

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
        proposal=SlabSites(new_shift / new_precision, 1 / new_precision),
        residual=mismatch.max() / jnp.sqrt(slab),
    )


def damp(old: SlabSites, new: SlabSites, weight: ArrayLike) -> SlabSites:
    """Move part of the way in natural parameters; damping variances finds worse fixed points."""
    old_part, new_part = (1 - weight) / old.variance, weight / new.variance
    variance = 1 / (old_part + new_part)
    return SlabSites((old_part * old.mean + new_part * new.mean) * variance, variance)


@jax.jit
def propagate(
    problem: SlabProblem,
    hyper: Hyperparameters,
    sites: SlabSites,
    tol: float,
    max_sweeps: int,
    annealing_sweeps: int = 0,
) -> Propagation:
    """Sweep until the moments match to `tol`.

    The test is on the moments and not on the step, which decaying damping shrinks anywhere.
    Over the first `annealing_sweeps`, the noise falls from the response's variance to its value.
    """
    heat = jnp.maximum(problem.response_variance / hyper.noise_variance, 1.0)
    # A floor lets a slow run finish. Without one, the retry can still calm a run that oscillates.
    floor = jnp.where(annealing_sweeps > 0, 0.0, _DAMPING_FLOOR)

    def advance(run: Propagation) -> Propagation:
        cooled = run.n_sweeps - annealing_sweeps
        weight = _DAMPING * _DAMPING_DECAY ** jnp.maximum(cooled - 1, 0)
        sites = damp(run.sites, run.last.proposal, jnp.maximum(weight, floor))
        noise = hyper.noise_variance * heat ** jnp.maximum(-cooled / (annealing_sweeps + 1e-9), 0)
        last = sweep(problem, hyper._replace(noise_variance=noise), sites)
        return Propagation(sites, last, run.n_sweeps + 1, (last.residual < tol) & (cooled >= 0))

    def unfinished(run: Propagation) -> Array:
        in_time = run.n_sweeps < annealing_sweeps + max_sweeps
        return in_time & ~run.converged & jnp.isfinite(run.last.residual)

    zero, zeros = jnp.zeros_like(heat), jnp.zeros_like(sites.mean)
    nothing = Sweep(zeros, zeros, zero, jnp.zeros(3, zero.dtype), sites, zero)
    return jax.lax.while_loop(
        unfinished, advance, Propagation(sites, nothing, jnp.int32(0), jnp.bool(False))
    )


@jax.jit
def covariance_factor(
    problem: SlabProblem, hyper: Hyperparameters, sites: SlabSites
) -> Float[Array, "rows columns"]:
    """The matrix B for which the posterior covariance is ``diag(sites.variance) - B'B``."""
    return whiten(problem.X, sites.variance, hyper.noise_variance)[1] * sites.variance
