"""float64 inside our entry points, with no change to JAX's global settings."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run a function with 64-bit JAX, and turn the JAX arrays that it returns into NumPy.

    A float64 JAX array would drop to float32 at its first use outside the block. The setting is
    per thread, and is unsafe inside a float32 ``jit``: never use this on code that runs in a
    user's model.
    """

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            args, kwargs = unseen((args, kwargs))
            return to_numpy(function(*args, **kwargs))

    return wrapped


def unseen(tree: R) -> R:
    """New views of the NumPy arrays in a pytree, for JAX to read in the present precision.

    While any trace holds a NumPy array, JAX gives that same object the precision that it had
    there. So pass through this every constant, cached table or user's array that both may meet.
    """
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


def to_numpy(tree: R) -> R:
    """Replace every JAX array in a pytree by a NumPy array, and leave other leaves alone."""
    return jax.tree.map(lambda leaf: np.array(leaf) if isinstance(leaf, jax.Array) else leaf, tree)
