"""What the panels for a number and for survival share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned, Columns, dense
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.arviz_groups import CASE, has_data
from hdbayes.models.inputs.covariates import Covariates
from hdbayes.models.panel import describe
from hdbayes.models.panel.draws import PanelDraws, draw_panel
from hdbayes.models.panel.method import LinearProjection
from hdbayes.models.pipeline.estimator import SelectingModel
from hdbayes.models.pipeline.training import Training
from hdbayes.outcomes import Outcome

_FEWEST_SAMPLES = 5


class ProjectedPanel(SelectingModel):
    """A linear score of a few features, chosen to imitate a model of all of them."""

    citations: ClassVar[tuple[str, ...]] = (describe.PROJECTION,)

    def __init__(
        self,
        k: int | None = 10,
        *,
        reference: Any = None,
        n_screened: int | None = None,
        covariates: Any = None,
        batch: Any = None,
        include: Any = None,
        candidates: Any = None,
        as_is: bool = False,
        progress: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.k = k
        self.reference = reference
        self.n_screened = n_screened
        self.covariates = covariates
        self.batch = batch
        self.include = include
        self.candidates = candidates
        self.as_is = as_is
        self.progress = progress
        self.random_state = random_state

    @property
    def coef_(self) -> NDArray:
        return describe.coef(self.fitted)

    @property
    def intercept_(self) -> float:
        return describe.intercept(self.fitted)

    @property
    def covariate_coef_(self) -> pd.Series:
        return describe.covariate_coef(self.fitted)

    def _fit(self, data: Dataset) -> Self:
        super()._fit(data)
        if (constant := ~(self._profile.high > self._profile.low)).any():
            warn(f"{listing(self.selected_names_[constant])} is included, but does not vary.")
        return self

    def _summary(self) -> Summary:
        """Describe the fit, and list the panel and the covariates."""
        tables = {"Panel": self.panel_table(), "Covariates": self.covariate_table()}
        return Summary(
            describe.notes(type(self).__name__, self.fitted) + describe.program(self),
            {caption: table for caption, table in tables.items() if table is not None},
        )

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return draws from a normal approximation to the posterior, for ArviZ.

        They take the panel as given. With `X` and `y`, the result also has ``log_likelihood``,
        ``posterior_predictive`` and ``observed_data``. The training samples' log likelihood is
        that of the inner folds, which repeat the choice of the panel.
        """
        draws, groups = draw_panel(self._learned, self._link), {}
        if has_data(X, y):
            aligned = self._align(X)
            scores = draws.scores(dense(aligned.source), self._design(aligned))
            groups = self._held_out_groups(self._data_groups(draws, scores, y), X, y)
        covariates = self.fitted.inputs.covariates or Covariates(())
        return inference_data(
            draws.in_own_units(covariates),
            dims={"coef": ["feature"], "covariate_coef": ["covariate"], "y": [CASE]},
            coords={"feature": self.selected_names_, "covariate": covariates.labels},
            **groups,
        )

    # What each outcome supplies.

    @abstractmethod
    def _check_outcome(self, outcome: Any) -> None:
        """Refuse training outcomes from which nothing can be learned."""

    @abstractmethod
    def _data_groups(self, draws: PanelDraws, scores: NDArray, y: Data) -> dict[str, Any]:
        """ArviZ's groups of the data, given (chain, draw, case) scores."""

    # What they share.

    def _location(self, aligned: Aligned) -> NDArray:
        design = self._design(aligned)
        return self._link.location(self._learned.scores(aligned.source, design), design)

    def panel_table(self) -> pd.DataFrame:
        return describe.panel_table(self.fitted, self.selected_names_)

    def covariate_table(self) -> pd.DataFrame | None:
        return describe.covariate_table(self.fitted)

    def formula(self) -> str:
        return describe.formula(self.fitted, self.selected_names_)

    def methods(self) -> list[str]:
        return describe.methods(self.fitted, describe.program(self))

    def _cohort_shift(
        self, values: NDArray, design: NDArray, outcome: Outcome
    ) -> tuple[NDArray, NDArray]:
        """The new level makes up for any shift. This one keeps the values from being clipped."""
        _require_samples(len(outcome), "Recalibrating a panel")
        self._check_outcome(outcome)
        shift = np.nan_to_num(self._learned.means - pd.DataFrame(values).mean().to_numpy())
        return shift, values + shift

    def _method(
        self, columns: Columns, trainings: Sequence[Training], sizes: Sequence[Any], compare: bool
    ) -> LinearProjection:
        for training in trainings:
            _require_samples(len(training.seen), "A panel")
            self._check_outcome(training.seen)
        return LinearProjection.of(self, columns, trainings, sizes, compare)


def _require_samples(n_samples: int, purpose: str) -> None:
    if n_samples < _FEWEST_SAMPLES:
        raise InputError(
            f"{purpose} needs at least {_FEWEST_SAMPLES} samples to learn from, but it was given "
            f"{counted(n_samples, 'sample')}."
        )
