"""A model together with the transform that its data went through."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.archive import record
from hdbayes.core.columns import Aligned, Columns, as_columns, dense, in_memory
from hdbayes.core.errors import InputError, listing
from hdbayes.core.features import align_features
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.data.inputs.transforms import Transform
from hdbayes.models.covariates import as_names, features_of, with_side_columns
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
        hold all the features, unless one of the last two options is given.
    floor : float, optional
        For the first three: smaller values are raised to this. By default it is the smallest
        training value, which must then be positive. New values below it bring a warning.
    total_column : str, optional
        For "log-cpm" and a model that keeps a panel: the column, or the field of a `Study`, that
        holds each sample's total count. It is no feature.
    reference_features : list of str, optional
        Features that normalise the others, such as housekeeping genes, and so cannot be in the
        panel. Their mean logarithm is subtracted. For "log-cpm", their geometric mean estimates
        the total.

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

    def __init__(
        self,
        model: Any,
        logarithm: str = "log2",
        *,
        floor: float | None = None,
        total_column: str | None = None,
        reference_features: Sequence[str] | None = None,
    ) -> None:
        self.model, self.logarithm, self.floor = model, logarithm, floor
        self.total_column, self.reference_features = total_column, reference_features

    def fit(self, X: Data, y: Data, **fit_options: Any) -> Self:
        """Fix the transform, and fit the model. `fit_options`, such as ``groups``, pass on."""
        self._forget()
        transform, transformed = self._learn(X)
        model = clone(self.model).fit(transformed, y, **fit_options)
        if isinstance(model, SelectingModel):
            model._annotate(X)
        return self._adopt(transform, model)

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

    @_if_model_has("predict_survival")  # type: ignore[untyped-decorator]
    def predict_survival(self, X: Data, times: Data) -> NDArray:
        """Transform, then return each sample's chance of outliving each time."""
        return self.model_.predict_survival(self._apply(X), times)

    @_if_model_has("log_predictive_density")  # type: ignore[untyped-decorator]
    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Transform, then return the log predictive density of each response."""
        return self.model_.log_predictive_density(self._apply(X), y)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Transform, then return the model's own score."""
        weights = () if sample_weight is None else (sample_weight,)
        return self.model_.score(self._apply(X), y, *weights)

    def summary(self) -> Summary:
        """The model's summary, whose values are on the transformed scale."""
        summary = self.model_.summary()
        return Summary([*summary.notes, self._fitted.transform.describe()], summary.tables)

    def to_arviz(self, X: Data = None, y: Data = None, **options: Any) -> Any:
        """The model's posterior, on the transformed scale; with `X` and `y`, also their groups."""
        return self.model_.to_arviz(None if X is None else self._apply(X), y, **options)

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
        references = as_names("reference_features", self.reference_features)
        names = [*references, *as_names("total_column", self.total_column)]
        if selects := isinstance(self.model, SelectingModel):
            if both := set(names) & set(as_names("include", getattr(self.model, "include", None))):
                raise InputError(f"{listing(both)} normalises the features, so cannot be included.")
            names += self.model._covariate_names
        elif names:
            raise InputError(
                "total_column and reference_features are for models that keep a panel, not for "
                f"{type(self.model).__name__}."
            )
        columns = with_side_columns(X, names)
        transform = Transform.learn(
            self.logarithm, self.floor, columns, self.total_column, references
        )
        transformed = transform.lazily(columns)
        return transform, transformed if selects else in_memory(transformed)

    def _adopt(self, transform: Transform, model: Any) -> Self:
        self._state = _TransformedFit(transform, model)
        return self

    def _apply(self, X: Data, whole: Data = None, *, shifted: bool = True) -> Data:
        """The columns that the model needs, transformed, in a form that it accepts.

        If X was cut down to those, `whole` has every feature, for the totals.
        """
        transform, model = self._fitted
        raw: Any
        if selects := isinstance(model, SelectingModel):
            raw, covariates = model._unshifted(X, transform.side_names), model._covariate_keys
        else:
            raw, covariates = as_columns(align_features(model, in_memory(features_of(X)))), []

        def features() -> Columns:
            return with_side_columns(X if whole is None else whole, covariates)

        values = dense(raw.source)
        transform.announce_floor(values)
        values = transform.apply(values, transform.normalisers(raw.side, features))
        if not selects:
            return in_memory(Columns(values, getattr(model, "feature_names_in_", None)))
        aligned = Aligned(values, side=raw.side[covariates] if covariates else None)
        return model._shifted(aligned) if shifted else aligned


def innermost(model: Any) -> Any:
    """The fitted estimator that does the predicting, with or without a transform around it."""
    return model.model_ if isinstance(model, TransformedModel) else model
