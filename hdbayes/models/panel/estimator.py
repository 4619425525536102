"""What the panels for a number and for survival share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.options import check_flag, check_integer, check_seed
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.arviz_groups import CASE, has_data
from hdbayes.models.covariates import Covariates
from hdbayes.models.panel import describe
from hdbayes.models.panel.calibration import recalibrated_panel
from hdbayes.models.panel.draws import PanelDraws, draw_panel
from hdbayes.models.panel.engine import PanelEngine, check_size
from hdbayes.models.panel.fits import Fits, PanelRefitter, fit_row_sets
from hdbayes.models.panel.plain import plain_predictor
from hdbayes.models.refitting import Refitter
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.state import Fit, stored
from hdbayes.outcomes import Outcome

_FEWEST_SAMPLES = 5


class ProjectedPanel(SelectingModel):
    """A linear score of a few features, chosen to imitate a model of all of them."""

    citations: ClassVar[tuple[str, ...]] = (describe.PROJECTION,)
    coef_ = stored("learned.coef")

    def __init__(
        self,
        k: int | None = 10,
        *,
        covariates: Any = None,
        include: Any = None,
        candidates: Any = None,
        progress: bool = False,
        random_state: Seed = 0,
    ) -> None:
        self.k = k
        self.covariates = covariates
        self.include = include
        self.candidates = candidates
        self.progress = progress
        self.random_state = random_state

    @property
    def intercept_(self) -> float:
        return describe.intercept(self.fitted)

    @property
    def covariate_coef_(self) -> pd.Series:
        return describe.covariate_coef(self.fitted)

    def _fit(self, data: Dataset) -> Self:
        check_size(data.X)
        (fits,) = self._fit_all(data, [np.ones(len(data.outcome), bool)], [self.k], compare=False)
        self._state = fits.by_size[self.k]
        if len(self.selected_) == 0:
            warn("No feature varies, apart from any covariates, so the panel is empty.")
        elif (constant := ~(self._profile.high > self._profile.low)).any():
            warn(f"{listing(self.selected_names_[constant])} is included, but does not vary.")
        return self

    def _summary(self) -> Summary:
        """Describe the fit, and list the panel and the covariates."""
        tables = {"Panel": self.panel_table(), "Covariates": self.covariate_table()}
        return Summary(
            describe.notes(type(self).__name__, self.fitted),
            {caption: table for caption, table in tables.items() if table is not None},
        )

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return draws from a normal approximation to the posterior, for ArviZ.

        They take the panel as given. With `X` and `y`, the result also has ``log_likelihood``,
        ``posterior_predictive`` and ``observed_data``. On the training samples ``loo`` does not
        repeat the choice of the panel, and so flatters it: `hdbayes.cross_validate` does not.
        """
        draws, groups = draw_panel(self._learned), {}
        if has_data(X, y):
            aligned = self._align(X)
            scores = draws.scores(dense(aligned.source), self._design(aligned))
            groups = self._data_groups(draws, scores, y)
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

    def _design(self, aligned: Aligned) -> NDArray:
        covariates = self.fitted.inputs.covariates
        if covariates is None:
            return np.empty((aligned.shape[0], 0))
        return covariates.design(aligned.side)

    def _score(self, aligned: Aligned) -> NDArray:
        return self._learned.score(aligned.source, self._design(aligned))

    def panel_table(self) -> pd.DataFrame:
        return describe.panel_table(self.fitted, self.selected_names_)

    def covariate_table(self) -> pd.DataFrame | None:
        return describe.covariate_table(self.fitted)

    def formula(self) -> str:
        return describe.formula(self.fitted, self.selected_names_)

    def plain_predictor(self) -> dict[str, Any]:
        return plain_predictor(self._learned)

    def methods(self) -> list[str]:
        return describe.methods(self.fitted)

    def recalibrated(self, inputs: Aligned, outcome: Outcome) -> Fit:
        aligned = self._align(inputs)
        _require_samples(len(outcome), "Recalibrating a panel")
        self._check_outcome(outcome)
        fit, values = self.fitted, dense(aligned.source)
        # The new level makes up for any shift. This one keeps the values from being clipped.
        shift = np.nan_to_num(fit.learned.means - pd.DataFrame(values).mean().to_numpy())
        panel = recalibrated_panel(fit.learned, values + shift, self._design(aligned), outcome)
        shift = shift if fit.inputs.shift is None else shift + fit.inputs.shift
        return fit._replace(inputs=fit.inputs._replace(shift=shift), learned=panel)

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        check_size(data.X)
        distinct = {rows.tobytes(): rows for rows in row_sets}
        data.outcome.check_folds(list(distinct.values()))
        fits = self._fit_all(data, list(distinct.values()), sizes, compare)
        return PanelRefitter.of(clone(self), data.X, dict(zip(distinct, fits, strict=True)))

    def _fit_all(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> list[Fits]:
        for size in sizes:
            if size is not None:
                check_integer("k", size)
        for rows in row_sets:
            _require_samples(int(rows.sum()), "A panel")
            self._check_outcome(data.outcome.take(rows))
        smallest = min((size for size in sizes if size is not None), default=None)
        included = clone(self).set_params(k=smallest)._included(data.X)
        engine = PanelEngine(
            data.X, sizes, included, compare, check_flag("progress", self.progress)
        )
        return fit_row_sets(engine, data, row_sets, check_seed(self.random_state))


def _require_samples(n_samples: int, purpose: str) -> None:
    if n_samples < _FEWEST_SAMPLES:
        raise InputError(
            f"{purpose} needs at least {_FEWEST_SAMPLES} samples to learn from, but it was given "
            f"{counted(n_samples, 'sample')}."
        )
