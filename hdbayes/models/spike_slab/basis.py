"""The coordinates in which the model is fitted: centred, scaled, and rotated inside groups."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.spike_slab.groups import Grouping, group_members

#: A larger group stays as it is, because its rotation would take more memory than the data.
_LARGEST_ROTATED = 256


@record("spike_slab.basis")
class GroupBasis(NamedTuple):
    """Fitted features are ``((X - centre) / scale) @ rotation``.

    The rotation makes the columns of each group orthogonal. The slab is the same in every
    direction, so this is the same model, but one site a coefficient fits it far better. It also
    copies a feature for each group that holds it. It is stored as the three arrays of a compressed
    sparse row matrix.
    """

    centre: NDArray
    scale: NDArray
    values: NDArray
    columns: NDArray
    row_starts: NDArray

    @property
    def size(self) -> int:
        """The number of fitted features."""
        return int(self.columns.max()) + 1

    @property
    def rotation(self) -> Matrix:
        """The matrix with an orthogonal block for each group."""
        shape = len(self.scale), self.size
        return sparse.csr_array((self.values, self.columns, self.row_starts), shape=shape)

    @property
    def to_original(self) -> Matrix:
        """The matrix that turns fitted coefficients into those of the user's features."""
        return sparse.diags_array(1 / self.scale) @ self.rotation

    def transform(self, X: NDArray) -> NDArray:
        """The user's features in these coordinates."""
        return (X - self.centre) @ self.to_original

    def bounds(self, X: NDArray, reach: float) -> tuple[NDArray, NDArray]:
        """The box that holds the rows of `X`, and all within `reach` scales of the centre."""
        low, high = self.centre - reach * self.scale, self.centre + reach * self.scale
        return np.minimum(low, X.min(axis=0)), np.maximum(high, X.max(axis=0))


def choose_basis(
    X: NDArray, grouping: Grouping, *, centre: bool, standardize: bool | str
) -> GroupBasis:
    """Find the basis for training data."""
    _, groups, features = grouping
    # The mean of equal numbers can miss them by a rounding error, which scaling would blow up.
    middle = np.where(np.ptp(X, axis=0) == 0, X[0], X.mean(axis=0)) * centre
    Z = X - middle
    variance = np.einsum("ij,ij->j", Z, Z) / len(Z)
    if standardize == "group":
        if grouping.overlaps:
            raise InputError("standardize='group' needs groups that do not overlap. Use True.")
        variance[features] = (np.bincount(groups, variance[features]) / np.bincount(groups))[groups]
    scale = np.sqrt(np.where((variance > 0) & bool(standardize), variance, 1.0))
    Z /= scale
    rotation = _rotation(Z, groups, features)
    return GroupBasis(middle, scale, rotation.data, rotation.indices, rotation.indptr)


def _rotation(Z: NDArray, groups: NDArray, features: NDArray) -> Matrix:
    sizes = np.bincount(groups)
    still = np.flatnonzero((sizes[groups] == 1) | (sizes[groups] > _LARGEST_ROTATED))
    entries = [(np.ones(len(still)), still, still)]
    for size in np.unique(sizes[(sizes > 1) & (sizes <= _LARGEST_ROTATED)]):
        members = group_members(groups, np.flatnonzero(sizes == size))
        blocks = Z.T[features[members]]
        vectors = np.linalg.eigh(blocks @ blocks.mT).eigenvectors
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        entries.append((vectors.ravel(), rows.ravel(), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (features[rows], columns)), shape=(Z.shape[1], len(groups)))
