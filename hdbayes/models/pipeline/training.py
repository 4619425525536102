"""The samples that one fit may learn from, and its inner folds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.folds import assign_folds
from hdbayes.core.types import NDArray
from hdbayes.data.design.batches import FEWEST_BATCHES, Batches, varies_within
from hdbayes.models.inputs.covariates import Covariates


@dataclass(frozen=True)
class CovariateTable:
    """All samples' covariates. The passes and the fit both need each row set's own coding."""

    table: pd.DataFrame
    _codings: dict[bytes, tuple[Covariates, NDArray]] = field(default_factory=dict)

    def coded(self, rows: NDArray) -> tuple[Covariates, NDArray]:
        """The coding that some rows teach, and the design of all rows under it."""
        if (key := rows.tobytes()) not in self._codings:
            covariates = Covariates.learn(self.table[rows])
            self._codings[key] = covariates, covariates.design(self.table)
        return self._codings[key]


class Training(NamedTuple):
    """Every array covers all samples. Cross-validation can leave a class with one, or with none."""

    outcome: Any
    rows: NDArray  # True for the samples to learn from
    groups: NDArray | None = None
    side: CovariateTable | None = None
    included: tuple[int, ...] = ()  # the columns that must be in the panel
    batches: Batches | None = None

    @property
    def seen(self) -> Any:
        """The outcomes of the samples to learn from."""
        return self.outcome.take(self.rows)

    @property
    def key(self) -> tuple[bytes, bool]:
        """What tells it from the other trainings of one study."""
        return self.rows.tobytes(), self.side is None

    @property
    def is_one_group(self) -> bool:
        return self.groups is not None and np.ptp(self.groups[self.rows]) == 0

    @property
    def aligned_rows(self) -> NDArray:
        """The samples of batches that these rows lack, and that are centred on their own mean."""
        if self.batches is None or not self.batches.rescaled:
            return np.zeros_like(self.rows)
        return ~np.isin(codes := self.batches.codes, codes[self.rows])

    def covariates(self) -> Covariates | None:
        """The coding of the covariates, from the samples to learn from."""
        return None if self.side is None else self.side.coded(self.rows)[0]

    def design(self) -> NDArray:
        """All samples' covariates in that coding. Without any, it has no column."""
        return np.empty((len(self.rows), 0)) if self.side is None else self.side.coded(self.rows)[1]

    def inner_folds(self) -> list["Training"]:
        """These rows without each inner fold, where what is left can be learned from."""
        members = np.flatnonzero(self.rows)
        groups = None if self.groups is None or self.is_one_group else self.groups[members]
        if self.batches is not None:
            batches = pd.factorize(self.batches.names[members])[0]
            # Held-out batches teach the scale that a new one needs. A group still stays whole.
            if groups is not None:
                batches = pd.Series(batches).groupby(groups).transform("first").to_numpy()
            fewest = FEWEST_BATCHES if self.batches.is_covariate else 2
            if varies_within(batches, self.seen).sum() >= fewest:
                groups = batches
        folds, found = assign_folds(self.seen.strata, groups=groups), []
        for fold in np.unique(folds):
            rows = self.rows.copy()
            rows[members[folds == fold]] = False
            found.append(self._replace(rows=rows))
        return [fold for fold in found if fold.seen.can_be_learned]
