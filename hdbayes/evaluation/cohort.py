"""A fitted model on another cohort: `validate` and `recalibrate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import InputError, collect_warnings, counted, listing, warn
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_choice, check_flag
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.preparing import group_cohort
from hdbayes.data.studies.study import sample_ids
from hdbayes.evaluation.assessment import MODEL, Assessment
from hdbayes.evaluation.decisions import DecisionRule, class_sizes
from hdbayes.evaluation.results import RESULTS
from hdbayes.evaluation.splits import Plan
from hdbayes.models.decision import Decision
from hdbayes.models.fingerprints import already_seen, fingerprints
from hdbayes.models.protocol import PanelModel, as_model, as_panel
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
        As the model's ``fit`` takes them. Samples that the model has learned from are known by
        their values, under any ids, and left out.
    groups : array-like or False, optional
        Samples that belong together, for the intervals. By default they are found.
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
    panel = _adjustable(model)
    inputs = panel.read(X)
    return _recalibrated(panel, inputs, panel.kind.of_new(y, inputs.shape[0], model))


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
    inputs = (_adjustable(model) if align or recalibrate else as_model(model)).read(X, whole)
    data = Dataset(inputs, as_model(model).kind.of_new(y, inputs.shape[0], model))
    data, samples = group_cohort(data, groups, X if whole is None else whole), sample_ids(X)
    samples = np.arange(inputs.shape[0]) if samples is None else samples
    if not (fresh := _unseen(model, inputs)).all():
        data, samples = data.take(fresh), samples[fresh]
    inputs, outcome, codes = data.X, data.outcome, data.groups

    decision, scheme, folds = rule.for_model(model), "validation on other samples", None
    if align:
        model, scheme = _centred(model, inputs), f"{scheme}, centred on training"
        warn(_CENTRING)
    if recalibrate:
        plan = Plan(DEFAULT_FOLDS, 1, 0, codes)
        predicted, folds = _recalibrated_in_folds(model, inputs, outcome, plan)
        model, scheme = (
            _recalibrated(model, inputs, outcome),
            f"{scheme}, recalibrated within folds",
        )
    as_model(model).check_batch(inputs, samples)
    if not recalibrate:
        predicted = outcome.predicted_by(model, inputs)
    calls = None if decision is None else _calls(model, decision, predicted)[None]
    model = as_model(model).with_fit(as_model(model).fitted._replace(decision=decision))
    assessment = Assessment(
        outcome,
        {MODEL: predicted[None], outcome.baseline_name: outcome.baseline(outcome)[None]},
        scheme,
        codes,
        group_names=data.group_names,
        design=data.design,
        folds=folds,
        decision=decision,
        calls=calls,
        external=True,
    )
    return RESULTS[type(outcome)](assessment, samples, model, {}, as_panel(model) and inputs)


def _calls(model: Any, decision: Decision, predicted: NDArray) -> NDArray:
    if decision.priors is not None:  # Only then are the training classes' sizes needed.
        predicted = decision.adjust(predicted, class_sizes(model))
    return decision.call(predicted)


def _unseen(model: Any, inputs: Data) -> NDArray:
    seen = already_seen(as_model(model), inputs)
    if seen.all():
        raise InputError(
            "These are the samples that the model learned from, so they cannot judge it. Give "
            "another cohort, or cross-validate with hdbayes cv."
        )
    if seen.any():
        warn(f"Left out {counted(int(seen.sum()), 'sample')} that the model has learned from.")
    return ~seen


def _adjustable(model: Any) -> PanelModel:
    check_is_fitted(model)
    if (panel := as_panel(model)) is None or getattr(model, "binarize", 0) is None:
        raise InputError(
            "Only a model that keeps a panel of continuous features can be aligned or "
            f"recalibrated, not this {type(model).__name__}."
        )
    return panel


def _centred(model: Any, inputs: Aligned) -> Any:
    """A model that moves each feature's mean in this cohort to its training mean."""
    means = pd.DataFrame(dense(inputs.source)).mean().to_numpy()
    if np.isnan(means).all():
        raise InputError(f"There is no value to align by, in {listing(model.selected_names_)}.")
    shift = np.nan_to_num(model.fitted.inputs.profile.mean - means)
    return model.with_fit(model.fitted.with_inputs(shift=shift))


def _recalibrated(model: Any, inputs: Aligned, outcome: Outcome) -> Any:
    if len(outcome) < _FEWEST_TO_RECALIBRATE:
        raise InputError(
            f"Recalibrating needs at least {_FEWEST_TO_RECALIBRATE} samples, not {len(outcome)}."
        )
    fit = model.recalibrated(inputs, outcome)
    tuned = np.union1d(fingerprints(inputs, None), [] if fit.tuned_on is None else fit.tuned_on)
    return model.with_fit(fit._replace(tuned_on=tuned.astype(np.int64)))


def _recalibrated_in_folds(
    model: Any, inputs: Aligned, outcome: Outcome, plan: Plan
) -> tuple[NDArray, NDArray]:
    """Each sample's prediction by a model that the other folds tuned, and its fold."""
    predicted, folds = outcome.baseline(outcome).copy(), np.zeros((1, len(outcome)), np.intp)
    with collect_warnings():  # The model that is tuned on all of them repeats any that matter.
        for train, test, _, fold in plan.splits(outcome.strata):
            tuned = _recalibrated(model, inputs.of_rows(train), outcome.take(train))
            predicted[test] = outcome.take(test).predicted_by(tuned, inputs.of_rows(test))
            folds[0, test] = fold
    return predicted, folds
