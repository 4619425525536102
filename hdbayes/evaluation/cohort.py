"""A fitted model on another cohort: `validate` and `recalibrate`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.columns import Aligned, in_memory
from hdbayes.core.errors import InputError, collect_warnings, counted, warn
from hdbayes.core.features import as_table
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_choice, check_flag
from hdbayes.core.targets import encode_groups
from hdbayes.core.types import Data, NDArray
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule
from hdbayes.evaluation.results import RESULTS
from hdbayes.evaluation.splits import Plan
from hdbayes.models import amending
from hdbayes.models.covariates import features_of, sample_ids
from hdbayes.models.decision import Decision
from hdbayes.models.protocol import (
    check_batch,
    class_sizes,
    outcome_of,
    prepare_inputs,
    traits_of,
)
from hdbayes.models.transformed import innermost
from hdbayes.outcomes import Outcome

_FEWEST_TO_RECALIBRATE = 4
_CENTRING = (
    "Centring presumes that this cohort has the same mix of outcomes as the training study. If it "
    "has not, centring does harm; recalibrating on a few labelled samples is safer."
)


def validate(
    model: Any,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    align: str | None = None,
    recalibrate: bool = False,
    positive: Any = None,
    priors: Mapping[Any, float] | None = None,
    loss: Any = None,
    no_call_below: float | None = None,
) -> Any:
    """Score a fitted model on labelled samples that it has never seen.

    The baseline knows this cohort's own mix of outcomes, and no feature.

    Parameters
    ----------
    model : fitted estimator
    X, y : array-like
        As the model's ``fit`` takes them. Samples that recalibrated the model are left out.
    groups : array-like, optional
        Samples that belong together. The intervals allow for them.
    align : {"centre"}, optional
        Move each panel feature's mean in this cohort to its training mean. It helps across
        platforms, and does harm if the mix of outcomes differs, so it comes with a warning.
    recalibrate : bool
        Score `recalibrate` by cross-validation: no sample is predicted by a model that it tuned.
    positive, priors, loss, no_call_below : optional
        For a classifier, as in `cross_validate`. By default the rule that the model carries.

    Returns
    -------
    ClassifierValidation, RegressorValidation or SurvivalValidation
        Its ``model`` is the aligned or recalibrated one, ready for `save`.

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> model = GaussianClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> validate(model, study.X[63:], study.y[63:]).has_signal
    True
    """
    rule = DecisionRule(priors, loss, no_call_below, positive)
    return validate_inputs(model, X, None, y, groups, align, recalibrate, rule)


def recalibrate(model: Any, X: Data, y: Data) -> Any:
    """Return a copy of a panel model that is tuned to a new cohort by a few labelled samples.

    A classifier learns each feature's shift, and a further scale on its evidence. A regressor
    learns its level, slope and spread again, and a survival model its baseline and slope. The
    panel stays as it is. A dozen samples are often enough. `validate` will not score the copy on
    them.

    Parameters
    ----------
    model : fitted GaussianClassifier, PanelRegressor or PanelSurvival
        With or without a `TransformedModel` around it.
    X, y : array-like
        The labelled samples.
    """
    check_is_fitted(model)
    amending.adjustable(model)
    values = amending.unshifted_panel(model, X)
    return _recalibrated(model, values, outcome_of(model).of_new(y, values.shape[0], model))


def validate_inputs(
    model: Any,
    X: Data,
    whole: Data,
    y: Data,
    groups: Data,
    align: str | None,
    recalibrate: bool,
    rule: DecisionRule,
) -> Any:
    """`validate`, where X may be cut down from `whole`, which a transform may need."""
    check_is_fitted(model)
    check_choice("align", align, (None, "centre", "center"))
    if check_flag("recalibrate", recalibrate) and align:
        raise InputError("Recalibrating learns each feature's shift itself. Give it or align.")
    selects, samples = traits_of(model).selects, sample_ids(X)
    if align or recalibrate:
        amending.adjustable(model)
    if selects:
        inputs = amending.unshifted_panel(model, X, whole)
    else:
        inputs = as_table(in_memory(prepare_inputs(model, features_of(X), whole)))
    n_samples = inputs.shape[0]
    outcome, codes = outcome_of(model).of_new(y, n_samples, model), encode_groups(groups, n_samples)
    samples = np.arange(n_samples) if samples is None else samples
    names = None if groups is None else np.asarray(groups).ravel()
    if selects and not (fresh := _untuned(model, inputs)).all():
        inputs, outcome, samples = _rows(inputs, fresh), outcome.take(fresh), samples[fresh]
        codes, names = (
            (None, None) if codes is None or names is None else (codes[fresh], names[fresh])
        )

    decision, scheme, folds = rule.for_model(model), "validation on other samples", None
    if align:
        model, scheme = amending.centred_on(model, inputs), f"{scheme}, centred on training"
        warn(_CENTRING)
    if recalibrate:
        plan = Plan(DEFAULT_FOLDS, 1, 0, codes)
        predicted, folds = _recalibrated_in_folds(model, inputs, outcome, plan)
        model, scheme = (
            _recalibrated(model, inputs, outcome),
            f"{scheme}, recalibrated within folds",
        )
    prepared = amending.shifted_panel(model, inputs) if selects else inputs
    check_batch(model, prepared, samples)
    if not recalibrate:
        predicted = outcome.predicted_by(innermost(model), prepared)
    calls = None if decision is None else _calls(model, decision, predicted)[None]
    model = amending.with_decision(model, decision)
    outcome = outcome.as_modelled_by(innermost(model))
    assessment = Assessment(
        outcome,
        {MODEL: predicted[None], outcome.baseline_name: outcome.baseline(outcome)[None]},
        scheme,
        codes,
        group_names=names,
        folds=folds,
        decision=decision,
        calls=calls,
        external=True,
    )
    return RESULTS[type(outcome)](assessment, samples, model, {}, inputs if selects else None)


def _calls(model: Any, decision: Decision, predicted: NDArray) -> NDArray:
    if decision.priors is not None:  # Only then are the training classes' sizes needed.
        predicted = decision.adjust(predicted, class_sizes(model))
    return decision.call(predicted)


def _untuned(model: Any, inputs: Aligned) -> NDArray:
    tuned = amending.was_tuned_on(model, inputs)
    if tuned.all():
        raise InputError(
            "These are the samples that recalibrated the model, so they cannot judge it. Give "
            "others, or validate the original model with recalibrate."
        )
    if tuned.any():
        warn(f"Left out {counted(int(tuned.sum()), 'sample')} that recalibrated the model.")
    return ~tuned


def _recalibrated(model: Any, inputs: Aligned, outcome: Outcome) -> Any:
    if len(outcome) < _FEWEST_TO_RECALIBRATE:
        raise InputError(
            f"Recalibrating needs at least {_FEWEST_TO_RECALIBRATE} samples, not {len(outcome)}."
        )
    return amending.recalibrated_on(model, inputs, outcome)


def _recalibrated_in_folds(
    model: Any, inputs: Aligned, outcome: Outcome, plan: Plan
) -> tuple[NDArray, NDArray]:
    """Each sample's prediction by a model that the other folds tuned, and its fold."""
    predicted, folds = outcome.baseline(outcome).copy(), np.zeros((1, len(outcome)), np.intp)
    with collect_warnings():  # The model that is tuned on all of them repeats any that matter.
        for train, test, _, fold in plan.splits(outcome.strata):
            tuned = _recalibrated(model, _rows(inputs, train), outcome.take(train))
            prepared = amending.shifted_panel(tuned, _rows(inputs, test))
            predicted[test] = outcome.take(test).predicted_by(innermost(tuned), prepared)
            folds[0, test] = fold
    return predicted, folds


def _rows(inputs: Aligned, rows: NDArray) -> Aligned:
    side = None if inputs.side is None else inputs.side[rows].reset_index(drop=True)
    return replace(inputs, source=inputs.source[np.flatnonzero(rows)], side=side)
