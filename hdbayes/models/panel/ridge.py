"""Ridge regressions, at a cost set by the lesser of the samples and the features."""

import numpy as np
from scipy.linalg import lapack

from hdbayes.core.types import NDArray

#: The noise's variance over the signal's.
RIDGES = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10])
_MOST_SOLVED_WHOLE, _KRYLOV_STEPS = 200, 50


def ridge_path(gram: NDArray, right: NDArray, ridges: NDArray = RIDGES) -> NDArray:
    """Solve ``(gram + ridge I) x = right``, in a column for each ridge.

    Eight factorisations by Cholesky cost less than one eigendecomposition. A large system is first
    reduced to the Krylov space of `right`, which is the same for every ridge.
    """
    if len(right) > _MOST_SOLVED_WHOLE:
        basis = _krylov_basis(gram, right)
        return basis.T @ ridge_path(basis @ gram @ basis.T, basis @ right, ridges)
    solutions = np.zeros((len(right), len(ridges)))
    for column, ridge in enumerate(ridges if len(right) else []):
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += ridge
        _, solutions[:, column], failed = lapack.dposv(shifted.T, right, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("A matrix of inner products is not positive definite.")
    return solutions


def _krylov_basis(gram: NDArray, start: NDArray) -> NDArray:
    """Lanczos's orthonormal rows. The smallest ridges may need more, and are so shrunk further."""
    basis, vector, single = np.zeros((_KRYLOV_STEPS, len(start))), start, gram.astype(np.float32)
    for step in range(_KRYLOV_STEPS):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves too much rounding.
            vector = vector - basis[:step].T @ (basis[:step] @ vector)
        if np.linalg.norm(vector) <= 1e-10 * length:
            return basis[:step]
        basis[step] = vector / np.linalg.norm(vector)
        vector = single @ basis[step].astype(np.float32)
    return basis


def weighted_ridge(X: NDArray, z: NDArray, shares: NDArray, ridges: NDArray = RIDGES) -> NDArray:
    """Coefficients whose prior variances add up to 1, in proportion to `shares`."""
    scales = np.sqrt(shares / (shares.sum() or 1))
    A = X * scales
    if A.shape[1] < len(A):
        return scales[:, None] * ridge_path(A.T @ A, A.T @ z, ridges)
    return scales[:, None] * (A.T @ ridge_path(A @ A.T, z, ridges))
