"""What every estimator promises, and the hooks by which a family keeps those promises."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from importlib import import_module
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, clone

from hdbayes.core.columns import as_columns, in_memory
from hdbayes.core.errors import ConvergenceWarning, InputError, collect_warnings, warn
from hdbayes.core.features import align_features, as_table
from hdbayes.core.options import check_level
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.preparing import Wishes, prepare_table, with_groups
from hdbayes.data.inputs.transforms import TransformRequest
from hdbayes.data.studies.study import Study, features_of
from hdbayes.models.families import family_by_estimator
from hdbayes.models.inputs.annotations import annotate_summary
from hdbayes.models.inputs.covariates import as_names
from hdbayes.models.inputs.domain import Verdict
from hdbayes.models.inputs.fingerprints import of_training
from hdbayes.models.predictive import Predictive
from hdbayes.models.protocol import Traits
from hdbayes.models.refitting import PlainRefitter, Refitter
from hdbayes.models.state import Fit, Stateful, stored, with_state
from hdbayes.outcomes import Classes, Continuous, Outcome


class Estimator(Stateful, ABC):
    """A scikit-learn estimator that can describe its posterior, and meets the `Model` protocol."""

    kind: ClassVar[type[Outcome]]
    traits: ClassVar[Traits] = Traits()
    citations: ClassVar[tuple[str, ...]] = ()
    keeps_samples: ClassVar[bool] = True

    n_features_in_ = stored("inputs.n_features")
    _learned = stored("learned")

    @property
    def feature_names_in_(self) -> NDArray:
        inputs = self.fitted.inputs
        if inputs.names is None or inputs.selected is not None:
            raise AttributeError(f"This {type(self).__name__} has no feature_names_in_.")
        return inputs.names

    def fit(
        self, X: Data, y: Data, groups: Data = None, *, transform: Any = "auto", keep: Any = None
    ) -> Self:
        """Find the study's design, and fit the model to it. `summary` says what was found.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a data frame or a `Study`. A model that keeps a panel also takes a sparse
            matrix, or anything that slices by columns: a memory map, a Zarr or Dask array, an
            AnnData, a ``bed_reader.open_bed``. For such a model NaN is missing, and to predict, a
            data frame needs only the panel and the covariates.
        y : array-like of shape (n_samples,)
            Each sample's outcome.
        groups : array-like of shape (n_samples,) or False, optional
            Samples that belong together, such as a patient's, which inner folds keep together. By
            default they are found from the study's columns, ids and values.
        transform : {"auto", "none", "log2", "log10", "log", "log1p", "log-cpm", "ranks"}
            It is stored, and applied to every new sample. The default, "auto", takes the logarithm
            of raw counts and intensities, for the models that those would mislead. "ranks" suits a
            single sample from another platform.
        keep : list of str or int, optional
            Columns that are candidates even if they look like a follow-up time, a record number, a
            total or a control.
        """
        with self._fitting():
            data = self.prepare(X, y, groups, transform, keep)
            self._fit(data)
            fit, name = self.completed(self._state, data).annotated(X), getattr(y, "name", None)
            self._state = fit._replace(outcome_name=name if isinstance(name, str) else None)
        return self

    def summary(self) -> Summary:
        """Describe the fit in words and tables."""
        own, fit = self._summary(), self.fitted
        notes = list(dict.fromkeys([*own.notes, *fit.describe()]))
        return annotate_summary(Summary(notes, own.tables), fit.inputs.annotations)

    @abstractmethod
    def to_arviz(self) -> Any:
        """Return posterior draws for ArviZ, with named dimensions."""

    # What a family supplies.

    @abstractmethod
    def _fit(self, data: Dataset) -> Self:
        """Set ``_state`` to a `Fit`."""

    @abstractmethod
    def _summary(self) -> Summary:
        """The family's own notes and tables."""

    def methods(self) -> list[str]:
        return [f"The model was {type(self).__name__}."]

    def check_batch(self, inputs: Data, samples: Any) -> Verdict:
        return Verdict.all_ok(np.shape(inputs)[0])

    # What the families share.

    @property
    def fitted(self) -> Fit:
        return self._checked_state

    def with_fit(self, fit: Fit, **options: Any) -> Self:
        return with_state(copy(self).set_params(**options), fit)

    def prepare(self, X: Data, y: Data, groups: Data, transform: Any, keep: Any) -> Dataset:
        table, wishes = as_table(in_memory(features_of(X))), self._wishes(groups, transform, keep)
        if wishes.transform.side_names:
            raise InputError(
                "total_column and reference_features are for models that keep a panel, not for "
                f"{type(self).__name__}."
            )
        outcome = self.kind.of(y, len(table))
        if self.traits.sequences:
            return with_groups(Dataset(table, outcome), False if groups is None else groups, X)
        return prepare_table(X, table, outcome, wishes)

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        return PlainRefitter(self._fit_clone, data)

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        if not self.traits.sequences:  # A text repeats its own windows.
            fit = fit._replace(
                trained_on=of_training(self._training_inputs(fit, data), data.groups)
            )
        fit = fit._replace(keeps_samples=self.keeps_samples)
        return fit.with_inputs(transform=data.transform, design=data.design)

    def read(self, X: Data, whole: Data = None) -> Data:
        return align_features(self, in_memory(features_of(X)))

    def model_inputs(self, inputs: Data) -> Data:
        """What `read` gave, on the scale that the model learned from."""
        if (transform := self.fitted.inputs.transform) is None:
            return inputs
        return in_memory(transform.lazily(as_columns(inputs)))

    def figures(self, training: Study | None, rivals: Mapping[str, Any]) -> dict[str, Any]:
        from hdbayes.core.plotting import Captioned

        families = family_by_estimator()
        known = [families[cls.__name__] for cls in type(self).__mro__ if cls.__name__ in families]
        if training is None or not known or known[0].plots is None:
            return {}
        own = import_module(known[0].plots).report_figures(self, self.read(training), training.y)
        return {f"model-{i}": Captioned(f, text) for i, (text, f) in enumerate(own.items(), 1)}

    def _wishes(self, groups: Data, transform: Any, keep: Any) -> Wishes:
        request = TransformRequest.of(transform)
        if request.name == "auto" and not self.traits.log_scale:
            request = TransformRequest("none")
        return Wishes(groups, request, as_names("keep", keep))

    def _training_inputs(self, fit: Fit, data: Dataset) -> Data:
        return data.X

    def _fit_clone(self, data: Dataset) -> Self:
        with (model := clone(self))._fitting():
            return model._fit(data)

    @contextmanager
    def _fitting(self, *, afresh: bool = True) -> Iterator[None]:
        """Forget the last fit, and store this one's convergence warnings before they are given."""
        if afresh:
            self._forget()
        with collect_warnings(ConvergenceWarning) as raised:
            yield
        self._state = self._state._replace(diagnostics=tuple(dict.fromkeys(map(str, raised))))
        for message in self._state.diagnostics:
            warn(message, ConvergenceWarning)

    def _align(self, X: Data) -> Data:
        """New data as the family takes them."""
        return self.model_inputs(self.read(X))


