"""All that the layers above may ask of a model. They know no family."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from hdbayes.core.columns import Aligned, in_memory
from hdbayes.core.errors import InputError
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.preparing import with_groups
from hdbayes.data.studies.study import Study, features_of
from hdbayes.models.inputs.domain import Verdict
from hdbayes.models.refitting import PlainRefitter, Refitter
from hdbayes.models.state import Fit, Inputs
from hdbayes.outcomes import Classes, Continuous, Outcome


class Traits(NamedTuple):
    """What a model takes as features."""

    selects: bool = False  # is a `PanelModel`: reads X by columns, keeps `k`, and allows gaps
    categorical: bool = False  # takes columns of text
    sequences: bool = False  # a row is a history of symbols
    log_scale: bool = False  # is misled by raw counts or intensities


class Model(Protocol):
    """Our estimators meet this, and `as_model` adapts another library's."""

    @property
    def kind(self) -> type[Outcome]:
        """The kind of thing that it predicts."""

    @property
    def traits(self) -> Traits:
        """What it takes as features."""

    @property
    def citations(self) -> tuple[str, ...]:
        """The sources that `methods` cites."""

    @property
    def fitted(self) -> Fit:
        """All that the fit learned."""

    def with_fit(self, fit: Fit, **options: Any) -> Any:
        """A copy of the user's estimator, with that fit and those options."""

    def prepare(self, X: Data, y: Data, groups: Data, transform: Any, keep: Any) -> Dataset:
        """Training data, after all that is settled once for every fold."""

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        """Get ready to fit each size to each set of rows; with `compare`, rivals too."""

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        """A fit to all of some prepared data, made ready for data as they were given."""

    def read(self, X: Data, whole: Data = None) -> Data:
        """What it needs of new data, in a form that it predicts from.

        If X was cut down to the needed columns, `whole` has them all, for the totals.
        """

    def model_inputs(self, inputs: Data) -> Data:
        """What `read` gave, on the scale that the model learned from."""

    def check_batch(self, inputs: Data, samples: Any) -> Verdict:
        """The status of each sample that `read` gave, and whether the model can speak for it."""

    def summary(self) -> Summary:
        """The fit in words and tables."""

    def methods(self) -> list[str]:
        """Sentences for a paper, on what this fit really did."""

    def figures(self, training: Study | None, rivals: Mapping[str, Any]) -> dict[str, Any]:
        """Captioned figures by file name. Some need the training study."""


class PanelModel(Model, Protocol):
    """What a model that selects offers besides."""

    def feature_labels(self) -> list[str]:
        """The panel's names with their symbols, for plots and sentences."""

    def panel_table(self) -> pd.DataFrame:
        """A row for each feature of the panel, which starts with its name and its direction."""

    def covariate_table(self) -> pd.DataFrame | None:
        """A row for each column of the covariates' design, with its effect and an interval."""

    def formula(self) -> str | None:
        """The prediction as a formula in the features' own units, if it is linear."""

    def plain_predictor(self) -> dict[str, Any] | None:
        """The predictor as plain numbers, if the model can be exported."""

    def covariates_alone(self) -> Any:
        """The model that it would be without its panel, if it has covariates."""

    def known_batches(self, inputs: Aligned) -> NDArray:
        """The position of each sample's batch among those that it knows, or -1."""

    def aligned(self, inputs: Aligned) -> Fit:
        """The fit, for a new cohort whose outcomes are unknown."""

    def recalibrated(self, inputs: Aligned, outcome: Outcome) -> Fit:
        """The fit, with its levels and scale learned again on a few samples of a new cohort."""


def as_model(estimator: Any) -> Model:
    """One of our estimators as it is, or another library's inside an adapter."""
    return estimator if hasattr(type(estimator), "with_fit") else _Foreign(estimator)


def as_panel(estimator: Any) -> PanelModel | None:
    """The estimator, if it keeps a panel."""
    return estimator if as_model(estimator).traits.selects else None


@dataclass(frozen=True)
class _Foreign:
    """Another library's estimator. Its samples are grouped, and its columns are left alone."""

    estimator: Any
    traits, citations = Traits(), ()

    @property
    def kind(self) -> type[Outcome]:
        return Classes if is_classifier(self.estimator) else Continuous

    @property
    def fitted(self) -> Fit:
        return Fit(Inputs(0, None), self.estimator, getattr(self.estimator, "classes_", None))

    def with_fit(self, fit: Fit, **options: Any) -> Any:
        return fit.learned

    def prepare(self, X: Data, y: Data, groups: Data, transform: Any, keep: Any) -> Dataset:
        if transform not in ("auto", "none", None):
            raise InputError("Another library's estimator takes its transform from a Pipeline.")
        table = self.read(X)
        return with_groups(Dataset(table, self.kind.of(y, table.shape[0])), groups, X)

    def refitter(
        self, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
    ) -> Refitter:
        return PlainRefitter(self._fit, data)

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        return fit

    def read(self, X: Data, whole: Data = None) -> Data:
        if sparse.issparse(X := in_memory(features_of(X))):
            return sparse.csr_array(X)
        return X if isinstance(X, pd.DataFrame) else np.asarray(X)

    def model_inputs(self, inputs: Data) -> Data:
        return inputs

    def check_batch(self, inputs: Data, samples: Any) -> Verdict:
        return Verdict.all_ok(inputs.shape[0])

    def summary(self) -> Summary:
        return Summary(self.methods(), {})

    def methods(self) -> list[str]:
        return [] if self.estimator is None else [f"The model was {type(self.estimator).__name__}."]

    def figures(self, training: Study | None, rivals: Mapping[str, Any]) -> dict[str, Any]:
        return {}

    def _fit(self, data: Dataset) -> Any:
        """Fit a clone, and hand the samples' groups to every part of it that takes them."""
        model, X, y = clone(self.estimator), data.X, data.outcome.y
        if data.groups is None:
            return model.fit(X, y)
        if get_config()["enable_metadata_routing"] and _asks_for_groups(model, "fit"):
            return model.fit(X, y, groups=data.groups)
        with config_context(enable_metadata_routing=False):
            return model.fit(X, y, **dict.fromkeys(_group_keywords(model), data.groups))


def _asks_for_groups(part: Any, method: str) -> bool:
    return bool(get_routing_for_object(part).consumes(method, ["groups"]))


def _group_keywords(model: Any) -> list[str]:
    """The keywords of ``fit`` that lead to inner folds."""
    if isinstance(model, Pipeline):
        return [f"{name}__{key}" for name, step in model.steps for key in _group_keywords(step)]
    splitter = getattr(model, "cv", None)
    by_splitter = hasattr(splitter, "split") and _asks_for_groups(splitter, "split")
    return ["groups"] * (by_splitter or has_fit_parameter(model, "groups"))
