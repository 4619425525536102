"""A regression problem: as the user gave it, and in the form that the engines take."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError
from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray, PyTree


class SlabProblem(NamedTuple):
    """Rows with the likelihood of the data: no more of them than columns, then padded.

    Padding is zeros, and each padded column is a group of its own. Zeros say nothing about any
    coefficient, so the engines need no masks. There are as many group slots as columns.

    Attributes
    ----------
    rest : float
        The sum of squares of the response that lies outside these rows.
    n_samples : float
        The number of independent measurements: one fewer than the samples, if they were centred.
    """

    X: Float[Array, "rows columns"]
    y: Float[Array, " rows"]
    groups: Int[Array, " columns"]
    rest: Float[Array, ""]
    n_samples: Float[Array, ""]
    n_groups: Int[Array, ""]

    @property
    def response_variance(self) -> Float[Array, ""]:
        """The variance that noise and signal share between them."""
        return (self.y @ self.y + self.rest) / self.n_samples


@record("spike_slab.hyperparameters")
class Hyperparameters(NamedTuple):
    """The two variances, and each group's prior probability of inclusion.

    Where it holds a user's options, None stands for a value to be learned.
    """

    noise_variance: PyTree
    slab_variance: PyTree
    inclusion: PyTree

    def filled_from(self, other: "Hyperparameters") -> "Hyperparameters":
        """Replace each None by the value in `other`."""
        return Hyperparameters(*(b if a is None else a for a, b in zip(self, other, strict=True)))

    def padded(self, slots: int) -> "Hyperparameters":
        """Give every group slot a prior. The padding repeats the real ones, and does nothing."""
        noise, slab, inclusion = (np.asarray(value, np.float64) for value in self)
        return Hyperparameters(noise, slab, np.resize(inclusion, slots))


@record("spike_slab.training")
class Measurements(NamedTuple):
    """The user's data and assumptions, kept so that measurements can be added to them."""

    X: NDArray
    y: NDArray
    centred: bool
    fixed: Hyperparameters
    together: NDArray | None = None  # the samples' groups, which refits keep whole

    @property
    def intercept_share(self) -> float:
        """The variance of the response's level at the centre, as a share of the noise's."""
        return self.centred / len(self.y)

    def require_information(self) -> None:
        """Refuse data that are too few or too flat for what is to be learned from them."""
        if self.centred and len(self.y) == 1:
            raise InputError(
                "The intercept takes up 1 sample, and there is no other. Give more samples, or "
                "set fit_intercept=False."
            )
        if all(value is not None for value in self.fixed):
            return
        for name, values in [("y", self.y), ("Every feature", self.X)]:
            if np.all(values == (values[0] if self.centred else 0)):
                raise InputError(
                    f"{name} is constant, so hyperparameters cannot be learned. Check the data, "
                    "or give noise_variance, slab_variance and inclusion."
                )


def build_problem(X: NDArray, y: NDArray, groups: NDArray, *, centred: bool = False) -> SlabProblem:
    """Compress and pad the data. `groups` numbers each column's group from 0."""
    n_samples, n_features = X.shape
    rest = 0.0
    if n_samples > n_features:
        triangle = np.asarray(np.linalg.qr(np.column_stack([X, y]), mode="r"))
        X, y, rest = triangle[:-1, :-1], triangle[:-1, -1], triangle[-1, -1] ** 2
    rows = bucket(len(y), 16, 2 if len(y) <= 64 else 8)
    columns = bucket(n_features, 32, 1 if n_features <= 512 else 8)
    slots = np.concatenate([groups, np.arange(n_features, columns)]).astype(np.int32)
    fields: list[PyTree] = [pad(X, rows, columns), pad(y, rows), slots]
    fields += [np.float64(rest), np.float64(n_samples - centred), np.int32(groups.max() + 1)]
    return SlabProblem(*fields)
