"""Fits of a panel, and of its rivals, to any of the sets of rows that were surveyed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned
from hdbayes.core.errors import ConvergenceWarning, collect_warnings, warn
from hdbayes.core.types import NDArray
from hdbayes.models.pipeline.stages import Method, fit_stages, without_features
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import COVARIATES_ALONE, PANEL_ALONE


@dataclass(frozen=True)
class PanelRefitter:
    """It needs the data no more."""

    model: Any
    method: Method
    everyone: Training

    @property
    def notes(self) -> tuple[str, ...]:
        return self.method.notes

    def fit(self, rows: NDArray, size: int | None) -> Any:
        with collect_warnings(ConvergenceWarning) as raised:
            fit = fit_stages(self.method, self.everyone._replace(rows=rows), size)
        for message in (diagnostics := tuple(dict.fromkeys(map(str, raised)))):
            warn(message, ConvergenceWarning)
        return self.model.with_fit(fit._replace(diagnostics=diagnostics), k=size)

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        training, fits = self.everyone._replace(rows=rows), {}
        with collect_warnings():  # They would repeat the model's own.
            if self.model._covariate_names:
                fits[COVARIATES_ALONE] = without_features(self.method, training)
                fits[PANEL_ALONE] = fit_stages(self.method, training._replace(side=None), size)
            fits |= self.method.rivals(training, size)
        return {name: self.model.with_fit(fit, k=size) for name, fit in fits.items()}

    def inputs(self, fitted: Any, rows: NDArray) -> Aligned:
        side, batches = self.everyone.side, self.everyone.batches
        return Aligned(
            self.method.values(fitted.selected_, rows),
            side=None if side is None else side.table[rows].reset_index(drop=True),
            batches=None if batches is None else batches.names[rows],
        )

    def by_batch_alone(self, train: NDArray, test: NDArray) -> tuple[Any, Aligned]:
        """A fit without features, and test rows that tell it their batch and no other covariate."""
        fit = without_features(self.method, self.everyone._replace(rows=train))
        inputs = self.inputs(fitted := self.model.with_fit(fit), test)
        gaps = pd.DataFrame(np.nan, range(test.sum()), fit.inputs.covariate_keys)
        return fitted, replace(inputs, side=gaps)
