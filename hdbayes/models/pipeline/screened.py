"""Classifiers that keep the best of a screen, and account for the features that it dropped."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, counted, warn
from hdbayes.core.options import check_flag, check_integer, check_threshold
from hdbayes.core.summary import Summary
from hdbayes.core.types import Matrix, NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.inputs.profile import profile_features
from hdbayes.models.links.softmax import Softmax, as_evidence
from hdbayes.models.pipeline.centroids import shrunken_centroids
from hdbayes.models.pipeline.classifier import SelectingClassifier
from hdbayes.models.pipeline.stages import Choice, KnownScores, Method, as_fit, fit_stages
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import CENTROIDS, UNCORRECTED
from hdbayes.models.state import Fit, stored
from hdbayes.selection.survey import Scorer, Screen, Survey, SurveyPlan, survey_together

# The rival shrinks this many of the screen's leaders, and is skipped for larger panels.
_CENTROID_POOL = 300


@dataclass(frozen=True)
class ScreenedMethod(Method):
    """One pass ranks the features in every set of rows. A family says by which score."""

    model: Any  # the estimator, for its options
    sizes: Sequence[Any]
    surveys: Mapping[bool, Survey]  # by whether the score ignores the covariates
    tallied: Any = None

    @classmethod
    def of(
        cls,
        model: Any,
        columns: Columns,
        trainings: Sequence[Training],
        sizes: Sequence[Any],
        compare: bool,
        tally: Callable[[Matrix], Any] | None = None,
    ) -> Self:
        """Make the pass. It also sums any `tally` over the blocks, for a rival with inner folds."""
        n_features = columns.shape[1] - (0 if columns.hidden is None else len(columns.hidden))
        if model.n_candidates is not None and model.n_candidates < n_features:
            raise InputError(
                f"n_candidates is {model.n_candidates}, but X has {n_features} features. It "
                "must count every feature that the earlier screen looked at, kept or not."
            )
        if model.calibrate and (model.n_candidates or 0) > columns.shape[1]:
            warn(
                "Inner folds cannot repeat a screen that was done elsewhere, so the probabilities "
                "stay somewhat too confident. Fit to all the features if you have them."
            )
        method = cls(model, sizes, {})
        folds = [fold for t in trainings if model.calibrate or tally for fold in t.inner_folds()]
        row_sets = np.unique([training.rows for training in [*trainings, *folds]], axis=0)
        depths = [*map(method.screen_size, sizes), _CENTROID_POOL if compare else 1]
        depth = None if None in depths else max(filter(None, depths))
        plan = SurveyPlan(row_sets, depth, model.threshold, model.progress, trainings[0].included)
        kinds = {training.side is None: training for training in trainings}
        scorers = [method.scorer(training, row_sets) for training in kinds.values()]
        surveys, tallied = survey_together(columns, plan, scorers, tally)
        return cls(model, sizes, dict(zip(kinds, surveys, strict=True)), tallied if tally else None)

    @abstractmethod
    def scorer(self, training: Training, row_sets: NDArray) -> Scorer:
        """The score that ranks features, within each of several (sets, samples) row masks."""

    def screen_size(self, size: int | None) -> int | None:
        """The most features that the screen may keep."""
        return size

    @property
    def survey(self) -> Survey:  # type: ignore[override]
        """All of them hold the same columns."""
        return next(iter(self.surveys.values()))

    def screen(self, training: Training, size: int | None) -> Screen:
        survey, model = self.surveys[training.side is None], self.model
        found = survey.screen(
            training.rows, self.screen_size(size), model.threshold, model.n_candidates
        )
        return found._replace(class_sizes=training.seen.sizes)

    def folds(self, training: Training) -> list[Training]:
        return training.inner_folds() if self.model.calibrate else []

    def held_out_values(self, fold: Training, columns: NDArray | None, rows: NDArray) -> Matrix:
        """A whole batch is put where its mix of classes belongs, as aligning does for each mix."""
        values = self.values(columns, rows)
        if fold.batches is None or not (new := fold.aligned_rows[rows]).any():
            return values
        members = pd.DataFrame(fold.outcome.take(rows).as_columns())
        mixes = members.groupby(fold.batches.names[rows]).transform("mean").to_numpy()
        profile = profile_features(self.values(columns, fold.rows), fold.seen)
        return values + new[:, None] * (mixes @ np.nan_to_num(profile.class_means - profile.mean))

    def calibrate(
        self, training: Training, held_out: NDArray, alternative: int
    ) -> tuple[Softmax, float]:
        link = Softmax.at_face_value(training)
        if not self.model.calibrate:
            return link, 0.0
        log_prior = Softmax.held_out_log_prior(training, self.folds(training))
        evidence = held_out + np.zeros((self.n_forms, 1, 1))
        return link.calibrated(evidence, training.seen.codes, log_prior)

    @property
    def n_forms(self) -> int:
        """Of the evidence."""
        return 1

    def without_features(self, training: Training) -> Softmax:
        return Softmax.at_face_value(training)

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        """The model with no factor and no inner folds; and shrunken centroids."""
        plain = replace(self, model=clone(self.model).set_params(correct=False, calibrate=False))
        rivals = {UNCORRECTED: fit_stages(plain, training, size)}
        if size is None or None in self.sizes or max(self.sizes) > _CENTROID_POOL:
            return rivals
        bare = training._replace(side=None)
        pool = self.surveys[max(self.surveys)].screen(bare.rows, _CENTROID_POOL).kept
        values = dense(self.survey.values(pool, np.ones_like(bare.rows)))
        scores = KnownScores(as_evidence(shrunken_centroids(values, bare.rows, bare.seen, size)))
        choice = Choice(scores, None, bare.design())
        return rivals | {CENTROIDS: as_fit(self, bare, choice, Softmax.at_face_value(bare))}


class ScreenedClassifier(SelectingClassifier):
    """The estimator of a `ScreenedMethod`."""

    _engines: ClassVar[tuple[str, ...]]
    threshold: float | None
    n_candidates: int | None
    correct: bool
    calibrate: bool

    evidence_scale_ = stored("link.mean_scale")

    # What a family supplies.

    @abstractmethod
    def _notes(self) -> list[str]:
        """Sentences for the summary."""

    @abstractmethod
    def _strength(self) -> tuple[str, NDArray]:
        """The name and the draws of the hyperparameter that the correction acts on."""

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The summary's tables besides the panel and the covariates."""
        return {}

    def _n_offered(self) -> int:
        """The number of features that the panel was chosen from."""
        return self.n_features_in_

    # What the families share.

    def _check_options(self) -> None:
        super()._check_options()
        if self.n_candidates is not None:
            check_integer("n_candidates", self.n_candidates)
        if self.threshold is not None:
            check_threshold(self.threshold)
        check_flag("correct", self.correct)
        check_flag("calibrate", self.calibrate)
        Sampling.of(self, self._engines, seeded=False)

    def _summary(self) -> Summary:
        kept = f"{counted(len(self.selected_), 'feature')} kept of {self._n_offered():,}."
        notes = [f"{type(self).__name__}: {kept}", *self._notes(), *self._link.describe()]
        tables = {"Panel": self.panel_table()}
        if (covariates := self.covariate_table()) is not None and len(covariates):
            tables["Covariates"] = covariates
        return Summary([*notes, *self.fitted.diagnostics], tables | self._tables())

    def methods(self) -> list[str]:
        sentences = []
        if self.correct:
            sentences.append("The posterior was conditioned on the others' having been dropped.")
        if self._covariate_names:
            sentences.append(
                "A logistic regression on the covariates set each sample's prior odds."
            )
        if self._option_names("candidates"):
            sentences.append("Only features on a list of candidates were screened.")
        if self.calibrate:
            sentences.append("The evidence was scaled by a factor learned on five inner folds.")
        return sentences
