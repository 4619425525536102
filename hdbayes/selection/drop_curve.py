"""A log drop probability as a smooth function of one hyperparameter, or of several."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array
from scipy import ndimage

from hdbayes.core.precision import unseen
from hdbayes.core.types import NDArray

# The six B-splines that overlap one piece, as polynomials with the lowest power first.
_QUINTIC = (1 / 120) * np.array(
    [
        [1, -5, 10, -10, 5, -1],
        [26, -50, 20, 20, -20, 5],
        [66, 0, -60, 0, 30, -10],
        [26, 50, 20, -20, -20, 10],
        [1, 5, 10, 10, 5, -5],
        [0, 0, 0, 0, 0, 1],
    ]
)
_MARGIN = 40  # The knots on each side over which one value's effect on the spline dies away.
_FILTER = ndimage.spline_filter1d(np.eye(2 * _MARGIN + 1)[_MARGIN], order=5, mode="mirror")


class DropCurve(NamedTuple):
    """A spline through the log odds that a feature is dropped, straight beyond its ends.

    Log odds keep both the probability and its complement accurate, even in float32, which a
    factor with millions of dropped features needs. The curve is a pytree of two arrays, so
    compiled code can take it as an argument. Leading axes on both make a batch of curves, which
    broadcasts against the value.

    Attributes
    ----------
    knots : ndarray of shape (n_knots,)
        Evenly spaced values of the hyperparameter.
    coefficients : ndarray of shape (n_knots + 1, 6)
        Each piece's polynomial, lowest power first. Piece 0 lies left of the first knot.
    """

    knots: NDArray
    coefficients: NDArray

    def __call__(self, value: ArrayLike) -> Array:
        """The log probability of a drop, in the precision of `value`."""
        return -jnp.logaddexp(0.0, -self.log_odds(as_float(value), jnp))

    def with_numpy(self, value: NDArray) -> NDArray:
        """The same function without JAX, which would compile for every new shape."""
        return -np.logaddexp(0.0, -self.log_odds(np.asarray(value, float), np))

    def log_odds(self, value: Any, xp: ModuleType) -> Any:
        """The spline itself, by NumPy or ``jax.numpy``."""
        knots, coefficients = (xp.asarray(table, value.dtype) for table in unseen(self))
        *batch, count = knots.shape
        curve = np.indices(batch, sparse=True)
        position = (value - knots[..., 0]) / (knots[..., -1] - knots[..., 0]) * (count - 1)
        left = xp.clip(xp.nan_to_num(xp.floor(position)), -1, count - 1).astype(xp.int32)
        offset = value - knots[*curve, xp.maximum(left, 0)]
        piece = coefficients[*curve, left + 1]
        log_odds = piece[..., -1]
        for power in reversed(range(piece.shape[-1] - 1)):
            log_odds = log_odds * offset + piece[..., power]
        return log_odds

    def __repr__(self) -> str:
        return f"DropCurve(knots of shape {np.shape(self.knots)})"


def as_float(value: ArrayLike) -> Array:
    """A JAX array in its own precision, or in the default one if it holds integers."""
    value = jnp.asarray(value)
    return value.astype(jnp.result_type(value, float))


def curve_through(knots: Any, log_odds: Any, xp: ModuleType = np) -> DropCurve:
    """Interpolate log odds at evenly spaced knots, by a quintic spline."""
    count = len(knots)
    extended = xp.pad(log_odds, (_MARGIN + 2, _MARGIN + 3), mode="reflect", reflect_type="odd")
    weights = xp.convolve(extended, unseen(_FILTER), mode="valid")
    windows = weights[np.arange(count)[:, None] + np.arange(6)]
    step = (knots[-1] - knots[0]) / (count - 1)
    pieces = windows @ unseen(_QUINTIC) / step ** np.arange(6)
    curved = np.ones((count + 1, 6), bool)
    curved[[0, -1], 2:] = False
    return DropCurve(knots, xp.where(curved, xp.vstack([pieces[:1], pieces]), 0.0))


def stack_curves(curves: Sequence[DropCurve], shape: tuple[int, ...]) -> DropCurve:
    """NumPy curves as one batch of the given shape."""
    parts = (np.stack(tables) for tables in zip(*curves, strict=True))
    return DropCurve(*(part.reshape(*shape, *part.shape[1:]) for part in parts))


class DropSurface(NamedTuple):
    """The tensor product of the splines of `DropCurve`, through log odds on a grid.

    Attributes
    ----------
    bases : tuple of DropCurve
        For each axis, a batch of splines: each is 1 at one knot, and 0 at the others.
    table : ndarray
        The log odds of a drop, with an axis for each hyperparameter.
    """

    bases: tuple[DropCurve, ...]
    table: NDArray

    @property
    def knots(self) -> tuple[NDArray, ...]:
        """The values along each axis."""
        return tuple(basis.knots[0] for basis in self.bases)

    def __call__(self, *values: ArrayLike) -> Array:
        """The log probability of a drop. The values broadcast."""
        return self._evaluate([as_float(value) for value in values], jnp)

    def with_numpy(self, *values: NDArray) -> NDArray:
        """The same function without JAX."""
        return self._evaluate([np.asarray(value, float) for value in values], np)

    def __repr__(self) -> str:
        return f"DropSurface(knots of shape {np.shape(self.table)})"

    def _evaluate(self, values: Sequence[Any], xp: ModuleType) -> Any:
        values = xp.broadcast_arrays(*values)
        log_odds = xp.asarray(self.table, values[0].dtype).reshape(-1)
        for basis, value in zip(self.bases, values, strict=True):
            weights = basis.log_odds(value[..., None], xp)[..., None]
            rows = log_odds.reshape(*log_odds.shape[:-1], weights.shape[-2], -1)
            log_odds = xp.sum(weights * rows, axis=-2)
        return -xp.logaddexp(0.0, -log_odds[..., 0])


def surface_through(axes: Sequence[NDArray], log_odds: NDArray) -> DropSurface:
    """Interpolate log odds on the grid of some evenly spaced axes."""
    bases = (
        stack_curves([curve_through(knots, unit) for unit in np.eye(len(knots))], knots.shape)
        for knots in axes
    )
    return DropSurface(tuple(bases), log_odds)
