"""What every estimator promises."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray


class Estimator(BaseEstimator, ABC):
    """A scikit-learn estimator that can describe its posterior.

    Whatever ``fit`` stores on the estimator is saved, so it must be plain values, NumPy arrays
    or `hdbayes.core.archive.record` types, and its names are part of the file format.
    """

    @abstractmethod
    def summary(self) -> Summary:
        """Describe the fit in words and tables."""

    @abstractmethod
    def to_arviz(self) -> Any:
        """Return posterior draws for ArviZ, with named dimensions."""

    def _training_ranges(self) -> dict[int, tuple[float, float]]:
        """By position, the extremes of each numeric feature that sways the predictions."""
        return {}


class Classifier(ClassifierMixin, Estimator):
    """An estimator of class probabilities."""

    classes_: NDArray
    _class_sizes: NDArray

    @abstractmethod
    def predict_proba(self, X: Data) -> NDArray:
        """Return each sample's class probabilities, in the order of ``classes_``."""

    def predict(self, X: Data) -> NDArray:
        """Return each sample's most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _class_prior(self) -> NDArray:
        """The class frequencies that the probabilities presume, which other priors replace."""
        return (self._class_sizes + 1) / (self._class_sizes.sum() + len(self._class_sizes))


class Regressor(RegressorMixin, Estimator):
    """An estimator of a continuous response's predictive distribution, noise included."""

    @abstractmethod
    def predict(self, X: Data, return_std: bool = False) -> NDArray | tuple[NDArray, NDArray]:
        """Return the predictive mean, and with `return_std` its standard deviation."""

    @abstractmethod
    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Return central predictive intervals, as an (n, 2) array."""

    @abstractmethod
    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return the log predictive density of each response."""


class Simulation(NamedTuple):
    """Simulated data, and the values of the parameters that made them."""

    X: Data
    y: NDArray
    truth: dict[str, Any]
