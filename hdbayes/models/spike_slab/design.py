"""The most informative direction for a new measurement (section 4 of the paper)."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from hdbayes.core.types import NDArray

#: Up to this size, forming the covariance is quicker than Lanczos's iteration.
_DENSE_SIZE = 64


def symmetric_operator(times: Callable[[NDArray], NDArray], size: int) -> LinearOperator:
    """Wrap a function that multiplies a (size, count) matrix by a symmetric one."""

    def matvec(vector: NDArray) -> NDArray:
        return times(vector.reshape(size, 1))

    return LinearOperator((size, size), matvec, matvec, times, np.float64, times)


def widest_direction(covariance: LinearOperator, scale: NDArray) -> NDArray:
    """The unit vector u for which the signal at the row ``scale * u`` is least certain."""
    size, column = len(scale), scale[:, None]
    scaled = symmetric_operator(lambda vectors: column * (covariance @ (column * vectors)), size)
    start = np.random.default_rng(0).standard_normal(size)
    if not np.any(scaled @ start):  # No draw included any group, so all directions are alike.
        direction = start / np.linalg.norm(start)
    elif size <= _DENSE_SIZE:
        direction = np.linalg.eigh(scaled @ np.eye(size)).eigenvectors[:, -1]
    else:
        direction = eigsh(scaled, k=1, which="LA", v0=start, tol=1e-6)[1][:, 0]
    return direction * np.sign(direction[np.abs(direction).argmax()])
