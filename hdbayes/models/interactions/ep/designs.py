"""The exact posterior given Gaussian sites and priors, for each way of laying out the patterns.

Groups with the same number of patterns of each order have the same prior. They are of one *kind*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.matching import Normal, Slopes
from hdbayes.models.interactions.response import Sites
from hdbayes.models.interactions.tree import Tree, ascend, descend

_WORTH_HALVING = 256


class Solution(NamedTuple):
    """The law of the cases' logits, the slopes in the groups' priors, and what a fit keeps."""

    logits: Normal
    slopes: Slopes
    kept: Sequence[Array]


class Forest(NamedTuple):
    """Context trees side by side. One pass up and one down give every marginal."""

    tree: Tree
    kind: Int[Array | NDArray, " groups"]

    def solve(self, mean: Array | None, variance: Array, sites: Sites) -> Solution:
        """Keep each node's logit: its mean, its variance, and its slope on its parent's."""
        tree, own = self.tree, self.tree.at_leaves(sites)
        offset = 0.0 if mean is None else descend(tree, mean, jnp.ones_like(mean))
        below = ascend(tree, variance, own._replace(shift=own.shift - own.precision * offset))
        pull = 1 / (1 + variance * below.precision)
        free = jnp.stack([variance * pull * below.shift, variance * pull], axis=1)
        moments = descend(tree, free, jnp.stack([pull, pull**2], axis=1))
        above, felt = Normal(*moments[tree.parent].T), pull * below.precision
        slopes = Slopes(pull * below.shift - felt * above.mean, felt - felt**2 * above.variance)
        centre, spread = moments[:, 0] + offset, moments[:, 1]
        return Solution(
            Normal(centre[tree.leaf], spread[tree.leaf]), slopes, (centre, spread, pull)
        )


class FewGroups(NamedTuple):
    """A table with fewer groups than cases, solved for the groups' sums."""

    incidence: Float[Array | NDArray, "groups cases"]
    kind: Int[Array | NDArray, " groups"]

    def solve(self, mean: Array | None, variance: Array, sites: Sites) -> Solution:
        """Keep the sums' mean, and a root of their covariance."""
        mean = jnp.zeros_like(variance) if mean is None else mean
        deviation, offset = jnp.sqrt(variance), mean @ self.incidence
        scaled = deviation[:, None] * self.incidence
        inverse = _inverse_root((scaled * sites.precision) @ scaled.T)
        root, residual = inverse * deviation, sites.shift - sites.precision * offset
        move = root @ (self.incidence @ residual) @ root
        logits = Normal(offset + move @ self.incidence, _squared_lengths(root @ self.incidence))
        slopes = Slopes(move / variance, (1 - _squared_lengths(inverse)) / variance)
        return Solution(logits, slopes, (mean + move, root))


class FewCases(NamedTuple):
    """A table with fewer cases than groups, solved for the cases' logits.

    Its two large products take the precision of `incidence`. All else is float64.
    """

    incidence: Float[Array | NDArray, "cases groups"]
    kind: Int[Array | NDArray, " groups"]

    def solve(self, mean: Array, variance: Array, sites: Sites) -> Solution:
        """Keep what `_observe` does, and the groups' priors."""
        rough, exact = self.incidence, self.incidence.astype(mean.dtype)
        offset, covariance = exact @ mean, (rough * variance.astype(rough.dtype)) @ rough.T
        spread, (weights, root, precision) = _observe(offset, covariance, sites)
        second = _squared_lengths(root.astype(rough.dtype) @ rough).astype(mean.dtype)
        slopes = Slopes(weights @ exact, second)
        logits = Normal((sites.shift - weights) / precision, spread)
        return Solution(logits, slopes, (weights, root, precision, mean, variance))


class Agreements(NamedTuple):
    """The kernel form. Each pair of cases stands for a group, whose kind is their agreement."""

    kind: Int[Array | NDArray, "cases cases"]

    def solve(self, mean: None, variance: Array, sites: Sites) -> Solution:
        """Keep what `_observe` does. Only the slopes' `in_variance` has a meaning."""
        spread, (weights, root, precision) = _observe(jnp.zeros(()), variance, sites)
        slopes = Slopes(jnp.zeros(()), root.T @ root - jnp.outer(weights, weights))
        return Solution(Normal(variance @ weights, spread), slopes, (weights, root, precision))

    def information(self, in_scales: Array, weights: Array, root: Array) -> Array:
        """The average information of the scales, given each kind's derivatives in them."""
        rows = jnp.arange(len(weights))[:, None]
        by_kind = jnp.zeros((len(weights), len(in_scales))).at[rows, self.kind].add(weights)
        white = root @ (by_kind @ in_scales)
        return white.T @ white / 2


def _observe(mean: Array, covariance: Array, sites: Sites) -> tuple[Array, Sequence[Array]]:
    """Treat the sites as noisy observations of Gaussian logits.

    Besides the logits' variances, return the inverse of the observations' covariance, applied to
    their residuals and as a root, and their precisions.
    """
    precision = jnp.where(sites.precision > 0, sites.precision, 1)  # Padding covaries with none.
    scale = jnp.sqrt(precision)
    inverse = _inverse_root(scale[:, None] * covariance * scale)
    root = inverse * scale
    weights = root @ (sites.shift / precision - mean) @ root
    variance = jnp.maximum(1 - _squared_lengths(inverse), 0) / precision
    return variance, (weights, root, precision)


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor of the identity plus a matrix."""
    factor = jnp.linalg.cholesky(jnp.eye(len(matrix)) + matrix, symmetrize_input=False)
    return _invert_lower(factor)


def _invert_lower(factor: Array) -> Array:
    """Invert a large triangle by halves, which skips the zeros that a solver would work through."""
    half = len(factor) // 2
    if half < _WORTH_HALVING:
        return solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    first, last = _invert_lower(factor[:half, :half]), _invert_lower(factor[half:, half:])
    corner = -last @ factor[half:, :half] @ first
    return jnp.block([[first, jnp.zeros_like(corner.T)], [corner, last]])


def _squared_lengths(columns: Array) -> Array:
    """On a CPU this product is far quicker than a sum."""
    return jnp.ones(len(columns), columns.dtype) @ columns**2
