"""Copies of a fitted model that carry something more: a rule, annotations, a new cohort's level."""

import hashlib
from copy import copy
from typing import Any

import numpy as np

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import InputError, listing
from hdbayes.core.types import Data, NDArray
from hdbayes.models.base import Estimator
from hdbayes.models.decision import Decision
from hdbayes.models.selecting import SelectingModel
from hdbayes.models.state import Fit, with_state
from hdbayes.models.transformed import TransformedModel, innermost
from hdbayes.outcomes import Outcome


def with_decision(model: Any, decision: Decision | None) -> Any:
    """A classifier that makes its calls by a rule. Another library's cannot carry one."""
    if decision is None or not isinstance(innermost(model), Estimator):
        return model
    return _with_fit(model, innermost(model)._fitted._replace(decision=decision))


def with_annotations(model: Any, study: Data) -> Any:
    """A model that also knows the symbols and descriptions that a `Study` gives its features."""
    if not isinstance(inner := innermost(model), Estimator):
        return model
    return _with_fit(model, inner._fitted._replace(inputs=inner._fitted.inputs.annotated(study)))


def unshifted_panel(model: Any, X: Data, whole: Data = None) -> Aligned:
    """A selecting model's inputs after its transform, before any shift to another cohort."""
    if isinstance(model, TransformedModel):
        return model._apply(X, whole, shifted=False)
    return model._unshifted(X)


def shifted_panel(model: Any, unshifted: Aligned) -> Aligned:
    """The same, as ``innermost(model)`` takes them."""
    return innermost(model)._shifted(unshifted)


def adjustable(model: Any) -> SelectingModel:
    """The model within any transform, provided that it can be moved to another cohort."""
    inner = innermost(model)
    if not isinstance(inner, SelectingModel) or getattr(inner, "binarize", 0) is None:
        raise InputError(
            "Only a model that keeps a panel of continuous features can be aligned or "
            f"recalibrated, not this {type(inner).__name__}."
        )
    return inner


def centred_on(model: Any, unshifted: Aligned) -> Any:
    """A model that moves each feature's mean in this cohort to its training mean."""
    inner, values = adjustable(model), dense(unshifted.source)
    if (empty := np.isnan(values).all(axis=0)).all():
        raise InputError(f"There is no value to align by, in {listing(inner.selected_names_)}.")
    shift = inner._profile.mean - np.nanmean(np.where(empty, inner._profile.mean, values), axis=0)
    return _with_fit(
        model, inner._fitted._replace(inputs=inner._fitted.inputs._replace(shift=shift))
    )


def recalibrated_on(model: Any, unshifted: Aligned, outcome: Outcome) -> Any:
    """A model whose levels and scale are learned again, and which remembers from what."""
    inner = adjustable(model)
    fit = inner._recalibrated(inner._shifted(unshifted), outcome)
    tuned = np.union1d(_fingerprints(unshifted), [] if fit.tuned_on is None else fit.tuned_on)
    return _with_fit(model, fit._replace(tuned_on=tuned.astype(np.int64)))


def was_tuned_on(model: Any, unshifted: Aligned) -> NDArray:
    """Which samples a recalibrated model has learned from."""
    tuned = innermost(model)._fitted.tuned_on
    return (
        np.zeros(unshifted.shape[0], bool)
        if tuned is None
        else np.isin(_fingerprints(unshifted), tuned)
    )


def _fingerprints(aligned: Aligned) -> NDArray:
    """A 48-bit hash of each row, to five digits, so that saving a file again does not change it."""
    rows = (" ".join(f"{value + 0.0:.5g}" for value in row) for row in dense(aligned.source))
    return np.array([int(hashlib.sha256(row.encode()).hexdigest()[:12], 16) for row in rows])


def _with_fit(model: Any, fit: Fit) -> Any:
    inner = with_state(copy(innermost(model)), fit)
    if not isinstance(model, TransformedModel):
        return inner
    return with_state(copy(model), model._fitted._replace(model=inner))
