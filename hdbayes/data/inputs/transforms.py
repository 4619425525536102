"""Transforms that a model stores, to apply them again to every new sample."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from hdbayes.core.archive import record
from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, warn
from hdbayes.core.options import check_choice, check_number
from hdbayes.core.types import Matrix, NDArray

_LOGARITHMS = {"log": np.log, "log2": np.log2, "log10": np.log10}
TRANSFORMS = (*_LOGARITHMS, "log1p", "log-cpm")

# Counts per million need a sample's total, so a new batch must hold most of the features.
_SHARE_FOR_TOTALS = 0.8


@record("transform")
@dataclass(frozen=True)
class Transform:
    """A logarithm, after raising values to a floor or dividing counts by their sample's total.

    No sample's result depends on any other sample of its batch.
    """

    name: str
    floor: float
    n_features: int

    @classmethod
    def learn(cls, name: str, floor: float | None, columns: Columns) -> "Transform":
        """Fix the floor: the user's, or the smallest training value, below which is unknown."""
        check_choice("transform", name, TRANSFORMS)
        if floor is not None:
            if name not in _LOGARITHMS:
                raise InputError(f"A floor applies to log, log2 and log10, not to {name}.")
            return cls(name, check_number("floor", floor, above=0), columns.shape[1])
        smallest = min(least for _, least in columns.map_blocks(_smallest))
        if smallest < 0 or (smallest == 0 and name in _LOGARITHMS):
            remedy = "Raise such values with --floor, or use log1p or log-cpm for counts."
            raise InputError(
                f"Negative values in data, or zeros, have no {name}: the smallest is {smallest:g}. "
                f"They may be on a log scale already.{f' {remedy}' * (name in _LOGARITHMS)}"
            )
        return cls(name, smallest if name in _LOGARITHMS else 0.0, columns.shape[1])

    @property
    def needs_totals(self) -> bool:
        """Whether a value's transform depends on the sample's other features."""
        return self.name == "log-cpm"

    def describe(self) -> str:
        """A sentence for summaries."""
        if self.needs_totals:
            return "Counts are transformed to log2(1 + counts per million)."
        floor = f", with a floor of {self.floor:g}" * (self.name in _LOGARITHMS)
        return f"Values are transformed by {self.name}{floor}."

    def totals(self, columns: Columns) -> NDArray | None:
        """Each sample's total over all features, if this transform needs it."""
        if not self.needs_totals:
            return None
        if columns.shape[1] < _SHARE_FOR_TOTALS * self.n_features:
            raise InputError(
                "The model divides counts by each sample's total, so it needs all "
                f"{self.n_features:,} features, not only the panel; there are {columns.shape[1]:,}."
            )
        totals = np.zeros(columns.shape[0])
        for _, sums in columns.map_blocks(_row_sums):
            totals += sums
        if not (totals > 0).all():
            raise InputError(f"The sample in row {np.argmin(totals > 0)} has no counts at all.")
        return totals

    def lazily(self, columns: Columns) -> Columns:
        """The columns, to be transformed as they are read."""
        return replace(columns, convert=partial(self.apply, totals=self.totals(columns)))

    def apply(self, values: Matrix, totals: NDArray | None = None) -> Matrix:
        """Transform some columns. Sparse counts stay sparse."""
        if self.name in _LOGARITHMS:
            return _LOGARITHMS[self.name](np.maximum(dense(values), self.floor, dtype=np.float64))
        scale = np.ones(values.shape[0]) if totals is None else 1e6 / totals
        unit = 1.0 if totals is None else np.log(2)
        if sparse.issparse(values):
            return sparse.csc_array(values.maximum(0).multiply(scale[:, None])).log1p() / unit
        return np.log1p(np.maximum(values, 0) * scale[:, None]) / unit

    def announce_floor(self, values: NDArray) -> None:
        """Warn if some of a new batch's values are raised before their logarithm is taken."""
        raised = values < self.floor
        if raised.any():
            negative = f", {np.sum(values < 0):,} of them negative," * bool((values < 0).any())
            warn(
                f"{raised.sum():,} of {raised.size:,} values{negative} lie below the training "
                f"floor of {self.floor:g}, and were raised to it before the {self.name} transform."
                + " Are they on a log scale already?"
                * bool(raised.mean() > 0.9)
            )


def _smallest(block: Matrix, start: int) -> float:
    if sparse.issparse(block):
        block = np.append(block.data, [0] * int(block.nnz < np.prod(block.shape)))
    return float(np.nan_to_num(np.fmin.reduce(block, axis=None), nan=np.inf))


def _row_sums(block: Matrix, start: int) -> NDArray:
    return np.asarray(np.nansum(dense(block), axis=1, dtype=np.float64))
