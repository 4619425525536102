"""Transforms that a model stores, to apply them again to every new sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdbayes.core.archive import record
from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, listing
from hdbayes.core.options import check_choice, check_number
from hdbayes.core.types import Matrix, NDArray
from hdbayes.data.inputs.ranks import choose_references, normal_scores, reference_values

_LOGARITHMS = {"log": np.log, "log2": np.log2, "log10": np.log10}
TRANSFORMS = (*_LOGARITHMS, "log1p", "log-cpm", "ranks")

# Counts per million need a sample's total, so a new batch must hold most of the features.
SHARE_FOR_TOTALS = 0.8
#: No logarithm of a count is as large.
LARGEST_LOG = 25.0
_COLUMNS_TO_JUDGE = 200


class TransformRequest(NamedTuple):
    """A transform as it was asked for: by its name, or as "auto" or "none"."""

    name: str
    floor: float | None = None
    total_column: Any = None
    references: tuple[Any, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "TransformRequest":
        """Check a request, or a name alone."""
        request = given if isinstance(given, cls) else cls("none" if given is None else given)
        name, floor, total_column, references = request
        check_choice("transform", name, (*TRANSFORMS, "auto", "none"))
        if floor is not None and name not in _LOGARITHMS:
            raise InputError("A floor applies to log, log2 and log10. Add --transform log2.")
        if total_column is not None and (name != "log-cpm" or references):
            raise InputError("total_column goes with log-cpm, and not with reference_features.")
        if references and name not in TRANSFORMS:
            raise InputError(
                "--reference-features needs a transform: log-cpm for counts, or log2 for "
                "intensities."
            )
        return request

    @property
    def side_names(self) -> list[Any]:
        """The columns that it takes out of the features."""
        if self.name == "ranks":
            return []
        return [*self.references] if self.total_column is None else [self.total_column]


@record("transform")
@dataclass(frozen=True)
class Transform:
    """A logarithm, after raising values to a floor or dividing counts by their sample's total.

    Reference features stand in for the total, or their mean logarithm is subtracted. Or else
    ranks among them. No sample's result depends on any other sample of its batch.
    """

    name: str
    floor: float
    n_features: int
    total_column: Any = None
    references: tuple[Any, ...] = ()
    depth: float = 1.0  # for log-cpm: a typical total, over the references' geometric mean
    takes_counts: bool = False  # the training values were whole numbers

    @classmethod
    def learn(cls, request: TransformRequest, columns: Columns) -> "Transform":
        """Fix the transform. The total or the references are among the columns' ``side``."""
        name, floor, total_column, references = request
        if name == "ranks":
            return cls(name, 0.0, columns.shape[1], None, choose_references(columns, references))
        found = cls(name, 0.0, columns.shape[1], total_column, references)
        if found.side_names:
            found._require_normalisers(columns)
        some = dense(columns.take(columns.visible[:_COLUMNS_TO_JUDGE]))
        counts = name not in _LOGARITHMS and bool(np.sum(some % 1 > 0) < np.sum(some > 0) / 2)
        if counts and total_column is not None:  # It may be some other normaliser.
            counts = not (some > _side_values(columns.side, [total_column])).any()
        found = replace(found, floor=found._floor(floor, columns), takes_counts=counts)
        if name != "log-cpm" or not references:
            return found
        ratios = found._sums(columns) / found.normalisers(columns.side, lambda: columns)
        return replace(found, depth=float(np.median(ratios)))

    def _require_normalisers(self, columns: Columns) -> None:
        if (unknown := np.isnan(self.normalisers(columns.side, lambda: columns))).any():
            given = pd.DataFrame(columns.side)[self.side_names].iloc[unknown.argmax()]
            raise InputError(
                f"The sample in row {unknown.argmax()} has {listing(given)} in "
                f"{listing(self.side_names)}. The transform normalises by that, so it must be a "
                "positive number in every sample."
            )

    def _floor(self, floor: float | None, columns: Columns) -> float:
        """The user's, or the power of two under the smallest training value."""
        name = self.name
        if floor is not None:
            return check_number("floor", floor, above=0)
        smallest = min(least for _, least in columns.map_blocks(_smallest))
        if self.references:
            smallest = min(smallest, float(_side_values(columns.side, self.references).min()))
        if smallest < 0 or (smallest == 0 and name in _LOGARITHMS):
            remedy = "Raise such values with --floor, or use log1p or log-cpm for counts."
            raise InputError(
                f"Negative values in data, or zeros, have no {name}: the smallest is {smallest:g}. "
                f"They may be on a log scale already.{f' {remedy}' * (name in _LOGARITHMS)}"
            )
        return float(2 ** np.floor(np.log2(smallest))) if name in _LOGARITHMS else 0.0

    @property
    def side_names(self) -> list[Any]:
        return [*self.references] if self.total_column is None else [self.total_column]

    @property
    def needs_every_feature(self) -> bool:
        """Whether a sample's total is the sum of its features."""
        return self.name == "log-cpm" and not self.side_names

    def describe(self) -> str:
        """A sentence for summaries."""
        named = listing(self.side_names, 12)
        if self.name == "ranks":
            return f"Values are ranked within each sample, among {len(self.references)} features."
        if self.name == "log-cpm":
            source = f"estimated from {named}" if self.references else f"taken from {named}"
            total = f", with each sample's total {source}" * bool(named)
            return f"Values are transformed by log-cpm, or log2(1 + counts per million){total}."
        floor = f", with a floor of {self.floor:g}" * (self.name in _LOGARITHMS)
        relative = f", and taken relative to the mean of {named}" * bool(named)
        return f"Values are transformed by {self.name}{floor}{relative}."

    def normalisers(self, side: Any, whole: Callable[[], Columns]) -> Any:
        """Each sample's total, or its references' mean logarithm; None if neither is needed.

        It is NaN for a sample that has none. For ranks, it is the references' values.
        """
        if not self.side_names:
            return self._sums(whole()) if self.needs_every_feature else None
        values = _side_values(side, self.side_names)
        if self.name == "ranks":
            return values
        if self.name != "log-cpm":
            return self.apply(values).mean(axis=1)
        values[(values < 0).any(axis=1) | (values.sum(axis=1) == 0)] = np.nan
        if self.total_column is not None:
            return values[:, 0]
        return self.depth * np.exp(np.log(values + 0.5).mean(axis=1))

    def _sums(self, columns: Columns) -> NDArray:
        if columns.shape[1] < SHARE_FOR_TOTALS * self.n_features:
            raise InputError(
                "The model divides counts by each sample's total, so it needs all "
                f"{self.n_features:,} features, not only the panel; there are "
                f"{columns.shape[1]:,}. To need only a few, fit with --total-column or "
                "--reference-features."
            )
        totals = np.zeros(columns.shape[0])
        for _, sums in columns.map_blocks(_row_sums):
            totals += sums
        return np.where(totals > 0, totals, np.nan)  # A sample with no counts has no values.

    def lazily(self, columns: Columns) -> Columns:
        """The columns, to be transformed as they are read."""
        if self.name == "ranks":
            normalisers = reference_values(columns, self.references)
        else:
            normalisers = self.normalisers(columns.side, lambda: columns)
        return columns.converted(partial(self.apply, normalisers=normalisers))

    def impossible(self, given: NDArray, totals: NDArray | None) -> NDArray | None:
        """Counts that are negative or above their total, and all those of a logged sample."""
        if self.name in (*_LOGARITHMS, "ranks"):
            return None
        wrong = given < 0
        if self.takes_counts:
            if self.name == "log-cpm" and totals is not None:
                wrong |= given > totals[:, None]
            small = np.flatnonzero(~(given > LARGEST_LOG).any(axis=1))
            some = given[small]
            wrong[small[(some % 1 > 0).sum(axis=1) > (abs(some) > 0).sum(axis=1) / 2]] = True
        return wrong & ~np.isnan(given)

    def apply(self, values: Matrix, normalisers: NDArray | None = None) -> Matrix:
        """Transform some columns. Sparse counts stay sparse."""
        if normalisers is not None and self.name == "ranks":
            return normal_scores(dense(values), normalisers)
        if normalisers is not None and self.name != "log-cpm":
            return dense(self.apply(values)) - normalisers[:, None]
        if self.name in _LOGARITHMS:
            return _LOGARITHMS[self.name](np.maximum(dense(values), self.floor, dtype=np.float64))
        scale = np.ones(values.shape[0]) if normalisers is None else 1e6 / normalisers
        unit = 1.0 if normalisers is None else np.log(2)
        if sparse.issparse(values):
            return sparse.csc_array(values.maximum(0).multiply(scale[:, None])).log1p() / unit
        return np.log1p(np.maximum(values, 0) * scale[:, None]) / unit


def _side_values(side: Any, names: Sequence[Any]) -> NDArray:
    values = (
        side[list(names)].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    )
    return np.where(np.isfinite(values), values, np.nan)


def _smallest(block: Matrix, start: int) -> float:
    if sparse.issparse(block):
        block = np.append(block.data, [0] * int(block.nnz < np.prod(block.shape)))
    return float(np.nan_to_num(np.fmin.reduce(block, axis=None), nan=np.inf))


def _row_sums(block: Matrix, start: int) -> NDArray:
    return np.asarray(np.fmax(dense(block), 0).sum(axis=1, dtype=np.float64))
