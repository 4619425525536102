"""What every estimator promises, and the hooks by which a family keeps those promises."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin

from hdbayes.core.columns import in_memory
from hdbayes.core.errors import ConvergenceWarning, collect_warnings, warn
from hdbayes.core.features import align_features
from hdbayes.core.options import check_level
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.models.covariates import features_of
from hdbayes.models.decision import Decision
from hdbayes.models.predictive import Predictive
from hdbayes.models.refitting import PlainRefitter, Refitter
from hdbayes.models.state import Stateful, stored
from hdbayes.outcomes import Classes, Continuous, Dataset, Outcome


class Traits(NamedTuple):
    """What a model takes as features."""

    selects: bool = False  # reads X by columns, keeps `k` of them, and allows gaps
    categorical: bool = False  # takes columns of text
    sequences: bool = False  # a row is a history of symbols
    log_scale: bool = False  # is misled by raw counts or intensities


class Estimator(Stateful, ABC):
    """A scikit-learn estimator that can describe its posterior.

    ``fit`` sets ``_state`` to a `Fit`, inside `_fitting`. Other layers reach the hooks below
    only through `hdbayes.models.protocol`.
    """

    _outcome: ClassVar[type[Outcome]]
    _traits: ClassVar[Traits] = Traits()
    _references: ClassVar[tuple[str, ...]] = ()

    n_features_in_ = stored("inputs.n_features")
    _learned = stored("learned")

    @property
    def feature_names_in_(self) -> NDArray:
        inputs = self._fitted.inputs
        if inputs.names is None or inputs.selected is not None:
            raise AttributeError(f"This {type(self).__name__} has no feature_names_in_.")
        return inputs.names

    @feature_names_in_.setter
    def feature_names_in_(self, names: NDArray) -> None:
        self._state = self._fitted._replace(inputs=self._fitted.inputs._replace(names=names))

    @abstractmethod
    def summary(self) -> Summary:
        """Describe the fit in words and tables."""

    @abstractmethod
    def to_arviz(self) -> Any:
        """Return posterior draws for ArviZ, with named dimensions."""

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
        """The columns of new data that the model needs, in its own order."""
        return align_features(self, in_memory(features_of(X)))

    def _check_batch(self, X: Data, samples: Any) -> None:
        """Warn where new data are so unlike the training data that predictions may mislead."""

    def _methods(self) -> list[str]:
        """Sentences for a paper, on what this fit really did."""
        return [f"The model was {type(self).__name__}."]

    def _figures(self, rivals: Mapping[str, Any]) -> dict[str, Any]:
        """Captioned figures by file name, which several families share."""
        return {}

    def _refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        """Get ready to fit each size to each set of rows; with `compare`, rivals too."""
        return PlainRefitter(self, data)


class Classifier(ClassifierMixin, Estimator):
    """An estimator of class probabilities."""

    _outcome = Classes
    classes_ = stored("classes")

    @abstractmethod
    def _probabilities(self, aligned: Data) -> NDArray:
        """The (rows, classes) probabilities of data that have been through `_align`."""

    def predict_proba(self, X: Data) -> NDArray:
        """Return each sample's class probabilities, in the order of ``classes_``."""
        return self._probabilities(self._align(X))

    def predict(self, X: Data) -> NDArray:
        """Return each sample's most probable class, or its call if the model carries a rule."""
        probabilities, rule = self.predict_proba(X), self._fitted.decision or Decision()
        adjusted = rule.adjust(probabilities, self._fitted.class_sizes)
        return self.classes_[rule.call(adjusted, may_decline=False)]


class Regressor(RegressorMixin, Estimator):
    """An estimator of a continuous response's predictive distribution, noise included."""

    _outcome = Continuous

    @abstractmethod
    def _laws(self, aligned: Data) -> Iterator[Predictive]:
        """The predictive law of consecutive blocks of rows that have been through `_align`."""

    def _mean(self, aligned: Data) -> NDArray:
        """The laws' means. A family may know a quicker way to them."""
        return np.concatenate([law.mean() for law in self._laws(aligned)])

    def predict(self, X: Data, return_std: bool = False) -> NDArray | tuple[NDArray, NDArray]:
        """Return the predictive mean, and with `return_std` its standard deviation."""
        X = self._align(X)
        if not return_std:
            return self._mean(X)
        means, spreads = zip(*((law.mean(), law.std()) for law in self._laws(X)), strict=True)
        return np.concatenate(means), np.concatenate(spreads)

    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Return central predictive intervals, noise included, as an (n, 2) array."""
        level = check_level(level)
        return np.vstack([law.interval(level) for law in self._laws(self._align(X))])

    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return the log predictive density of each response."""
        X = self._align(X)
        rest, densities = numeric_target(y, X.shape[0]), []
        for law in self._laws(X):
            these, rest = np.split(rest, [law.location.shape[1]])
            densities.append(law.log_density(these))
        return np.concatenate(densities)


class Simulation(NamedTuple):
    """Simulated data, and the values of the parameters that made them."""

    X: Data
    y: NDArray
    truth: dict[str, Any]
