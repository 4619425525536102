"""Exact Gaussian inference on a context tree, in time linear in its nodes.

A node's logit is its parent's plus its own sum. Given Gaussian sites at the leaves and a Gaussian
prior for each sum, one pass up the tree integrates the sums out and one pass down draws them.

A pass visits runs of nodes of one depth, in a loop whose length is data. That wastes little on
padding and compiles once, but JAX cannot reverse it: each pass names the other as its derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hdbayes.compression.context_tree import ContextTree
from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray, PyTree
from hdbayes.models.interactions.response import Sites

#: A run is at most this fraction of the padded nodes, the last of which must lie beyond any run.
RUNS = 64


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tree:
    """A padded `ContextTree`. The last node is a zero, which is above the root and the padding."""

    parent: Int[Array | NDArray, " groups"]
    leaf: Int[Array | NDArray, " cases"]
    edges: Int[Array | NDArray, " runs"]
    n_runs: Int[Array | NDArray, ""]
    run_length: int = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: ContextTree, layers: NDArray, n_groups: int, n_cases: int) -> "Tree":
        """Pad a tree, given `Compression.layers`."""
        leaf = np.where(layers < len(tree.parent), layers, 0).max(axis=0)
        return cls.padded(tree.parent, tree.layer, leaf, int(tree.longest.max()), n_groups, n_cases)

    @classmethod
    def padded(
        cls, parent: NDArray, layer: NDArray, leaf: NDArray, order: int, n_groups: int, n_cases: int
    ) -> "Tree":
        """Pad nodes that are sorted by depth. There may be several roots, whose parent is -1."""
        run_length, zero = -(-n_groups // RUNS), n_groups - 1
        depths = np.searchsorted(layer, np.arange(layer[-1] + 2))
        edges = [at for low, high in pairwise(depths) for at in range(low, high, run_length)]
        return cls(
            pad(np.where(parent < 0, zero, parent), n_groups, value=zero),
            pad(leaf, n_cases, value=zero),
            pad(np.array([*edges, depths[-1]], np.int32), RUNS + order + 2),
            np.array(len(edges), np.int32),
            run_length,
        )

    def logits(self, sums: Float[Array, "groups outputs"]) -> Float[Array, "cases outputs"]:
        """Add up the sums on each case's path."""
        return descend(self, sums, jnp.ones_like(sums))[self.leaf]

    def at_leaves(self, sites: Sites) -> Sites:
        """Multiply the sites of the cases that share a leaf."""
        return Sites(*(jax.ops.segment_sum(part, self.leaf, len(self.parent)) for part in sites))

    def _run(self, index: Array, *arrays: Any) -> list[Array]:
        start = jnp.asarray(self.edges)[index]
        return [jax.lax.dynamic_slice_in_dim(array, start, self.run_length) for array in arrays]

    def _climb(self, values: Array, factor: Array, send: Callable[[Array, Array], Array]) -> Array:
        """From the leaves up, add ``send(values, factor)`` of each node to its parent's values."""
        edges = jnp.asarray(self.edges)

        def visit(count: Array, values: Array) -> Array:
            run = jnp.subtract(self.n_runs, count)
            parent, own_factor = self._run(run, self.parent, factor)
            inside = jnp.arange(self.run_length) < edges[run + 1] - edges[run]
            parent = jnp.where(inside, parent, len(self.parent))
            sent = send(self._run(run, values)[0], own_factor)
            return values.at[parent].add(sent, mode="drop")

        return jax.lax.fori_loop(jnp.int32(1), self.n_runs, visit, values)


def padded_size(n_groups: int) -> int:
    """The padded number of groups, which leaves room for a run beyond the last."""
    return bucket(n_groups + n_groups // (RUNS - 1) + 3, smallest=256, steps_per_doubling=4)


def log_evidence(variance: Array, below: Sites) -> Array:
    """The log of the sites' product with every sum integrated out, given `ascend`'s result."""
    spread = 1 + variance * below.precision
    return jnp.sum(variance * below.shift**2 / spread - jnp.log(spread)) / 2


def colour(tree: Tree, variance: Array, below: Sites, noise: Array) -> tuple[Array, Array]:
    """Map standard normal noise to a posterior draw of the sums, and the cases' logits."""
    pull = 1 / (1 + variance * below.precision)
    free = variance * pull * below.shift + jnp.sqrt(variance * pull) * noise
    logits = descend(tree, free, pull)
    return free - variance * pull * below.precision * logits[tree.parent], logits[tree.leaf]


def whiten(tree: Tree, variance: Array, below: Sites, sums: Array) -> Array:
    """The noise that `colour` maps to these sums."""
    above = descend(tree, sums, jnp.ones_like(sums))[tree.parent]
    remaining = variance / (1 + variance * below.precision)
    return (sums - remaining * (below.shift - below.precision * above)) / jnp.sqrt(remaining)


@jax.custom_vjp
def descend(tree: Tree, own: Array, factor: Array) -> Array:
    """Solve ``x = own + factor * x[parent]``, from the root down."""

    def visit(run: Array, x: Array) -> Array:
        # What spills over into the next depth is overwritten by the next run.
        parent, run_own, run_factor = tree._run(run, tree.parent, own, factor)
        start = jnp.asarray(tree.edges)[run]
        return jax.lax.dynamic_update_slice_in_dim(x, run_own + run_factor * x[parent], start, 0)

    return jax.lax.fori_loop(jnp.int32(0), tree.n_runs, visit, jnp.zeros_like(own))


def _descend_forward(tree: Tree, own: Array, factor: Array) -> tuple[Array, PyTree]:
    x = descend(tree, own, factor)
    return x, (tree, factor, x)


def _descend_backward(saved: PyTree, slope: Array) -> tuple[None, Array, Array]:
    tree, factor, x = saved
    total = tree._climb(slope, factor, jnp.multiply)
    return None, total, total * x[tree.parent]


@jax.custom_vjp
def ascend(tree: Tree, variance: Array, sites: Sites) -> Sites:
    """Each node's site from all the cases below it, with the sums below it integrated out."""

    def send(both: Array, variance: Array) -> Array:
        return both / (1 + variance * both[:, 0])[:, None]

    both = tree._climb(jnp.stack(sites, axis=1), variance, send)
    return Sites(both[:, 0], both[:, 1])


def _ascend_forward(tree: Tree, variance: Array, sites: Sites) -> tuple[Sites, PyTree]:
    below = ascend(tree, variance, sites)
    return below, (tree, variance, below)


def _ascend_backward(saved: PyTree, slope: Sites) -> tuple[None, Array, Sites]:
    tree, variance, (precision, shift) = saved
    pull = 1 / (1 + variance * precision)
    by_shift = descend(tree, slope.shift, pull)
    through_shift = -(pull**2) * shift * by_shift[tree.parent]
    by_precision = descend(tree, slope.precision + variance * through_shift, pull**2)
    by_variance = precision * (through_shift - precision * pull**2 * by_precision[tree.parent])
    return None, by_variance, Sites(by_precision, by_shift)


descend.defvjp(_descend_forward, _descend_backward)
ascend.defvjp(_ascend_forward, _ascend_backward)
