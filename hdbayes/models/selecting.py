"""What the models that predict from a few of their features share."""

from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.columns import Aligned, as_columns
from hdbayes.core.features import (
    column_names,
    feature_label,
    find_features,
    in_common_form,
    require_width,
)
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.models.base import Estimator, Traits
from hdbayes.models.batch import check_panel
from hdbayes.models.state import stored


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

    def _panel_table(self) -> pd.DataFrame:
        """A row for each feature of the panel, which starts with its name and its direction."""
        raise NotImplementedError

    def _check_batch(self, X: Data, samples: Any) -> None:
        check_panel(self._profile, self._align(X), samples)

    def _align(self, X: Data) -> Matrix:
        """The panel's values, which may be sparse or hold NaN."""
        by_name, X = self._fitted.inputs.names is not None, in_common_form(X)
        if isinstance(X, pd.DataFrame) and by_name:  # Other columns may hold text.
            kept = X.iloc[:, self._positions(column_names(X))]
            if kept.shape[1] == 0:
                return np.empty((len(X), 0))
            return as_columns(kept).take(np.arange(kept.shape[1]))
        columns = as_columns(X)
        if isinstance(columns, Aligned):
            return columns.source
        if columns.names is not None and by_name:
            return columns.take(self._positions(columns.names))
        require_width(self, columns.shape[1])
        return columns.take(self.selected_)

    def _positions(self, names: Any) -> NDArray:
        unmoved = len(names) == self.n_features_in_ and np.array_equal(
            names[self.selected_], self.selected_names_
        )
        return self.selected_ if unmoved else find_features(self.selected_names_, names)
