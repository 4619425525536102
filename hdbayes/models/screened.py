"""What the screened classifiers share: one pass over the data, then a fit to what it kept."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.columns import Aligned, BadValueError, Columns, dense
from hdbayes.core.errors import InputError, collect_warnings, counted, warn
from hdbayes.core.options import check_flag, check_integer, check_threshold
from hdbayes.core.summary import Summary
from hdbayes.core.targets import encode_groups, require_replicates
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.base import Classifier
from hdbayes.models.centroids import ShrunkenCentroids
from hdbayes.models.covariates import Covariates
from hdbayes.models.profile import profile_features
from hdbayes.models.refitting import CENTROIDS, UNCORRECTED, Refitter
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.state import Fit, Inputs
from hdbayes.outcomes import Classes
from hdbayes.selection.survey import Scorer, Screen, Survey, SurveyPlan, survey_together

# The baseline shrinks this many of the screen's leaders, and is skipped for larger panels.
_CENTROID_POOL = 300


@dataclass(frozen=True)
class CovariateTable:
    """All samples' covariates. The screen and the fit both need each row set's own coding."""

    table: pd.DataFrame
    _codings: dict[bytes, tuple[Covariates, NDArray]] = field(default_factory=dict)

    def coded(self, rows: NDArray) -> tuple[Covariates, NDArray]:
        """The coding that some rows teach, and the design of all rows under it."""
        if (key := rows.tobytes()) not in self._codings:
            covariates = Covariates.learn(self.table[rows])
            with collect_warnings():  # Predicting says which levels are new.
                self._codings[key] = covariates, covariates.design(self.table)
        return self._codings[key]


class Training(NamedTuple):
    """The samples that one fit may learn from. Every array covers all samples.

    Cross-validation can leave a class with one training sample, or with none.
    """

    outcome: Classes
    rows: NDArray  # True for the samples to learn from
    groups: NDArray | None
    side: CovariateTable | None = None
    included: tuple[int, ...] = ()  # the columns that must be in the panel

    @property
    def seen(self) -> Classes:
        """The classes of the samples to learn from."""
        return self.outcome.take(self.rows)

    def covariates(self) -> Covariates | None:
        """The coding of the covariates, from the samples to learn from."""
        return None if self.side is None else self.side.coded(self.rows)[0]

    def design(self) -> NDArray:
        """All samples' covariates in that coding. Without any, it has no column."""
        return np.empty((len(self.rows), 0)) if self.side is None else self.side.coded(self.rows)[1]


