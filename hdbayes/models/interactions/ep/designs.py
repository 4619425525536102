"""The exact posterior given Gaussian sites and priors, for each way of laying out the patterns.

Groups with the same number of patterns of each order have the same prior. They are of one *kind*.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.matching import Normal, Slopes
from hdbayes.models.interactions.response import Sites
from hdbayes.models.interactions.tree import Tree, ascend, descend

_STRIPS, _WORTH_STRIPS = 4, 512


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
        inverse = _inverse_root(_lower_gram(scaled * jnp.sqrt(sites.precision)))
        root, residual = inverse * deviation, sites.shift - sites.precision * offset
        move = root @ (self.incidence @ residual) @ root
        logits = Normal(offset + move @ self.incidence, _squared_lengths(root, self.incidence))
        slopes = Slopes(move / variance, (1 - jnp.sum(inverse**2, axis=0)) / variance)
        return Solution(logits, slopes, (mean + move, root))


class FewCases(NamedTuple):
    """A table with fewer cases than groups, solved for the cases' logits."""

    incidence: Float[Array | NDArray, "cases groups"]
    kind: Int[Array | NDArray, " groups"]

    def solve(self, mean: Array, variance: Array, sites: Sites) -> Solution:
        """Keep what `_observe` does, and the groups' priors."""
        offset, covariance = self.incidence @ mean, _lower_gram(self.incidence * jnp.sqrt(variance))
        spread, (weights, root, precision) = _observe(offset, covariance, sites)
        slopes = Slopes(weights @ self.incidence, _squared_lengths(root, self.incidence))
        logits = Normal(offset + self.incidence @ (variance * slopes.first), spread)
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
    variance = jnp.maximum(1 - jnp.sum(inverse**2, axis=0), 0) / precision
    return variance, (weights, root, precision)


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the Cholesky factor of the identity plus a matrix's lower triangle."""
    factor = jnp.linalg.cholesky(jnp.eye(len(matrix)) + matrix, symmetrize_input=False)
    columns = [
        solve_triangular(factor[low:, low:], jnp.eye(len(factor) - low, high - low), lower=True)
        for low, high in _strips(len(factor))
    ]
    return jnp.hstack([jnp.pad(part, ((len(factor) - len(part), 0), (0, 0))) for part in columns])


def _lower_gram(rows: Array) -> Array:
    """``rows @ rows.T``, of which only the lower triangle may be used."""
    parts = [rows[low:high] @ rows[:high].T for low, high in _strips(len(rows))]
    return jnp.vstack([jnp.pad(part, ((0, 0), (0, len(rows) - part.shape[1]))) for part in parts])


def _squared_lengths(lower: Array, columns: Array | NDArray) -> Array:
    """Of each column of ``lower @ columns``, for a lower triangular matrix."""
    parts = [lower[low:high, :high] @ columns[:high] for low, high in _strips(len(lower))]
    return jnp.sum(jnp.vstack(parts) ** 2, axis=0)


def _strips(size: int) -> Iterable[tuple[int, int]]:
    """XLA has no triangular products. Working strip by strip skips most of the empty half."""
    count = _STRIPS if size >= _WORTH_STRIPS else 1
    return pairwise(size * strip // count for strip in range(count + 1))
