"""What the screened classifiers share: one pass over the data, then a fit to what it kept."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.columns import BadValueError, Columns, as_columns
from hdbayes.core.errors import InputError, counted, warn
from hdbayes.core.features import column_names, find_features, require_width
from hdbayes.core.options import check_flag, check_integer, check_threshold
from hdbayes.core.summary import Summary
from hdbayes.core.targets import encode_classes, encode_groups, require_replicates
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.models.base import Classifier
from hdbayes.models.profile import profile_features
from hdbayes.selection.survey import Scorer, Screen, Survey, survey_columns


class Training(NamedTuple):
    """The samples that one fit may learn from. Every array covers all samples.

    Cross-validation can leave a class with one training sample, or with none.
    """

    classes: NDArray
    y: NDArray  # indices into `classes`
    rows: NDArray  # True for the samples to learn from
    groups: NDArray | None


class ScreenedClassifier(Classifier):
    """A classifier that keeps a few features, and accounts for the ones that it dropped.

    A fit has two stages, so that one pass can serve many fits: `survey_for` ranks the features
    for every set of rows that any of them needs, and `_fit_surveyed` never sees the full data.
    """

    k: int | None
    threshold: float | None
    n_candidates: int | None
    correct: bool
    progress: bool

    selected_: NDArray
    threshold_: float

    def fit(self, X: Data, y: Data, groups: Data = None) -> Self:
        """Screen the features, and fit the model to those that are kept.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, data frame or sparse matrix, or anything that slices by columns: a memory
            map, a Zarr or Dask array, an AnnData, a ``bed_reader.open_bed``. NaN is missing.
        y : array-like of shape (n_samples,)
            Class labels.
        groups : array-like of shape (n_samples,), optional
            Samples that belong together, such as a patient's. Inner folds keep them together.
        """
        columns = as_columns(X)
        training = self._training(y, groups, columns.shape[0])
        return self._fit_surveyed(survey_for([self], columns, [training]), training)

    def predict_proba(self, X: Data) -> NDArray:
        """Return class probabilities, in the order of ``classes_``.

        A data frame is matched by name and needs only the kept features. An array is matched by
        position, at full width. A missing value (NaN) gives no evidence.
        """
        return self._predict_named(self._kept_values(X))

    def summary(self) -> Summary:
        """Describe the screen, and list the kept features with their class means."""
        check_is_fitted(self)
        means = self._profile.class_means
        direction = self._profile.directions(self.classes_)
        panel = pd.DataFrame({"feature": self.selected_names_, "direction": direction})
        for name, class_means in zip(self.classes_, means, strict=True):
            panel[f"mean in {name}"] = class_means
        kept = f"{counted(len(self.selected_), 'feature')} kept of {self.n_features_in_:,}."
        return Summary([f"{type(self).__name__}: {kept}", *self._notes()], {"Panel": panel})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_profile")

    # What a family supplies.

    @abstractmethod
    def _scorer(self, y: NDArray, row_sets: NDArray) -> Scorer:
        """The score that ranks features, within each of several (sets, samples) row masks."""

    @abstractmethod
    def _fit(self, survey: Survey, training: Training) -> None:
        """Learn the model, and set ``selected_`` and ``threshold_``."""

    @abstractmethod
    def _predict_kept(self, values: Matrix) -> NDArray:
        """Class probabilities from the columns ``selected_``, which may be sparse or hold NaN."""

    def _notes(self) -> list[str]:
        """Sentences for the summary."""
        return []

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

    # What a family, and cross-validation, can call.

    def _screen(self, survey: Survey, rows: NDArray) -> Screen:
        """This model's screen of one of its row sets."""
        return survey.screen(rows, self._screen_size(), self.threshold, self.n_candidates)

    def _training(self, y: Data, groups: Data, n_samples: int) -> Training:
        binary = not self.__sklearn_tags__().classifier_tags.multi_class
        classes, codes = encode_classes(y, n_samples, binary=binary)
        require_replicates(classes, codes)
        return Training(classes, codes, np.ones(n_samples, bool), encode_groups(groups, n_samples))

    def _fit_surveyed(self, survey: Survey, training: Training) -> Self:
        self.__dict__.pop("_profile", None)
        self.classes_, self.n_features_in_ = training.classes, survey.n_features
        self._fit(survey, training)
        self.selected_names_ = survey.labels(self.selected_)
        self._match_by_name = survey.names is not None
        values = survey.values(self.selected_, training.rows)
        self._profile = profile_features(values, training.y[training.rows], len(self.classes_))
        self._class_sizes = self._profile.class_sizes
        if len(self.selected_) == 0:
            warn(
                "No feature passed the screen, so the model predicts the class frequencies. "
                "Lower threshold, or check that the features vary."
            )
        return self

    def _predict_named(self, values: Matrix) -> NDArray:
        """`_predict_kept`, with the feature's name in any error."""
        try:
            return self._predict_kept(values)
        except BadValueError as error:
            raise error.named(self.selected_names_) from None

    def _kept_values(self, X: Data) -> Matrix:
        check_is_fitted(self)
        if isinstance(X, pd.DataFrame) and self._match_by_name:  # Other columns may hold text.
            kept = X.iloc[:, self._positions(column_names(X))]
            if kept.shape[1] == 0:
                return np.empty((len(X), 0))
            return as_columns(kept).take(np.arange(kept.shape[1]))
        columns = as_columns(X)
        if columns.names is self.selected_names_:  # Already cut down to the panel.
            return columns.take(np.arange(len(self.selected_)))
        if columns.names is not None and self._match_by_name:
            return columns.take(self._positions(columns.names))
        require_width(self, columns.shape[1])
        return columns.take(self.selected_)

    def _positions(self, names: Any) -> NDArray:
        unmoved = len(names) == self.n_features_in_ and np.array_equal(
            names[self.selected_], self.selected_names_
        )
        return self.selected_ if unmoved else find_features(self.selected_names_, names)


def survey_for(
    models: Sequence[ScreenedClassifier],
    columns: Columns,
    trainings: Sequence[Training],
    least_depth: int = 1,
) -> Survey:
    """Make the one pass that serves each model on each training set.

    The models must share a score and a threshold; they may differ in anything else.
    """
    for model in models:
        model._check_options()
    first = models[0]
    if first.n_candidates is not None and first.n_candidates < columns.shape[1]:
        raise InputError(
            f"n_candidates is {first.n_candidates}, but X has {columns.shape[1]} features. It "
            "must count every feature that the earlier screen looked at, kept or not."
        )
    masks = [rows for model in models for t in trainings for rows in model._row_sets(t)]
    row_sets = np.unique(masks, axis=0)
    sizes = [model._screen_size() for model in models]
    return survey_columns(
        columns,
        trainings[0].y,
        row_sets,
        first._scorer(trainings[0].y, row_sets),
        depth=None if None in sizes else max(least_depth, *filter(None, sizes)),
        threshold=first.threshold,
        progress=first.progress,
    )