class Classifier(ClassifierMixin, Estimator):
    """An estimator of class probabilities."""

    kind = Classes
    classes_ = stored("classes")

    @abstractmethod
    def _probabilities(self, aligned: Data) -> NDArray:
        """The (rows, classes) probabilities of data that have been through `_align`."""

    def predict_proba(self, X: Data) -> NDArray:
        """Return each sample's class probabilities, in the order of ``classes_``."""
        return self._probabilities(self._align(X))

    def predict(self, X: Data) -> NDArray:
        """Return each sample's most probable class, or its call if the model carries a rule."""
        probabilities, rule = self.predict_proba(X), self.fitted.rule
        adjusted = rule.adjust(probabilities, self._checked_state.class_sizes)
        return self.classes_[rule.call(adjusted, may_decline=False)]


class Regressor(RegressorMixin, Estimator):
    """An estimator of a continuous response's predictive distribution, noise included."""

    kind = Continuous

    @abstractmethod
    def _laws(self, aligned: Data) -> Iterator[Predictive]:
        """The predictive law of consecutive blocks of rows that have been through `_align`."""

    def _mean(self, aligned: Data) -> NDArray:
        """The laws' means. A family may know a quicker way to them."""
        return np.concatenate([law.mean() for law in self._laws(aligned)])

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        return super().completed(fit, data)._replace(least=_least(data))

    def _fit_clone(self, data: Dataset) -> Self:
        model = super()._fit_clone(data)
        return model.with_fit(model.fitted._replace(least=_least(data)))

    def predict(self, X: Data, return_std: bool = False) -> NDArray | tuple[NDArray, NDArray]:
        """Return the predictive mean, and with `return_std` its standard deviation."""
        X = self._align(X)
        if not return_std:
            return np.maximum(self._mean(X), self.fitted.least)
        means, spreads = zip(*((law.mean(), law.std()) for law in self._laws(X)), strict=True)
        return np.maximum(np.concatenate(means), self.fitted.least), np.concatenate(spreads)

    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Return central predictive intervals, noise included, as an (n, 2) array."""
        level = check_level(level)
        intervals = np.vstack([law.interval(level) for law in self._laws(self._align(X))])
        return np.maximum(intervals, self.fitted.least)

    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return the log predictive density of each response."""
        X = self._align(X)
        rest, densities = numeric_target(y, X.shape[0]), []
        for law in self._laws(X):
            these, rest = np.split(rest, [law.location.shape[1]])
            densities.append(law.log_density(these))
        return np.concatenate(densities)


def _least(data: Dataset) -> float:
    """A response that was never negative is never predicted to be."""
    return 0.0 if data.outcome.y.min() >= 0 else -np.inf


class Simulation(NamedTuple):
    """Simulated data, and the values of the parameters that made them."""

    X: Data
    y: NDArray
    truth: dict[str, Any]
