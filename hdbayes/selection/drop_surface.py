"""A log drop probability as a smooth function of several hyperparameters."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from hdbayes.core.types import NDArray
from hdbayes.selection.drop_curve import DropCurve, as_float, curve_through, stack_curves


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
