"""A log drop probability as a smooth function of one hyperparameter."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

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
_MARGIN = 40  # Knots added at each end, over which the filter's own boundary rule dies away.


class DropCurve(NamedTuple):
    """A spline through the log odds that a feature is dropped, straight beyond its ends.

    Log odds keep both the probability and its complement accurate, even in float32, which a
    factor with millions of dropped features needs. The curve is a pytree of two arrays, so
    compiled code can take it as an argument.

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
        value = jnp.asarray(value)
        value = value.astype(jnp.result_type(value, float))
        return self._evaluate(value, jnp)

    def with_numpy(self, value: NDArray) -> NDArray:
        """The same function without JAX, which would compile for every new shape."""
        return self._evaluate(np.asarray(value, float), np)

    def _evaluate(self, value: Any, xp: ModuleType) -> Any:
        knots, coefficients = (xp.asarray(table, value.dtype) for table in self)
        last = len(knots) - 1
        position = (value - knots[0]) / (knots[-1] - knots[0]) * last
        left = xp.clip(xp.nan_to_num(xp.floor(position)), -1, last).astype(xp.int32)
        offset, piece = value - knots[xp.maximum(left, 0)], coefficients[left + 1]
        log_odds = piece[..., -1]
        for power in reversed(range(piece.shape[-1] - 1)):
            log_odds = log_odds * offset + piece[..., power]
        return -xp.logaddexp(0.0, -log_odds)


def curve_through(knots: NDArray, log_odds: NDArray) -> DropCurve:
    """Interpolate log odds at evenly spaced knots, by a quintic spline."""
    extended = np.pad(log_odds, _MARGIN, mode="reflect", reflect_type="odd")
    weights = ndimage.spline_filter1d(extended, order=5)[_MARGIN - 2 : 3 - _MARGIN]
    pieces = sliding_window_view(weights, 6) @ _QUINTIC / (knots[1] - knots[0]) ** np.arange(6)
    coefficients = np.vstack([pieces[:1], pieces])
    coefficients[[0, -1], 2:] = 0.0
    return DropCurve(knots, coefficients)
