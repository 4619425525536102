"""What the models that predict from a few of their features share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned, Columns, as_columns, dense
from hdbayes.core.errors import InputError, listing, suggestion
from hdbayes.core.features import (
    column_names,
    feature_label,
    find_features,
    require_width,
)
from hdbayes.core.types import Data, NDArray
from hdbayes.data.inputs.batch import with_model_alleles
from hdbayes.models.annotations import display_names
from hdbayes.models.base import Estimator, Traits
from hdbayes.models.batch import check_covariate_units, check_panel
from hdbayes.models.covariates import (
    as_names,
    features_of,
    settle_types,
    side_table,
    with_side_columns,
)
from hdbayes.models.state import Fit, stored
from hdbayes.outcomes import Outcome


class SelectingModel(Estimator):
    """A model that keeps a panel of at most `k` features, and needs no other to predict.

    A data frame is matched by name and needs only the panel. An array is matched by position, at
    full width.
    """

    k: int | None
    _traits = Traits(selects=True)
    _profile = stored("inputs.profile")
    selected_ = stored("inputs.selected")

    @property
    def selected_names_(self) -> NDArray:
        names = self._fitted.inputs.names
        if names is None:
            return np.array([feature_label(None, j) for j in self.selected_], dtype=object)
        return names

    @selected_names_.setter
    def selected_names_(self, names: NDArray) -> None:
        self._state = self._fitted._replace(inputs=self._fitted.inputs._replace(names=names))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    # What a family supplies.

    @abstractmethod
    def _panel_table(self) -> pd.DataFrame:
        """A row for each feature of the panel, which starts with its name and its direction."""

    def _covariate_table(self) -> pd.DataFrame | None:
        """A row for each column of the covariates' design, with its effect and an interval."""
        return None

    def _formula(self) -> str | None:
        """The prediction as a formula in the features' own units, if it is linear."""
        return None

    def _plain_predictor(self) -> dict[str, Any] | None:
        """The predictor as plain numbers, if the model can be exported."""
        return None

    def _recalibrated(self, aligned: Aligned, outcome: Outcome) -> Fit:
        """The state, with its levels and scale learned again on a few samples of a new cohort."""
        raise InputError(f"{type(self).__name__} cannot be recalibrated.")

    # What the families share.

    @property
    def _covariate_names(self) -> list[Any]:
        return as_names("covariates", getattr(self, "covariates", None))

    @property
    def _covariate_keys(self) -> list[Any]:
        """The covariates that the fitted model asks for."""
        covariates = self._fitted.inputs.covariates
        return [] if covariates is None else covariates.keys

    def _annotate(self, X: Data) -> Self:
        """After a fit to a `Study`, keep its symbols and descriptions of the panel."""
        self._state = self._fitted._replace(inputs=self._fitted.inputs.annotated(X))
        return self

    def _feature_labels(self) -> list[str]:
        """The panel's names with their symbols, for plots and sentences."""
        return display_names(self.selected_names_, self._fitted.inputs.annotations)

    def _columns(self, X: Data) -> Columns:
        """Training data. Covariates are in ``side``; they and any non-candidates are hidden."""
        columns = with_side_columns(X, names := self._covariate_names)
        side = settle_types(columns.side[names]) if names and columns.side is not None else None
        columns = replace(columns, side=side)
        if (candidates := getattr(self, "candidates", None)) is None:
            return columns
        allowed = _locate("candidates", candidates, columns, strict=False)
        others = np.setdiff1d(np.arange(columns.shape[1]), [*allowed, *self._included(columns)])
        return columns.hiding(others)

    def _included(self, columns: Columns) -> NDArray:
        """The columns that must be in the panel."""
        included = _locate("include", getattr(self, "include", None), columns, strict=True)
        if self.k is not None and len(included) > self.k:
            raise InputError(
                f"include names {len(included)} features, which count towards k, but k is {self.k}."
            )
        if both := set(as_names("include", getattr(self, "include", None))) & {
            *self._covariate_names
        }:
            raise InputError(f"{listing(both)} is a covariate, and so is in the model already.")
        return included

    def _check_batch(self, X: Data, samples: Any) -> None:
        aligned, covariates = self._align(X), self._fitted.inputs.covariates
        check_panel(self._profile, aligned.source, samples)
        if covariates is not None:
            check_covariate_units(covariates, aligned.side)

    def _align(self, X: Data) -> Aligned:
        """The panel's values, which may be sparse or hold NaN, with the covariates in ``side``."""
        if isinstance(X, Aligned):
            return X
        return self._shifted(self._unshifted(X))

    def _unshifted(self, X: Data, more: Sequence[Any] = ()) -> Aligned:
        X, names = with_model_alleles(X, self._fitted.inputs.names), [*self._covariate_keys, *more]
        side, X = side_table(X, names), features_of(X)
        by_name = self._fitted.inputs.names is not None
        if isinstance(X, pd.DataFrame) and by_name:  # Other columns may hold text.
            kept = X.iloc[:, self._positions(column_names(X))]
            if kept.shape[1] == 0:
                return Aligned(np.empty((len(X), 0)), side=side)
            return Aligned(as_columns(kept).take(np.arange(kept.shape[1])), side=side)
        columns = with_side_columns(X, [name for name in names if not isinstance(name, str)])
        if columns.names is not None and by_name:
            return Aligned(columns.take(self._positions(columns.names)), side=side)
        require_width(self, columns.shape[1])
        return Aligned(columns.take(self.selected_), side=side)

    def _shifted(self, aligned: Aligned) -> Aligned:
        shift = self._fitted.inputs.shift
        return aligned if shift is None else replace(aligned, source=dense(aligned.source) + shift)

    def _positions(self, names: Any) -> NDArray:
        unmoved = len(names) == self.n_features_in_ and np.array_equal(
            names[self.selected_], self.selected_names_
        )
        return self.selected_ if unmoved else find_features(self.selected_names_, names)


def _locate(option: str, wanted: Any, columns: Columns, *, strict: bool) -> NDArray:
    """The positions of features that an option gives by name or by position."""
    names = as_names(option, wanted)
    known: Any = [] if columns.names is None or not names else columns.names
    position: dict[Any, int] = {name: j for j, name in enumerate(known)}
    position |= {j: int(j) for j in names if not isinstance(j, str) and 0 <= j < columns.shape[1]}
    absent = [name for name in names if name not in position]
    if (absent and strict) or (wanted is not None and not strict and len(absent) == len(names)):
        hint = suggestion(str(absent[0]), known) if absent else ""
        raise InputError(
            f"{option} names {listing(absent) or 'nothing'}, which the data lack.{hint}"
        )
    return np.array([position[name] for name in names if name in position], np.intp)
