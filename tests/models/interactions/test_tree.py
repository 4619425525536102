"""The passes over a tree, against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np

from hdbayes.compression import compress
from hdbayes.models.interactions.response import Sites
from hdbayes.models.interactions.tree import Tree, ascend, colour, log_evidence, whiten


def test_passes_and_their_derivatives_equal_dense_algebra(x64):
    rng = np.random.default_rng(0)
    groups = compress(rng.integers(3, size=(60, 5)))
    size = groups.n_groups + 60  # So that a run holds several nodes, and a depth several runs.
    tree = Tree.of(groups.index, groups.layers, size, 60)
    design = np.pad(groups.cases.T.toarray() * 1.0, ((0, 0), (0, 60)))
    noise = rng.normal(size=size) * design.any(axis=0)
    variance, sites = rng.gamma(1, size=size), Sites(rng.gamma(1, size=60), rng.normal(size=60))

    def by_tree(variance, sites):
        below = ascend(tree, variance, tree.at_leaves(sites))
        logits = colour(tree, variance, below, jnp.zeros(size))[1]
        return log_evidence(variance, below) + jnp.sin(logits).sum()

    def dense(variance, sites):
        precision = jnp.diag(1 / variance) + design.T * sites.precision @ design
        logits = design @ jnp.linalg.solve(precision, design.T @ sites.shift)
        log_determinant = jnp.linalg.slogdet(precision)[1] + jnp.log(variance).sum()
        return (sites.shift @ logits - log_determinant) / 2 + jnp.sin(logits).sum()

    found, known = (
        jax.jit(jax.value_and_grad(f, (0, 1)))(variance, sites) for f in (by_tree, dense)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), found, known)

    @jax.jit
    def round_trip():
        below = ascend(tree, variance, tree.at_leaves(sites))
        sums, logits = colour(tree, variance, below, noise)
        return sums, logits, whiten(tree, variance, below, sums)

    sums, logits, recovered = map(np.array, round_trip())
    np.testing.assert_allclose(design @ sums, logits, atol=1e-12)
    np.testing.assert_allclose(recovered, noise, atol=1e-10)
