"""Groups in layers. The groups of one layer share no case, so they are updated together."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.core.padding import pad
from hdbayes.core.types import NDArray, PyTree


class Layer(NamedTuple):
    """One layer: its groups, and each case's place among them. Both are out of range for none."""

    members: Int[Array, " width"]
    slots: Int[Array, " cases"]

    def take(self, by_group: Array) -> Array:
        """The members' entries of an array."""
        return by_group.at[self.members].get(mode="clip")

    def spread(self, by_member: Array) -> Array:
        """Give each case its group's value, or 0."""
        zero = jnp.zeros_like(by_member[:1])
        return jnp.concatenate([by_member, zero]).at[self.slots].get(mode="promise_in_bounds")

    def total(self, by_case: Array) -> Array:
        """Add up values over each member's cases."""
        totals = jnp.zeros((len(self.members) + 1, *by_case.shape[1:]), by_case.dtype)
        return totals.at[self.slots].add(by_case, mode="promise_in_bounds")[:-1]


#: ``update(index, layer, members' sums, carry)`` returns their new sums, and the new carry.
Update: TypeAlias = Callable[[Array, Layer, Array, PyTree], tuple[Array, PyTree]]


class Layers(NamedTuple):
    """Every `Layer`, padded. Only the first `count` are visited."""

    members: Int[Array | NDArray, "layers width"]
    slots: Int[Array | NDArray, "layers cases"]
    count: Int[Array | NDArray, ""]  # type: ignore[assignment]

    @classmethod
    def of(
        cls,
        layer: NDArray,
        layers: NDArray,
        n_groups: int,
        n_cases: int,
        size: Callable[[int], int],
    ) -> "Layers":
        """Pad `Compression.layers`, given each group's layer. `size` rounds a length up."""
        by_layer, sizes = np.argsort(layer, kind="stable"), np.bincount(layer)
        length, width = size(len(sizes)), size(sizes.max())
        slot = np.full(len(layer) + 1, width, np.int32)
        slot[by_layer] = np.arange(len(layer)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        members = np.full((length, width), n_groups, np.int32)
        members[layer, slot[:-1]] = np.arange(len(layer))
        slots = pad(slot[layers], length, n_cases, value=width)
        return cls(members, slots, np.array(len(sizes), np.int32))

    def some(self, key: PRNGKeyArray, count: int) -> "Layers":
        """At most `count` layers: the first ones, of the lowest orders, and a random run."""
        if len(self.slots) <= count:
            return self
        index, first = jnp.arange(count), count // 2
        start = (jax.random.uniform(key) * (self.count - first)).astype(int)
        index = jnp.where(index < first, index, first + (start + index) % (self.count - first))
        members, slots = jnp.asarray(self.members)[index], jnp.asarray(self.slots)[index]
        return Layers(members, slots, jnp.minimum(self.count, count))

    def fold(self, visit: Callable[[Array, Layer, PyTree], PyTree], start: PyTree) -> PyTree:
        """Pass a value through ``visit(index, layer, value)`` for each layer."""
        members, slots = jnp.asarray(self.members), jnp.asarray(self.slots)
        return jax.lax.fori_loop(
            jnp.int32(0), self.count, lambda i, at: visit(i, Layer(members[i], slots[i]), at), start
        )

    def sweep(self, update: Update, sums: Float[Array, " groups"], carry: PyTree) -> PyTree:
        """Update one output's sums, layer by layer. Return them and the last carry."""

        def visit(index: Array, layer: Layer, state: PyTree) -> PyTree:
            # No group is in two layers, so its old value can be read from `sums`.
            new, carry = update(index, layer, layer.take(sums), state[1])
            return state[0].at[layer.members].set(new, mode="drop"), carry

        return self.fold(visit, (sums, carry))

    def totals(self, by_case: Array, n_groups: int) -> Array:
        """Add up values over each group's cases."""
        return self.fold(
            lambda _, layer, out: out.at[layer.members].set(layer.total(by_case), mode="drop"),
            jnp.zeros((n_groups, *by_case.shape[1:]), by_case.dtype),
        )


@jax.custom_vjp
def add_up(layers: Layers, sums: Float[Array, "groups outputs"]) -> Float[Array, "cases outputs"]:
    """Each case's logits."""
    start = jnp.zeros((layers.slots.shape[1], sums.shape[1]), sums.dtype)
    return layers.fold(lambda _, layer, logits: logits + layer.spread(layer.take(sums)), start)


add_up.defvjp(
    lambda layers, sums: (add_up(layers, sums), (layers, sums)),
    lambda saved, slope: (None, saved[0].totals(slope, len(saved[1]))),
)
