"""Slice sampling with stepping out and shrinkage (Neal 2003, figures 3 and 5)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from hdbayes.kernels.clock import Clock

_MAX_SHRINKS = 200


class SliceState(NamedTuple):
    """A position, and the log density there."""

    position: Float[Array, "..."]
    log_density: Float[Array, "..."]


class SliceInfo(NamedTuple):
    """The calls of the log density, and whether shrinkage gave up and left a coordinate still."""

    num_evals: Int[Array, ""]
    hit_limit: Bool[Array, ""]


class _End(NamedTuple):
    """One end of the interval, and how often it may still step out."""

    edge: Float[Array, "..."]
    steps: Int[Array, "..."]


class _Search(NamedTuple):
    left: _End
    right: _End
    found: SliceState
    done: Bool[Array, "..."]
    num_evals: Int[Array, ""]


def slice_step(
    key: PRNGKeyArray,
    state: SliceState,
    log_density_fn: Callable[[Array], Array],
    *,
    width: ArrayLike,
    max_steps: int = 32,
) -> tuple[SliceState, SliceInfo]:
    """Update a scalar, or many independent coordinates at once.

    Parameters
    ----------
    key : PRNG key
    state : SliceState
        Both fields have the same shape.
    log_density_fn : callable
        Maps positions to log densities of the same shape. Each entry may depend only on the
        matching entry of the position. NaN counts as outside the slice.
    width : array-like
        The first interval's width, for all coordinates or for each.
    max_steps : int
        The interval grows to at most this many widths.

    Examples
    --------
    >>> normal = lambda x: -0.5 * x**2
    >>> start = jnp.zeros(1000)
    >>> state, info = slice_step(jax.random.key(0), SliceState(start, start), normal, width=2.0)
    >>> bool(jnp.all(state.position != 0)), bool(info.hit_limit)
    (True, False)
    """
    origin = state.position
    width = jnp.asarray(width, origin.dtype)
    start_key, shrink_key = jax.random.split(key)
    height, offset, share = jax.random.uniform(start_key, (3, *origin.shape), origin.dtype)
    level = state.log_density + jnp.log1p(-height)
    left_steps = jnp.floor(max_steps * share).astype(jnp.int32)
    left = _End(origin - width * offset, left_steps)
    right = _End(left.edge + width, max_steps - 1 - left_steps)

    # One loop serves all three phases, so that the density is compiled once and no coordinate
    # waits for another to finish stepping out.
    def probe(search: _Search) -> _Search:
        left, right, found, done, num_evals = search
        at_left = left.steps > 0
        at_right = ~at_left & (right.steps > 0)
        shrinking = ~at_left & ~at_right & ~done
        fraction = jax.random.uniform(
            jax.random.fold_in(shrink_key, num_evals), origin.shape, origin.dtype
        )
        between = left.edge + fraction * (right.edge - left.edge)
        point = jnp.where(at_left, left.edge, jnp.where(at_right, right.edge, between))
        log_density = log_density_fn(point)
        inside = log_density >= level
        accepted, rejected = shrinking & inside, shrinking & ~inside

        def move(end: _End, probed: Array, step: Array, cut: Array) -> _End:
            edge = jnp.where(probed & inside, end.edge + step, jnp.where(cut, point, end.edge))
            return _End(edge, jnp.where(probed, jnp.where(inside, end.steps - 1, 0), end.steps))

        return _Search(
            move(left, at_left, -width, rejected & (point < origin)),
            move(right, at_right, width, rejected & (point >= origin)),
            SliceState(
                jnp.where(accepted, point, found.position),
                jnp.where(accepted, log_density, found.log_density),
            ),
            done | accepted,
            num_evals + 1,
        )

    search = jax.lax.while_loop(
        lambda search: ~search.done.all() & (search.num_evals < max_steps + _MAX_SHRINKS),
        probe,
        _Search(left, right, state, jnp.zeros(origin.shape, bool), jnp.int32(0)),
    )
    return search.found, SliceInfo(search.num_evals, ~search.done.all())


def slice_sweep(
    key: PRNGKeyArray,
    state: SliceState,
    log_density_fn: Callable[[Array], Array],
    *,
    width: ArrayLike,
    max_steps: int = 32,
) -> tuple[SliceState, SliceInfo]:
    """Update the coordinates of a vector one at a time, under a joint, scalar log density.

    The arguments are those of `slice_step`.
    """
    widths = jnp.broadcast_to(width, state.position.shape)

    def update(state: SliceState, index: Array) -> tuple[SliceState, SliceInfo]:
        moved, info = slice_step(
            jax.random.fold_in(key, index),
            SliceState(state.position[index], state.log_density),
            lambda value: log_density_fn(state.position.at[index].set(value)),
            width=widths[index],
            max_steps=max_steps,
        )
        return SliceState(state.position.at[index].set(moved.position), moved.log_density), info

    state, infos = jax.lax.scan(update, state, jnp.arange(state.position.size))
    return state, SliceInfo(infos.num_evals.sum(dtype=jnp.int32), infos.hit_limit.any())


def tune_width(width: Array, move: Array, clock: Clock) -> Array:
    """During warm-up, pull a width towards four times the mean distance moved.

    Two uniform points lie a third of their interval apart on average, so that width covers a
    typical slice with little stepping out.
    """
    return width + clock.gain.astype(width.dtype) * (4 * jnp.abs(move) - width)
