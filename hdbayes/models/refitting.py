"""Fitting one model to many sets of rows, as cross-validation does."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from hdbayes.core.types import Data, NDArray
from hdbayes.data.inputs.checks import already_checked
from hdbayes.outcomes import Dataset

#: The names of the rivals that a model may have, and what a methods paragraph says of each.
UNCORRECTED, CENTROIDS = "uncorrected", "shrunken centroids"
ALL_FEATURES, COVARIATES_ALONE, PANEL_ALONE = "all features", "covariates alone", "panel alone"
RIVAL_NOTES = {
    ALL_FEATURES: "A model of all the features showed what keeping only a panel costs.",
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
    """Fits a clone of any estimator from the start."""

    model: Any
    data: Dataset

    def fit(self, rows: NDArray, size: int | None) -> Any:
        groups = None if self.data.groups is None else self.data.groups[rows]
        X, y = self.inputs(None, rows), self.data.outcome.take(rows).y
        with already_checked():
            return fit_with_groups(clone(self.model), X, y, groups)

    def rivals(self, rows: NDArray, size: int | None) -> dict[str, Any]:
        return {}

    def inputs(self, fitted: Any, rows: NDArray) -> Data:
        X, chosen = self.data.X, np.flatnonzero(rows)
        return X.iloc[chosen] if isinstance(X, pd.DataFrame) else X[chosen]


def fit_with_groups(model: Any, X: Data, y: Data, groups: Data) -> Any:
    """Fit a model, and hand the samples' groups to every part of it that takes them."""
    if groups is None:
        return model.fit(X, y)
    if get_config()["enable_metadata_routing"] and _asks_for_groups(model, "fit"):
        return model.fit(X, y, groups=groups)
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **dict.fromkeys(_group_keywords(model), groups))


def _asks_for_groups(part: Any, method: str) -> bool:
    return bool(get_routing_for_object(part).consumes(method, ["groups"]))


def _group_keywords(model: Any) -> list[str]:
    """The keywords of ``fit`` that lead to inner folds."""
    if isinstance(model, Pipeline):
        return [f"{name}__{key}" for name, step in model.steps for key in _group_keywords(step)]
    if not hasattr(model, "fit"):  # A step that is skipped.
        return []
    splitter = getattr(model, "cv", None)
    if has_fit_parameter(model, "groups") or (
        hasattr(splitter, "split") and _asks_for_groups(splitter, "split")
    ):
        return ["groups"]
    return _group_keywords(model.model) if getattr(model, "_passes_fit_options", False) else []