class ScreenedClassifier(Classifier, SelectingModel):
    """A classifier that keeps a few features, and accounts for the ones that it dropped.

    A fit has two stages, so that one pass can serve many fits: `survey_for` ranks the features
    for every set of rows that any of them needs, and `_fit_surveyed` never sees the full data.
    """

    _engines: ClassVar[tuple[str, ...]]
    threshold: float | None
    n_candidates: int | None
    correct: bool
    progress: bool

    def _fit(self, data: Dataset) -> Self:
        training = self._training_with(data.X, data.outcome.y, data.groups)
        return self._fit_surveyed(survey_for([self], data.X, [training]), training)

    def _summary(self) -> Summary:
        """Describe the screen and the posterior, and list the kept features."""
        kept = f"{counted(len(self.selected_), 'feature')} kept of {self._n_offered():,}."
        notes = [f"{type(self).__name__}: {kept}", *self._notes(), *self.fitted.diagnostics]
        return Summary(notes, {"Panel": self.panel_table(), **self._tables()})

    # What a family supplies.

    @abstractmethod
    def _scorer(self, y: NDArray, row_sets: NDArray) -> Scorer:
        """The score that ranks features, within each of several (sets, samples) row masks."""

    @abstractmethod
    def _learn(self, survey: Survey, training: Training) -> tuple[NDArray, Any]:
        """Return the columns of the panel, and the family's record."""

    def _predict_kept(self, values: Matrix) -> NDArray:
        """Class probabilities from the columns ``selected_``, which may be sparse or hold NaN.

        A family that needs covariates too supplies `_probabilities` instead.
        """
        raise NotImplementedError

    @abstractmethod
    def _notes(self) -> list[str]:
        """Sentences for the summary."""

    @abstractmethod
    def _strength(self) -> tuple[str, NDArray]:
        """The name and the draws of the hyperparameter that the correction acts on."""

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The summary's tables besides the panel."""
        return {}

    def _n_offered(self) -> int:
        """The number of features that the panel was chosen from."""
        return self.n_features_in_

    def _scorer_for(self, training: Training, row_sets: NDArray) -> Scorer:
        """The score, for a family that ranks features by more than their classes."""
        return self._scorer(training.outcome.codes, row_sets)

    def _screen_size(self) -> int | None:
        """The most features that the screen may keep."""
        return self.k

    def _row_sets(self, training: Training) -> list[NDArray]:
        """Every set of rows that a fit screens."""
        return [training.rows]

    def _check_options(self) -> None:
        if self.k is not None:
            check_integer("k", self.k)
        if self.n_candidates is not None:
            check_integer("n_candidates", self.n_candidates)
        if self.threshold is not None:
            check_threshold(self.threshold)
        check_flag("correct", self.correct)
        Sampling.of(self, self._engines, seeded=False)

    # What the families share.

    def _screen(self, survey: Survey, training: Training) -> Screen:
        """This model's screen of one of its row sets."""
        found = survey.screen(training.rows, self._screen_size(), self.threshold, self.n_candidates)
        return found._replace(class_sizes=training.seen.sizes)

    def _training(self, y: Data, groups: Data, n_samples: int) -> Training:
        binary = not self.__sklearn_tags__().classifier_tags.multi_class
        outcome = Classes.of(y, n_samples, binary=binary)
        require_replicates(outcome.classes, outcome.codes)
        return Training(outcome, np.ones(n_samples, bool), encode_groups(groups, n_samples))

    def _training_with(self, columns: Columns, y: Data, groups: Data) -> Training:
        """All samples, with their covariates and the features that must be kept."""
        self._check_options()
        side = None if columns.side is None else CovariateTable(columns.side)
        included = tuple(dict.fromkeys(self._included(columns).tolist()))
        return self._training(y, groups, columns.shape[0])._replace(side=side, included=included)

    def _fit_surveyed(self, survey: Survey, training: Training) -> Self:
        with self._fitting():
            (kept, learned), seen = self._learn(survey, training), training.seen
            values = survey.values(kept, training.rows)
            profile = profile_features(values, seen.codes, len(seen.classes))
            names = None if survey.names is None else survey.labels(kept)
            inputs = Inputs(survey.n_features, names, kept, profile, training.covariates())
            self._state = Fit(inputs, learned, seen.classes, seen.sizes)
        if len(kept) == 0:
            guess = "the class frequencies" if training.side is None else "from its covariates"
            warn(
                f"No feature passed the screen, so the model predicts {guess}. "
                "Lower threshold, or check that the features vary."
            )
        return self

    def _probabilities(self, aligned: Aligned) -> NDArray:
        try:
            return self._predict_kept(aligned.source)
        except BadValueError as error:
            raise error.named(self.selected_names_) from None

    def panel_table(self) -> pd.DataFrame:
        direction = self._profile.directions(self.classes_)
        panel = pd.DataFrame({"feature": self.selected_names_, "direction": direction})
        for name, class_means in zip(self.classes_, self._profile.class_means, strict=True):
            panel[f"mean in {name}"] = class_means
        return panel

    def methods(self) -> list[str]:
        conditioned = "The posterior was conditioned on all other features having been dropped."
        return [conditioned] if self.correct else []

    def figures(self, training: Any, rivals: Mapping[str, Any]) -> dict[str, Any]:
        from hdbayes.models.screened_plots import screened_figures

        return screened_figures(self, rivals.get(UNCORRECTED)) | super().figures(training, rivals)

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        everyone, plan = self._plan_folds(data, row_sets, sizes, compare)
        [survey], _ = survey_together(data.X, plan, [self._scorer_for(everyone, plan.row_sets)])
        return SurveyedRefitter(clone(self), everyone, survey, sizes)

    def _plan_folds(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> tuple[Training, SurveyPlan]:
        models = [clone(self).set_params(k=size) for size in sizes]
        # The first size is the smallest, and has least room for included features.
        everyone = models[0]._training_with(data.X, data.outcome.y, data.groups)
        trainings = [everyone._replace(rows=rows) for rows in row_sets]
        return everyone, _plan(models, data.X, trainings, _CENTROID_POOL if compare else 1)


@dataclass(frozen=True)
class SurveyedRefitter:
    """Fits any surveyed set of rows, without the data."""

    model: ScreenedClassifier
    training: Training
    survey: Survey
    sizes: Sequence[Any]

    def fit(self, rows: NDArray, size: int | None, **options: object) -> ScreenedClassifier:
        model = clone(self.model).set_params(k=size, **options)
        return model._fit_surveyed(self.survey, self.training._replace(rows=rows))

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        """The model with no factor and no inner folds; and shrunken centroids."""
        off = dict.fromkeys({"correct", "calibrate"} & self.model.get_params().keys(), False)
        with collect_warnings():  # They would repeat the model's own.
            rivals: dict[str, Any] = {UNCORRECTED: self.fit(rows, size, **off)}
        return rivals | self._centroids(rows, size)

    def _centroids(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        if size is None or None in self.sizes or max(self.sizes) > _CENTROID_POOL:
            return {}
        pool = self.survey.screen(rows, _CENTROID_POOL).kept
        values, outcome = dense(self.survey.values(pool, rows)), self.training.outcome
        return {CENTROIDS: ShrunkenCentroids(pool, values, outcome.take(rows), size)}

    def inputs(self, fitted: Any, rows: NDArray) -> Aligned:
        side = None if self.training.side is None else self.training.side.table[rows]
        return Aligned(self.survey.values(fitted.selected_, rows), side=side)


def survey_for(
    models: Sequence[ScreenedClassifier], columns: Columns, trainings: Sequence[Training]
) -> Survey:
    """Make the one pass that serves each model on each training set.

    The models must share a score and a threshold; they may differ in anything else.
    """
    plan = _plan(models, columns, trainings, 1)
    [survey], _ = survey_together(
        columns, plan, [models[0]._scorer_for(trainings[0], plan.row_sets)]
    )
    return survey


def _plan(
    models: Sequence[ScreenedClassifier],
    columns: Columns,
    trainings: Sequence[Training],
    least_depth: int,
) -> SurveyPlan:
    for model in models:
        model._check_options()
    first, n_features = models[0], columns.shape[1]
    n_features -= 0 if columns.hidden is None else len(columns.hidden)
    if first.n_candidates is not None and first.n_candidates < n_features:
        raise InputError(
            f"n_candidates is {first.n_candidates}, but X has {n_features} features. It "
            "must count every feature that the earlier screen looked at, kept or not."
        )
    masks = [rows for model in models for t in trainings for rows in model._row_sets(t)]
    sizes = [model._screen_size() for model in models]
    depth = None if None in sizes else max(least_depth, *filter(None, sizes))
    return SurveyPlan(
        np.unique(masks, axis=0), depth, first.threshold, first.progress, trainings[0].included
    )
