"""The collapsed Gibbs sampler: each group's indicator is drawn with the coefficients summed out.

Few indicators change in a sweep. So the odds of all groups are found at once, the scan jumps to
the next group that changes, and a low-rank update brings the odds up to date. That is the same
chain as a visit to every group in turn.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray
from hdbayes.kernels.clock import Clock
from hdbayes.models.spike_slab.ep import whiten
from hdbayes.models.spike_slab.groups import NOWHERE, group_members


class Block(NamedTuple):
    """Groups of about the same size, and the columns of each, filled up with `NOWHERE`."""

    groups: Int[NDArray, " block"]
    members: Int[NDArray, "block size"]


class UnitProblem(NamedTuple):
    """A regression, scaled so that the noise and the slab both have variance 1."""

    X: Float[Array, "rows columns"]
    y: Float[Array, " rows"]
    groups: Int[Array, " columns"]
    prior_log_odds: Float[Array, " groups"]


class _Scan(NamedTuple):
    W: Float[Array, "block size rows"]
    error: Float[Array, " rows"]
    included: Bool[Array, " block"]
    log_odds: Float[Array, " block"]
    cursor: Int[Array, ""]


def size_blocks(groups: NDArray) -> tuple[Block, ...]:
    """Sort groups by size into powers of two, so that one large group does not pad all the rest."""
    classes = np.ceil(np.log2(np.bincount(groups)))
    blocks = []
    for size_class in np.unique(classes):
        chosen = np.flatnonzero(classes == size_class)
        length = bucket(len(chosen), 8, 4)
        members = group_members(groups, chosen)
        blocks.append(Block(*(pad(a, length, value=NOWHERE) for a in (chosen, members))))
    return tuple(blocks)


def collapsed_sweep(
    key: PRNGKeyArray,
    included: Bool[Array, " groups"],
    unit: UnitProblem,
    blocks: tuple[Block, ...],
) -> tuple[Bool[Array, " groups"], Float[Array, " groups"], Float[Array, " columns"]]:
    """Update every indicator, then draw the slab.

    Returns the indicators, their conditional probabilities, and the slab: a posterior draw in
    the included groups, and standard normal elsewhere.
    """
    slab_key, *keys = jax.random.split(key, 1 + len(blocks))
    probability = jnp.zeros(len(included), unit.X.dtype)
    for block_key, block in zip(keys, blocks, strict=True):
        scan = _scan_block(block_key, included, unit, block)
        chance = jnp.where(jnp.isnan(scan.log_odds), scan.included, jax.nn.sigmoid(scan.log_odds))
        included = included.at[block.groups].set(scan.included, mode="drop")
        probability = probability.at[block.groups].set(chance, mode="drop")
    return included, probability, _draw_slab(slab_key, included, unit)


def gibbs_step(
    key: PRNGKeyArray, included: Array, data: tuple[UnitProblem, tuple[Block, ...]], clock: Clock
) -> tuple[Array, tuple[Array, Array, Array]]:
    """`collapsed_sweep` as a step for `run_chains`."""
    drawn = collapsed_sweep(key, included, *data)
    return drawn[0], drawn


def _scan_block(key: PRNGKeyArray, included: Array, unit: UnitProblem, block: Block) -> _Scan:
    count, size = block.members.shape
    identity = jnp.eye(size, dtype=unit.X.dtype)
    prior = unit.prior_log_odds.at[block.groups].get(mode="fill", fill_value=-jnp.inf)
    threshold = jax.random.logistic(key, (count,), unit.X.dtype)

    def next_change(scan: _Scan) -> _Scan:
        W, error, included, _, cursor = scan
        # A change adds a group's columns to the response's covariance, or takes them away.
        sign = jnp.where(included, -1.0, 1.0)
        factor = jnp.linalg.cholesky(identity + sign[:, None, None] * (W @ W.mT))
        fit = solve_triangular(factor, (W @ error)[..., None], lower=True)[..., 0]
        log_diagonal = jnp.log(jnp.diagonal(factor, axis1=1, axis2=2))
        log_odds = prior + jnp.sum(fit**2 / 2 - sign[:, None] * log_diagonal, axis=1)

        changes = jnp.where(included, log_odds < threshold, log_odds > threshold)
        changes &= jnp.arange(count) >= cursor
        first, found = jnp.argmax(changes).astype(jnp.int32), changes.any()

        # I - left' right is a square root of the change in precision, so W stays whitened.
        left = sign[first] * solve_triangular(factor[first], W[first], lower=True)
        right = solve_triangular(factor[first] + identity, W[first], lower=True)
        return _Scan(
            W - (W @ left.T) @ right,
            error - (left @ error) @ right,
            included.at[first].set(included[first] ^ found),
            log_odds,
            jnp.where(found, first + 1, count + 1),
        )

    inverse, W = whiten(unit.X, included[unit.groups], 1.0)
    start = _Scan(
        W.T.at[block.members].get(mode="fill", fill_value=0),
        inverse @ unit.y,
        included.at[block.groups].get(mode="fill", fill_value=False),
        prior,
        jnp.int32(0),
    )
    return jax.lax.while_loop(lambda scan: scan.cursor <= count, next_change, start)


def _draw_slab(key: PRNGKeyArray, included: Array, unit: UnitProblem) -> Array:
    """Simulate a slab and its data, and correct the slab by the gap to the real data."""
    X, y, groups, _ = unit
    slab, noise = jnp.split(jax.random.normal(key, (sum(X.shape),), X.dtype), [X.shape[1]])
    active = included[groups]
    inverse, _ = whiten(X, active, 1.0)
    gap = y - X @ (active * slab) - noise
    return slab + active * (((inverse @ gap) @ inverse) @ X)
