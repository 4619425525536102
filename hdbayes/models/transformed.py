"""A model whose transform is set beforehand, so that it travels with the estimator."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError
from hdbayes.core.types import Data
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.inputs.transforms import TransformRequest
from hdbayes.models.base import Estimator
from hdbayes.models.inputs.covariates import as_names
from hdbayes.models.state import Fit, Stateful, with_state


@record("transformed")
class _TransformedFit(NamedTuple):
    model: Estimator


class TransformedModel(MetaEstimatorMixin, Stateful):
    """Fit a model with a transform of your choice, in place of the one that it would choose.

    The transform is saved with the model, so it cannot be forgotten or applied twice. This has
    the inner model's methods, and what it has learned, such as ``selected_``.

    Parameters
    ----------
    model : estimator
        Any hdbayes estimator of numeric features.
    logarithm : {"log2", "log10", "log", "log1p", "log-cpm", "ranks", "none"}, default="log2"
        "log-cpm" is log2(1 + counts per million). It needs each sample's total, so new data must
        hold all the features, unless one of the last two options is given.
    floor : float, optional
        For the first three: smaller values are raised to this. By default it is the power of
        two under the smallest training value, which must then be positive.
    total_column : str, optional
        For "log-cpm" and a model that keeps a panel: the column, or the field of a `Study`, that
        holds each sample's total count. It is no feature.
    reference_features : list of str, optional
        Features that normalise the others, such as housekeeping genes, and so cannot be in the
        panel. Their mean logarithm is subtracted. For "log-cpm", their geometric mean estimates
        the total. For "ranks", they are what each value is ranked among, and stay candidates.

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

    def fit(self, X: Data, y: Data, groups: Data = None, *, keep: Any = None) -> Self:
        """Fit the model with this transform. The arguments are those of its own ``fit``."""
        self._forget()
        model = clone(self.model).fit(X, y, groups, transform=self._request(), keep=keep)
        return with_state(self, _TransformedFit(model))

    @property
    def model_(self) -> Estimator:
        inner = self._checked_state.model
        return inner.with_fit(inner.fitted.with_inputs(transform=None))

    def prepare(self, X: Data, y: Data, groups: Data, transform: Any, keep: Any) -> Dataset:
        return self.model.prepare(X, y, groups, self._request(), keep)

    def with_fit(self, fit: Fit, **options: Any) -> Self:
        inner = self.model.with_fit(fit, **options)
        return with_state(copy(self).set_params(model=clone(inner)), _TransformedFit(inner))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route what the model's ``fit`` and ``score`` ask for, such as ``groups``."""
        calls = MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
        return MetadataRouter(owner=self).add(model=self.model, method_mapping=calls)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(unwrapped(self), name)

    def __sklearn_tags__(self) -> Any:
        tags = get_tags(self.model)
        tags.input_tags.positive_only = self.floor is None and self.logarithm not in (
            "none",
            "ranks",
        )
        return tags

    def _request(self) -> TransformRequest:
        if not isinstance(self.model, Estimator):
            raise InputError(f"model must be an hdbayes estimator, not {self.model!r}.")
        references = tuple(as_names("reference_features", self.reference_features))
        return TransformRequest(self.logarithm, self.floor, self.total_column, references)


def unwrapped(model: Any) -> Any:
    """The family's own estimator. It takes the same data as a `TransformedModel` around it."""
    if not isinstance(model, TransformedModel):
        return model
    return model._state.model if model.__sklearn_is_fitted__() else clone(model.model)
