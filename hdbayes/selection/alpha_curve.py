"""Smooth functions of the binary models' alpha: tabulate once, then interpolate anywhere.

The knots cover log alpha from -14 to 30, most densely where the functions bend. Beyond them a
function keeps its last value. Interpolation is local, so that a value which has underflowed
spoils only its neighbours, and it runs in the caller's precision.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy import sparse

from hdbayes.core.precision import unseen
from hdbayes.core.types import Matrix, NDArray, PyTree

LOWEST, HIGHEST = -14.0, 30.0
N_KNOTS = 96

_CENTRE, _SCALE = 5.0, 5.0
_FIRST, _LAST = (float(np.arcsinh((end - _CENTRE) / _SCALE)) for end in (LOWEST, HIGHEST))
_POINTS = 8

#: The values of log alpha at which functions are tabulated.
KNOTS = _CENTRE + _SCALE * np.sinh(np.linspace(_FIRST, _LAST, N_KNOTS))


def stencil(log_alpha: ArrayLike, xp: ModuleType = jnp) -> tuple[PyTree, PyTree]:
    """The knots nearest to each value, and their weights in Lagrange's formula."""
    stretched = xp.arcsinh((xp.clip(log_alpha, LOWEST, HIGHEST) - _CENTRE) / _SCALE)
    position = (stretched - _FIRST) * ((N_KNOTS - 1) / (_LAST - _FIRST))
    first = xp.clip(position.astype(xp.int32) - (_POINTS // 2 - 1), 0, N_KNOTS - _POINTS)
    knots = first[..., None] + xp.arange(_POINTS, dtype=xp.int32)
    distances = position[..., None] - knots.astype(position.dtype)
    own = np.eye(_POINTS, dtype=bool)
    gaps = np.subtract.outer(np.arange(_POINTS), np.arange(_POINTS))
    products = xp.where(own, 1.0, distances[..., None, :]).prod(axis=-1)
    return knots, products / np.where(own, 1, gaps).prod(axis=-1).astype(position.dtype)


def interpolation_matrix(log_alpha: NDArray) -> Matrix:
    """The sparse matrix that takes values at the knots to those at each log alpha."""
    knots, weights = stencil(log_alpha, np)
    rows = np.arange(len(knots) + 1) * _POINTS
    return sparse.csr_array((weights.ravel(), knots.ravel(), rows), (len(knots), N_KNOTS))


def interpolate(values: ArrayLike, log_alpha: ArrayLike) -> Float[Array, "..."]:
    """A function at any log alpha, from its `values` at the knots."""
    knots, weights = stencil(log_alpha)
    near = jnp.asarray(unseen(values)).astype(weights.dtype)[knots]
    # Differences from one knot keep float32's digits, in the value and in its gradient.
    middle = near[..., _POINTS // 2]
    return middle + jnp.sum(weights * (near - middle[..., None]), axis=-1)
