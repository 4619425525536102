"""What cross-validation scores beside the model, all from the one pass over the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from hdbayes.core.errors import collect_warnings
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.gaussian import all_features
from hdbayes.models.gaussian.all_features import AllFeatures
from hdbayes.models.gaussian.learning import inner_folds, log_prior_of
from hdbayes.models.refitting import ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE
from hdbayes.models.screened import ScreenedClassifier, SurveyedRefitter, Training
from hdbayes.selection.survey import survey_together


class _CovariatesAlone(NamedTuple):
    """Predicts surveyed samples, given as a mask."""

    training: Training

    @property
    def classes_(self) -> NDArray:
        return self.training.outcome.classes

    def predict_proba(self, rows: NDArray) -> NDArray:
        return np.exp(log_prior_of(self.training)[:, rows]).T


@dataclass(frozen=True)
class _ComparingRefitter(SurveyedRefitter):
    """Adds the model of all features; and with covariates, the covariates and the panel alone."""

    products: NDArray | None
    unadjusted: SurveyedRefitter | None

    @property
    def notes(self) -> tuple[str, ...]:
        """What cross-validation should say of a rival that it lacks."""
        skipped = (
            "No model of all the features was scored beside the panel: with "
            f"{len(self.training.rows):,} samples and {self.survey.n_features:,} features it would "
            "take longer than the rest."
        )
        return (skipped,) if self.products is None else ()

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        training, rivals = self.training._replace(rows=rows), {}
        if self.unadjusted is not None:
            with collect_warnings():  # They would repeat the model's own.
                alone = self.unadjusted.fit(rows, size)
            rivals = {COVARIATES_ALONE: _CovariatesAlone(training), PANEL_ALONE: alone}
        if self.products is not None:
            rivals[ALL_FEATURES] = AllFeatures(training, self.survey, self.products)
        return rivals | super().rivals(rows, size)

    def _centroids(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        if self.unadjusted is not None:
            return self.unadjusted._centroids(rows, size)
        return super()._centroids(rows, size)

    def inputs(self, fitted: Any, rows: NDArray) -> Data:
        by_mask = isinstance(fitted, AllFeatures | _CovariatesAlone)
        return rows if by_mask else super().inputs(fitted, rows)


def comparing_refitter(
    model: ScreenedClassifier, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any]
) -> SurveyedRefitter:
    """Survey the data for the model and for its rivals."""
    everyone, plan = model._plan_folds(data, row_sets, sizes, compare=True)
    n_samples, n_features = data.X.shape
    affordable = n_samples <= all_features.MOST_SAMPLES
    affordable &= n_samples * n_features <= all_features.MOST_VALUES
    if affordable:  # It has inner folds, even if the model has none.
        inner = [f.rows for rows in row_sets for f in inner_folds(everyone._replace(rows=rows))]
        plan = plan._replace(row_sets=np.unique([*plan.row_sets, *inner], axis=0))
    trainings = [everyone, *([] if everyone.side is None else [everyone._replace(side=None)])]
    scorers = [model._scorer_for(training, plan.row_sets) for training in trainings]
    tally = all_features.inner_products if affordable else None
    surveys, products = survey_together(data.X, plan, scorers, tally)
    own = SurveyedRefitter(clone(model), everyone, surveys[0], sizes)
    unadjusted = None
    if everyone.side is not None:
        plain = clone(model).set_params(covariates=None)
        unadjusted = replace(own, model=plain, training=trainings[1], survey=surveys[1])
    return _ComparingRefitter(
        **vars(own), products=products if affordable else None, unadjusted=unadjusted
    )
