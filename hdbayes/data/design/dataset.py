"""A study made ready for a fit, with the record of what was done to it and why."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import Aligned, Columns
from hdbayes.core.errors import counted, listing
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.batches import Batches, CommonScale
from hdbayes.data.inputs.transforms import Transform
from hdbayes.outcomes import Outcome


@record("design")
class Design(NamedTuple):
    """Each choice that was made before any fold, with its reason. It names no sample."""

    n_groups: int | None = None
    groups_reason: str | None = None
    transform_reason: str | None = None
    set_aside: Mapping[str, str] = {}  # the columns that are no candidates, and why
    n_blanked: int = 0  # slips, which count as missing
    absent: Mapping[str, float] = {}  # the value that a gap stands for, where gaps are evidence
    batch: Any = None  # the column's name, or its position in an array
    batch_reason: str | None = None
    n_batches: int = 0
    rescaled: bool = False  # whether the batches were brought to one scale
    idle_batch: Any = None  # a column that is named like batches, but shows nowhere

    def describe(self, transform: Transform | None) -> list[str]:
        """A sentence for each thing that was done."""
        said = []
        if self.n_groups is not None:
            said.append(
                f"The samples are kept together in {counted(self.n_groups, 'group')}: "
                f"{self.groups_reason}."
            )
        if self.batch is not None:
            said.append(
                f"{self.batch!r} holds {self.n_batches} batches ({self.batch_reason}). "
                + "They are brought to one scale. " * self.rescaled
                + "The baseline knows each batch's mix of outcomes, which the features must beat."
            )
        if self.idle_batch is not None:
            said.append(
                f"{self.idle_batch!r} shows in no feature nor the outcome, and is not used."
            )
        for reason in dict.fromkeys(self.set_aside.values()):
            names = [name for name, why in self.set_aside.items() if why == reason]
            said.append(f"Set aside {listing(names)}: {reason}.")
        if self.n_blanked:
            said.append(f"Read {counted(self.n_blanked, 'impossible value')} as missing.")
        if transform is not None:
            why = f" They {self.transform_reason}." * bool(self.transform_reason)
            said.append(transform.describe() + why)
        if self.absent:
            said.append(
                f"A gap counts as a low value in {listing(self.absent)}, whose absence goes with "
                "the outcome."
            )
        return said


class Dataset(NamedTuple):
    """Features in the form that a model reads, and all else that a fit needs."""

    X: Data
    outcome: Outcome
    groups: NDArray | None = None  # numbered in order of first appearance
    group_names: NDArray | None = None
    design: Design = Design()
    transform: Transform | None = None  # which X has been through
    batches: Batches | None = None
    unscaled: tuple[Columns, CommonScale] | None = None  # X before its batches had one scale
    idle_batches: Batches | None = None

    @property
    def covariates(self) -> Any:
        """The table of covariates that came with X, or None."""
        return self.X.side if isinstance(self.X, Columns) else None

    def take(self, rows: NDArray) -> "Dataset":
        """Some samples, of data that are held by rows."""
        if isinstance(X := self.X, Aligned):
            X = X.of_rows(rows)
        else:
            X = (X.iloc if isinstance(X, pd.DataFrame) else X)[np.flatnonzero(rows)]
        groups, names = (None if g is None else g[rows] for g in (self.groups, self.group_names))
        batches = self.batches and self.batches._replace(names=self.batches.names[rows])
        return self._replace(
            X=X, outcome=self.outcome.take(rows), groups=groups, group_names=names, batches=batches
        )
