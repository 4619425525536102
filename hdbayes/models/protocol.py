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

from hdbayes.core.columns import in_memory
from hdbayes.core.errors import InputError, counted
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray
from hdbayes.data.inputs.transforms import Transform
from hdbayes.data.studies.study import Study
from hdbayes.models.annotations import Annotations, annotate_summary
from hdbayes.models.base import Classifier, Estimator, Traits
from hdbayes.models.covariates import features_of
from hdbayes.models.decision import Decision
from hdbayes.models.families import family_by_estimator
from hdbayes.models.profile import Profile
from hdbayes.models.refitting import PlainRefitter, Refitter
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.state import Inputs
from hdbayes.models.transformed import TransformedModel, innermost
from hdbayes.outcomes import Classes, Continuous, Dataset, Outcome

NOT_EXPORTED = "GaussianClassifier, PanelRegressor and PanelSurvival can be exported, but not {}."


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
    names, transform = innermost(model)._fitted.inputs.names, transform_of(model)
    if names is None or transform is None or not transform.references:
        return names
    return np.array([*names, *map(str, transform.references)], dtype=object)


def needed_covariates(model: Any) -> list[Any]:
    """The covariates that a fitted model asks for."""
    inner = innermost(model)
    return inner._covariate_keys if isinstance(inner, SelectingModel) else []


def transform_of(model: Any) -> Transform | None:
    """The transform that a fitted model applies, if any."""
    return model._fitted.transform if isinstance(model, TransformedModel) else None


def prepare_inputs(model: Any, X: Data, whole: Data = None) -> Data:
    """New data as ``innermost(model)`` takes them. `whole` has every column that the file had."""
    return model._apply(X, whole) if isinstance(model, TransformedModel) else X


def check_batch(model: Any, prepared: Data, samples: Any = None) -> None:
    """Warn where new data are so unlike the training data that predictions may mislead."""
    if isinstance(inner := innermost(model), Estimator):
        inner._check_batch(prepared, samples)


def class_sizes(model: Any) -> NDArray:
    """The training samples in each class, whose frequencies a classifier presumes."""
    if not isinstance(inner := innermost(model), Classifier):
        raise InputError(f"Calls need one of hdbayes's classifiers, not {type(inner).__name__}.")
    return inner._fitted.class_sizes


def decision_of(model: Any) -> Decision:
    """The rule for calls that a fitted model carries."""
    inner = innermost(model)
    return (inner._fitted.decision if isinstance(inner, Estimator) else None) or Decision()


def annotations_of(model: Any) -> Annotations | None:
    """The symbols and descriptions of a fitted model's features."""
    inner = innermost(model)
    return inner._fitted.inputs.annotations if isinstance(inner, Estimator) else None


def adjustment_of(model: Any) -> str | None:
    """A sentence on how a model was adjusted to another cohort, if it was."""
    if not isinstance(inner := innermost(model), Estimator):
        return None
    if (tuned := inner._fitted.tuned_on) is not None:
        return f"The model was recalibrated on {counted(len(tuned), 'sample')} of another cohort."
    return (
        None if inner._fitted.inputs.shift is None else "The model was centred on another cohort."
    )


def summary_of(model: Any) -> Summary:
    """A model's own summary, with its annotations, its rule and its adjustment."""
    summary, rule = model.summary(), decision_of(model).describe(getattr(model, "classes_", None))
    notes = dict.fromkeys([*summary.notes, *rule, *filter(None, [adjustment_of(model)])])
    return annotate_summary(Summary(list(notes), summary.tables), annotations_of(model))


def report_times(model: Any) -> NDArray:
    """A few round times within a survival model's follow-up."""
    from matplotlib.ticker import MaxNLocator

    last = innermost(model)._learned.law.times[-1]
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, last))
    return ticks[(ticks > 0) & (ticks <= last)]


def diagnostics_of(model: Any) -> tuple[str, ...]:
    """What a fit said of not having converged."""
    inner = innermost(model)
    return inner._fitted.diagnostics if isinstance(inner, Estimator) else ()


def panel_table(model: Any) -> pd.DataFrame | None:
    """A row for each feature that a selecting model kept."""
    inner = innermost(model)
    return inner._panel_table() if isinstance(inner, SelectingModel) else None


def covariate_table(model: Any) -> pd.DataFrame | None:
    """The effects of a selecting model's covariates."""
    inner = innermost(model)
    return inner._covariate_table() if isinstance(inner, SelectingModel) else None


def formula_of(model: Any) -> str | None:
    """A linear panel's prediction, as a formula."""
    inner = innermost(model)
    return inner._formula() if isinstance(inner, SelectingModel) else None


def inputs_of(model: Any) -> Inputs:
    """What a fitted model knows of its training columns."""
    return innermost(model)._fitted.inputs


def plain_predictor(model: Any) -> dict[str, Any]:
    """A panel's predictor as plain numbers, which hold no training sample's row."""
    if (predictor := (inner := innermost(model))._plain_predictor()) is None:
        raise InputError(NOT_EXPORTED.format(type(inner).__name__))
    return predictor


def feature_labels(model: Any) -> list[str]:
    """The names of a panel's features, with their symbols."""
    return innermost(model)._feature_labels()


def training_profile(model: Any) -> Profile:
    """The training distribution of a panel's features."""
    return innermost(model)._profile


def methods_of(model: Any) -> tuple[list[str], tuple[str, ...]]:
    """Sentences on what a fit really did, and the references that they cite."""
    if isinstance(model, TransformedModel):
        sentences, references = methods_of(model.model_)
        return [model._fitted.transform.describe(), *sentences], references
    if isinstance(model, Estimator):
        return model._methods(), model._references
    return [f"The model was {type(model).__name__}."], ()


def figures_of(model: Any, training: Study | None, rivals: Mapping[str, Any]) -> dict[str, Any]:
    """A fit's captioned figures by file name. A family's own need its training study."""
    from hdbayes.core.plotting import Captioned

    if not isinstance(inner := innermost(model), Estimator):
        return {}
    figures, families = inner._figures(rivals), family_by_estimator()
    known = [families[cls.__name__] for cls in type(inner).__mro__ if cls.__name__ in families]
    if training is not None and known and known[0].plots is not None:
        X = prepare_inputs(model, training if traits_of(model).selects else training.X)
        own = import_module(known[0].plots).report_figures(inner, X, training.y)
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
