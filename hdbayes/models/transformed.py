"""A model together with the transform that its data went through."""

from typing import Any, NamedTuple, Self

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.archive import record
from hdbayes.core.columns import Aligned, Columns, as_columns, dense, in_memory
from hdbayes.core.features import align_features, in_common_form
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.data.inputs.transforms import Transform
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.state import Stateful, stored


def _if_model_has(method: str) -> Any:
    return available_if(lambda self: hasattr(self.model, method))


@record("transformed")
class _TransformedFit(NamedTuple):
    transform: Transform
    model: Any


class TransformedModel(MetaEstimatorMixin, Stateful):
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

    model_ = stored("model")
    _passes_fit_options = True

    def __init__(self, model: Any, logarithm: str = "log2", *, floor: float | None = None) -> None:
        self.model = model
        self.logarithm = logarithm
        self.floor = floor

    def fit(self, X: Data, y: Data, **fit_options: Any) -> Self:
        """Fix the transform, and fit the model. `fit_options`, such as ``groups``, pass on."""
        self._forget()
        transform, transformed = self._learn(X)
        return self._adopt(transform, clone(self.model).fit(transformed, y, **fit_options))

    def predict(self, X: Data, **options: Any) -> Any:
        """Transform, then predict."""
        return self.model_.predict(self._apply(X), **options)

    @_if_model_has("predict_proba")  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Data) -> NDArray:
        """Transform, then return class probabilities."""
        return self.model_.predict_proba(self._apply(X))

    @_if_model_has("predict_interval")  # type: ignore[untyped-decorator]
    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Transform, then return central predictive intervals."""
        return self.model_.predict_interval(self._apply(X), level)

    @_if_model_has("log_predictive_density")  # type: ignore[untyped-decorator]
    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Transform, then return the log predictive density of each response."""
        return self.model_.log_predictive_density(self._apply(X), y)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Transform, then return the model's own score."""
        return self.model_.score(self._apply(X), y, sample_weight)

    def summary(self) -> Summary:
        """The model's summary, whose values are on the transformed scale."""
        summary = self.model_.summary()
        return Summary([*summary.notes, self._fitted.transform.describe()], summary.tables)

    def to_arviz(self) -> Any:
        """The model's posterior, on the transformed scale."""
        return self.model_.to_arviz()

    def get_metadata_routing(self) -> MetadataRouter:
        """Route what the model's ``fit`` asks for, such as ``groups``."""
        fitting = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=self).add_self_request(self)
        return router.add(model=self.model, method_mapping=fitting)

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and self.__sklearn_is_fitted__():
            return getattr(self.model_, name)
        if name in ("model_", "_fitted"):  # Their own error was swallowed on the way here.
            check_is_fitted(self)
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
        lazy = isinstance(self.model, SelectingModel)
        return transform, transformed if lazy else in_memory(transformed)

    def _adopt(self, transform: Transform, model: Any) -> Self:
        self._state = _TransformedFit(transform, model)
        return self

    def _apply(self, X: Data, totals: NDArray | None = None) -> Data:
        """The columns that the model needs, transformed, in a form that it accepts."""
        transform, model = self._fitted
        X, selects = in_common_form(X), isinstance(model, SelectingModel)
        if totals is None and transform.needs_totals:
            totals = transform.totals(as_columns(X))
        values = (
            dense(model._unshifted(X).source)
            if selects
            else as_columns(align_features(model, X)).source
        )
        transform.announce_floor(values)
        values = transform.apply(values, totals)
        names = getattr(model, "feature_names_in_", None)
        return Aligned(values) if selects else in_memory(Columns(values, names))


def innermost(model: Any) -> Any:
    """The fitted estimator that does the predicting, with or without a transform around it."""
    return model.model_ if isinstance(model, TransformedModel) else model
