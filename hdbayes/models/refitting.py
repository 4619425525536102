"""Fitting one model to many sets of rows, as cross-validation does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset

#: The names of the rivals that a model may have, and what a methods paragraph says of each.
UNCORRECTED, CENTROIDS, PROGRAM = "uncorrected", "shrunken centroids", "reference program"
ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE = "all features", "covariates alone", "panel alone"
RIVAL_NOTES = {
    ALL_FEATURES: "A model of all the features showed what keeping only a panel costs.",
    PROGRAM: "The reference program itself showed what keeping only a panel costs.",
    COVARIATES_ALONE: "The covariates alone and the panel alone were scored on the same folds.",
    UNCORRECTED: "The uncorrected model makes no allowance for selection of any kind.",
    CENTROIDS: "Shrunken centroids were held to the same number of features.",
}


class Refitter(Protocol):
    """Rows are masks over all samples. It must pickle, since folds may run on a cluster.

    It may also have ``notes``, sentences for the summary of the cross-validation.
    """

    def fit(self, rows: NDArray, size: int | None) -> Any:
        """The model fitted to some rows, with a panel of that size if it selects one."""

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        """The predictors that it is compared with, by name, fitted to the same rows."""

    def inputs(self, fitted: Any, rows: NDArray) -> Data:
        """Some rows of X, as a fitted model or rival takes them."""


@dataclass(frozen=True)
class PlainRefitter:
    """Fits an estimator from the start, to data that are held by rows."""

    learn: Callable[[Dataset], Any]
    data: Dataset

    def fit(self, rows: NDArray, size: int | None) -> Any:
        return self.learn(self.data.take(rows))

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        return {}

    def inputs(self, fitted: Any, rows: NDArray) -> Data:
        return self.data.take(rows).X
