"""Moves that the likelihood cannot see, along which updates of one group at a time would crawl."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.compression.matching import Families
from hdbayes.compression.splitting import Law
from hdbayes.core.types import NDArray


class Rounds(NamedTuple):
    """Rounds of `Families`, padded. Only the first `count` are visited.

    `members` and `family` are out of range where they pad; a family's parent is at `first`.
    """

    members: Int[Array | NDArray, "rounds members"]
    family: Int[Array | NDArray, "rounds members"]
    first: Int[Array | NDArray, "rounds families"]
    sizes: Int[Array | NDArray, "rounds families"]
    count: Int[Array | NDArray, ""]  # type: ignore[assignment]

    @classmethod
    def of(
        cls, rounds: list[Families], length: int, n_groups: int, size: Callable[[int], int]
    ) -> "Rounds":
        """Pad rounds of families to a `length`. `size` rounds their width up."""
        width = size(max(3, *(len(each.members) for each in rounds)))
        members, family = np.full((2, length, width), n_groups + width, np.int32)
        first, sizes = np.zeros((2, length, width // 3), np.int32)  # None has fewer than three.
        for index, (groups, counts) in enumerate(rounds):
            members[index, : len(groups)] = groups
            family[index, : len(groups)] = np.repeat(np.arange(len(counts)), counts)
            first[index, : len(counts)] = np.cumsum(counts) - counts
            sizes[index, : len(counts)] = counts
        return cls(members, family, first, sizes, np.array(len(rounds), np.int32))


def shift_classes(key: PRNGKeyArray, sums: Array, variance: Array) -> Array:
    """Draw the amount that all the classes of a group have in common, which a softmax ignores."""
    precision = jnp.sum(1 / variance, axis=1, keepdims=True)
    common = jnp.sum(sums / variance, axis=1, keepdims=True) / precision
    return sums - common + jax.random.normal(key, common.shape) * jax.lax.rsqrt(precision)


def exchange(
    key: PRNGKeyArray,
    sums: Float[Array, "groups outputs"],
    widths: Float[Array, "groups 1"],
    law: Law,
    rounds: Rounds,
) -> Float[Array, "groups outputs"]:
    """Move an amount between each parent and its children, under the prior alone."""
    draw = _gaussian_amount if law.index == 2 else _cauchy_amount
    arrays = [jnp.asarray(array) for array in rounds[:-1]]

    def visit(index: Array, sums: Array) -> Array:
        members, family, first, sizes = (array[index] for array in arrays)
        is_parent = first.at[family].get(mode="clip") == jnp.arange(len(members))
        sign = jnp.where(is_parent, -1.0, 1.0)[:, None]
        # With the parent's sign turned, the same amount is added to every member.
        values, width = (array.at[members].get(mode="clip") for array in (sums, widths))
        amount = draw(jax.random.fold_in(key, index), sign * values, width, family, first, sizes)
        return sums.at[members].add(sign * amount.at[family].get(mode="clip"), mode="drop")

    return jax.lax.fori_loop(jnp.int32(0), rounds.count, visit, sums)


def _gaussian_amount(
    key: PRNGKeyArray, values: Array, width: Array, family: Array, first: Array, sizes: Array
) -> Array:
    precision = jax.ops.segment_sum(width**-2, family, len(first))
    mean = -jax.ops.segment_sum(values / width**2, family, len(first)) / precision
    return mean + jax.random.normal(key, mean.shape) * jax.lax.rsqrt(precision)


def _cauchy_amount(
    key: PRNGKeyArray, values: Array, width: Array, family: Array, first: Array, sizes: Array
) -> Array:
    """Propose to redraw one member from its prior, which can hand a large effect to the others.

    The product of the members' densities has a mode where each is zero, and so has their mean,
    which is the density of this independent proposal.
    """
    choice, quantile, height = jax.random.uniform(key, (3, len(first), values.shape[1]))
    chosen = first[:, None] + (choice * sizes[:, None]).astype(first.dtype)
    redrawn = width[chosen, 0] * jnp.tan(jnp.pi * (quantile - 0.5))
    amount = redrawn - jnp.take_along_axis(values, chosen, axis=0)
    moved = values + amount.at[family].get(mode="clip")
    before, after = (width / (width**2 + x**2) for x in (values, moved))
    log_ratio, proposal_before, proposal_after = (
        jax.ops.segment_sum(x, family, len(first)) for x in (jnp.log(after / before), before, after)
    )
    return jnp.where(height * proposal_after < jnp.exp(log_ratio) * proposal_before, amount, 0)
