"""A model together with the transform that its data went through."""

from typing import Any, Self

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.columns import Columns, as_columns, dense, in_memory
from hdbayes.core.features import align_features
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.data.transforms import Transform
from hdbayes.models.base import Estimator
from hdbayes.models.screened import ScreenedClassifier


def _if_model_has(method: str) -> Any:
    return available_if(lambda self: hasattr(self.model, method))


class TransformedModel(MetaEstimatorMixin, Estimator):
    """Fit a model to transformed values, and transform every new sample in the same way.

    The transform is saved with the model, so it cannot be forgotten or applied twice. What the
    inner model has learned, such as ``selected_``, can be read from this one.

    Parameters
    ----------
    model : estimator
        Any hdbayes estimator of numeric features.
    logarithm : {"log2", "log10", "log", "log1p", "log-cpm"}, default="log2"
        "log-cpm" is log2(1 + counts per million). It needs each sample's total, so new data must
        hold all the features, not only the panel.
    floor : float, optional
        For the first three: smaller values are raised to this. By default it is the smallest
        training value, which must then be positive. New values below it bring a warning.

    Attributes
    ----------
    model_ : estimator
        The fitted model, which sees transformed values.

    Examples
    --------
    >>> import numpy as np
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> intensities = np.exp(study.X)
    >>> model = TransformedModel(GaussianClassifier(k=10), "log2").fit(intensities, study.y)
    >>> model.predict(intensities[model.selected_names_].head(2)).tolist()
    ['EWS', 'EWS']
    """

    def __init__(self, model: Any, logarithm: str = "log2", *, floor: float | None = None) -> None:
        self.model = model
        self.logarithm = logarithm
        self.floor = floor

    def fit(self, X: Data, y: Data, **fit_options: Any) -> Self:
        """Fix the transform, and fit the model. `fit_options`, such as ``groups``, pass on."""
        transform, transformed = self._learn(X)
        return self._adopt(transform, clone(self.model).fit(transformed, y, **fit_options))

    def predict(self, X: Data, **options: Any) -> Any:
        """Transform, then predict."""
        transformed = self._apply(X)
        return self.model_.predict(transformed, **options)

    @_if_model_has("predict_proba")  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Data) -> NDArray:
        """Transform, then return class probabilities."""
        transformed = self._apply(X)
        return self.model_.predict_proba(transformed)

    @_if_model_has("predict_interval")  # type: ignore[untyped-decorator]
    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Transform, then return central predictive intervals."""
        transformed = self._apply(X)
        return self.model_.predict_interval(transformed, level)

    @_if_model_has("log_predictive_density")  # type: ignore[untyped-decorator]
    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Transform, then return the log predictive density of each response."""
        transformed = self._apply(X)
        return self.model_.log_predictive_density(transformed, y)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Transform, then return the model's own score."""
        transformed = self._apply(X)
        return self.model_.score(transformed, y, sample_weight)

    def summary(self) -> Summary:
        """The model's summary, whose values are on the transformed scale."""
        check_is_fitted(self)
        summary = self.model_.summary()
        return Summary([*summary.notes, self._transform.describe()], summary.tables)

    def to_arviz(self) -> Any:
        """The model's posterior, on the transformed scale."""
        check_is_fitted(self)
        return self.model_.to_arviz()

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "model_" in vars(self):
            return getattr(self.model_, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __sklearn_tags__(self) -> Any:
        tags = get_tags(self.model)
        tags.input_tags.positive_only = self.floor is None
        return tags

    def _learn(self, X: Data) -> tuple[Transform, Data]:
        """The training data's transform, and those data transformed; lazily if that will do."""
        columns = as_columns(X)
        transform = Transform.learn(self.logarithm, self.floor, columns)
        transformed = transform.lazily(columns)
        lazy = isinstance(self.model, ScreenedClassifier)
        return transform, transformed if lazy else in_memory(transformed)

    def _adopt(self, transform: Transform, model: Any) -> Self:
        self._transform, self.model_ = transform, model
        return self

    def _apply(self, X: Data, totals: NDArray | None = None) -> Data:
        """The columns that the model needs, transformed, in a form that it accepts."""
        check_is_fitted(self)
        model = self.model_
        if totals is None and self._transform.needs_totals:
            totals = self._transform.totals(as_columns(X))
        if isinstance(model, ScreenedClassifier):
            values = dense(model._kept_values(X))
        else:
            values = as_columns(align_features(model, X, reset=False)).source
        self._transform.announce_floor(values)
        values = self._transform.apply(values, totals)
        if isinstance(model, ScreenedClassifier):
            return Columns(values, model.selected_names_)
        return in_memory(Columns(values, getattr(model, "feature_names_in_", None)))


def innermost(model: Any) -> Any:
    """The fitted estimator that does the predicting, with or without a transform around it."""
    if not isinstance(model, TransformedModel):
        return model
    check_is_fitted(model)
    return model.model_
