"""What a model tells the layers above it. They know no family, and use no private member.

Each function takes one of our estimators, a `TransformedModel`, or another library's estimator.
"""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone, is_classifier

from hdbayes.core.columns import as_columns, in_memory
from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray
from hdbayes.models.base import Classifier, Estimator, Traits
from hdbayes.models.covariates import features_of
from hdbayes.models.families import family_by_estimator
from hdbayes.models.refitting import PlainRefitter, Refitter
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.transformed import TransformedModel, innermost
from hdbayes.outcomes import Classes, Continuous, Dataset, Outcome


def outcome_of(model: Any) -> type[Outcome]:
    """The kind of thing that a model predicts."""
    if isinstance(model, TransformedModel):
        return outcome_of(model.model)
    if isinstance(model, Estimator):
        return model._outcome
    return Classes if is_classifier(model) else Continuous


def traits_of(model: Any) -> Traits:
    """What a model takes as features. A transform takes only numbers."""
    if isinstance(model, TransformedModel):
        return Traits(selects=traits_of(model.model).selects)
    return model._traits if isinstance(model, Estimator) else Traits()


def needed_features(model: Any) -> NDArray | None:
    """The names of the features that a fitted model needs, or None if it goes by position."""
    return innermost(model)._fitted.inputs.names


def prepare_inputs(model: Any, X: Data, whole: Data = None) -> Data:
    """New data as ``innermost(model)`` takes them. `whole` has every column that the file had."""
    if not isinstance(model, TransformedModel):
        return X
    transform = model._fitted.transform
    return model._apply(X, None if whole is None else transform.totals(as_columns(whole)))


def check_batch(model: Any, prepared: Data, samples: Any = None) -> None:
    """Warn where new data are so unlike the training data that predictions may mislead."""
    innermost(model)._check_batch(prepared, samples)


def class_prior(model: Any) -> NDArray:
    """The class frequencies that a classifier's probabilities presume."""
    if not isinstance(inner := innermost(model), Classifier):
        raise InputError(f"Calls need one of hdbayes's classifiers, not {type(inner).__name__}.")
    sizes = inner._fitted.class_sizes
    return (sizes + 1) / (sizes.sum() + len(sizes))


def diagnostics_of(model: Any) -> tuple[str, ...]:
    """What a fit said of not having converged."""
    inner = innermost(model)
    return inner._fitted.diagnostics if isinstance(inner, Estimator) else ()


def panel_table(model: Any) -> pd.DataFrame:
    """A row for each feature that a selecting model kept."""
    return innermost(model)._panel_table()


def methods_of(model: Any) -> tuple[list[str], tuple[str, ...]]:
    """Sentences on what a fit really did, and the references that they cite."""
    if isinstance(model, TransformedModel):
        sentences, references = methods_of(model.model_)
        return [model._fitted.transform.describe(), *sentences], references
    if isinstance(model, Estimator):
        return model._methods(), model._references
    return [f"The model was {type(model).__name__}."], ()


def figures_of(model: Any, X: Data, y: Data, rivals: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's captioned figures by file name, given its training data."""
    from hdbayes.core.plotting import Captioned

    if not isinstance(inner := innermost(model), Estimator):
        return {}
    figures, families = inner._figures(rivals), family_by_estimator()
    known = [families[cls.__name__] for cls in type(inner).__mro__ if cls.__name__ in families]
    if known and known[0].plots is not None:
        own = import_module(known[0].plots).report_figures(inner, prepare_inputs(model, X), y)
        figures |= {f"model-{i}": Captioned(f, text) for i, (text, f) in enumerate(own.items(), 1)}
    return figures


def peel_transform(model: Any, X: Data) -> tuple[Any, Data, Callable[[Any], Any]]:
    """The bare model, its transformed data, and how to wrap a fit to those data again."""
    if not isinstance(model, TransformedModel):
        return model, X, lambda fitted: fitted
    transform, X = model._learn(X)
    return (
        model.model,
        X,
        lambda fit: clone(model).set_params(model=clone(fit))._adopt(transform, fit),
    )


def training_inputs(model: Any, X: Data) -> Data:
    """X as a bare model's refitter takes it: by columns if it selects, and otherwise by rows."""
    if isinstance(model, SelectingModel):
        return model._columns(X)
    X = in_memory(features_of(X))
    if sparse.issparse(X):
        return sparse.csr_array(X)
    return X if isinstance(X, pd.DataFrame) else np.asarray(X)


def refitter_for(
    model: Any, data: Dataset, row_sets: Sequence[NDArray], sizes: Sequence[Any], compare: bool
) -> Refitter:
    """Get ready to fit a bare model at each size to each set of rows."""
    if isinstance(model, Estimator):
        return model._refitter(data, row_sets, sizes, compare)
    return PlainRefitter(model, data)
