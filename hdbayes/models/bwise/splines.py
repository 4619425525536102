"""Natural cubic splines on equal knots in [0, 1], zero at both ends (thesis, section 1.1)."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from hdbayes.core.types import NDArray

_MODES = 3


class Spline:
    """The basis whose coefficients are a spline's values at its interior knots.

    Attributes
    ----------
    roughness : ndarray
        The matrix R for which g'Rg is the integral of the squared second derivative (1.5).
    modes, mode_roughness : ndarray
        The coefficients, a column each, of the three smoothest orthonormal splines, and their
        roughness. Tensor blocks are built from them.
    """

    def __init__(self, n_knots: int) -> None:
        knots = np.linspace(0, 1, n_knots)
        self._cubic = CubicSpline(knots, np.eye(n_knots)[:, 1:-1], bc_type="natural")
        # Four Gauss points in each interval integrate a product of two cubics exactly.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        points = (knots[:-1, None] + knots[1] * (nodes + 1) / 2).ravel()
        weights = np.tile(weights * knots[1] / 2, n_knots - 1)
        values, curvature = self._cubic(points), self._cubic(points, 2)
        self.roughness: NDArray = (curvature.T * weights) @ curvature
        roughness, modes = eigh(self.roughness, (values.T * weights) @ values)
        self.mode_roughness: NDArray = roughness[:_MODES]
        # LAPACK may return either sign, and saved coefficients depend on it.
        self.modes: NDArray = (modes * np.sign(modes[0]))[:, :_MODES]

    def __call__(self, x: NDArray) -> NDArray:
        """The basis at `x`, a row a point. It is linear beyond the end knots."""
        inside = np.clip(x, 0, 1)
        basis = self._cubic(inside)
        outside = np.flatnonzero(x != inside)
        basis[outside] += (x - inside)[outside, None] * self._cubic(inside[outside], 1)
        return basis


@cache
def spline(n_knots: int) -> Spline:
    """The shared `Spline` with this many knots."""
    return Spline(n_knots)
