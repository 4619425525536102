"""A fitted model on another cohort: `validate`, `align` and `recalibrate`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import InputError, collect_warnings, counted, warn
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_flag
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.batches import baseline_by_batch, choose_batches, require_alike
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.preparing import group_cohort, with_batches
from hdbayes.data.studies.study import sample_ids
from hdbayes.evaluation.assessment import MODEL, Assessment, name_baseline
from hdbayes.evaluation.cutoffs import Aim
from hdbayes.evaluation.decisions import DecisionRule, class_sizes
from hdbayes.evaluation.kinds import KINDS
from hdbayes.evaluation.splits import Plan, by_sample, gather
from hdbayes.evaluation.transfer import against_marker
from hdbayes.models.decision import Decision
from hdbayes.models.inputs.covariates import batch_columns, complete_rows, has_column, side_table
from hdbayes.models.inputs.fingerprints import already_seen, fingerprints
from hdbayes.models.protocol import PanelModel, as_model, as_panel
from hdbayes.models.refitting import COVARIATES_ALONE
from hdbayes.outcomes import Classes, Outcome, Survival

_FEWEST_TO_RECALIBRATE = 4
_HARM = "Recalibrating predicted these samples worse, so the model is kept as it is."


def validate(
    model: Any,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    align: bool = False,
    recalibrate: bool = False,
    against: Data = None,
    positive: Any = None,
    sensitivity: float | None = None,
    specificity: float | None = None,
    priors: Mapping[Any, float] | None = None,
    loss: Any = None,
    no_call_below: float | None = None,
) -> Any:
    """Score a fitted model on labelled samples that it has never seen.

    The baseline knows this cohort's own mix of outcomes, in each of its batches, and no feature.

    Parameters
    ----------
    model : fitted estimator
    X, y : array-like
        As the model's ``fit`` takes them. Samples that the model has learned from are known by
        their values, under any ids, and left out.
    groups : array-like or False, optional
        Samples that belong together, for the intervals. By default they are found.
    align : bool
        First `align` the model with this cohort, which uses none of its outcomes.
    recalibrate : bool
        Score `recalibrate` by cross-validation: no sample is predicted by a model that it tuned.
        If that does harm, the model is kept as it is.
    against : str or array-like, optional
        A known marker or score to compare the model's ranking with: a column of X, a field of a
        `Study`, or its values.
    sensitivity, specificity : float, optional
        Set a new cutoff on this cohort. Its calls are scored by cross-validation.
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
    rule = DecisionRule(priors, loss, no_call_below, positive, sensitivity, specificity)
    return validate_inputs(model, X, None, y, groups, align, recalibrate, rule, against)


def align(model: Any, X: Data) -> Any:
    """Return a copy of a panel model for another platform or laboratory. It needs no outcome.

    Each feature of the cohort is given the mean and the spread that it has in training. For
    classes those depend on the cohort's mix, which is unknown, so predictions are averaged over
    the mixes that fit the cohort's values. For a number or survival, the ranking is mended, and
    the cohort's level is taken to be the training one.

    The copy predicts one sample at a time, and can be saved and exported.

    Parameters
    ----------
    model : fitted estimator
        One that keeps a panel of continuous features.
    X : array-like
        Ten or more samples of the cohort, which should not all be of one class.

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> model = GaussianClassifier(k=10).fit(study.X[:63], study.y[:63])
    >>> elsewhere = 3 * study.X[63:] + 8
    >>> align(model, elsewhere).score(elsewhere, study.y[63:]) > 0.8
    True
    """
    return align_inputs(model, _adjustable(model).read(X))


def align_inputs(model: Any, inputs: Aligned) -> Any:
    """`align`, for what the model has read."""
    model = _adjustable(model)
    if inputs.batches is not None:
        require_alike(inputs.batches, dense(inputs.source), model.fitted.inputs.design.batch)
    return model.with_fit(model.aligned(inputs))


def recalibrate(model: Any, X: Data, y: Data) -> Any:
    """Return a copy of a panel model that is tuned to a new cohort by a few labelled samples.

    A classifier learns each feature's shift, and a further scale on its evidence. A regressor
    learns its level, slope and spread again, and a survival model its baseline and slope. The
    panel stays as it is. A dozen samples are often enough. `validate` will not score the copy on
    them. A cutoff is carried along, so that it stands for the same evidence. If cross-validation
    among these samples finds that the tuning does harm, the model is returned as it is.

    Parameters
    ----------
    model : fitted GaussianClassifier, PanelRegressor or PanelSurvival
        With or without a `TransformedModel` around it.
    X, y : array-like
        The labelled samples.
    """
    panel = _adjustable(model)
    inputs = panel.read(X)
    n, kind = inputs.shape[0], panel.kind
    # A baseline that is learned again may be in another unit of time.
    outcome = kind.of(y, n) if kind is Survival else kind.of_new(y, n, model)
    tuned, data = _recalibrated(panel, inputs, outcome), Dataset(inputs, outcome)
    with suppress(InputError):  # The samples may be too few to divide.
        if _harms(model, data):
            warn(_HARM)
            return model
    return tuned


def validate_inputs(
    model: Any,
    X: Data,
    whole: Data,
    y: Data,
    groups: Data,
    align: bool,
    recalibrate: bool,
    rule: DecisionRule,
    against: Data = None,
) -> Any:
    """`validate`, where X may be cut down from `whole`, which a transform may need."""
    check_is_fitted(model)
    check_flag("recalibrate", recalibrate)
    inputs = (_adjustable(model) if align or recalibrate else as_model(model)).read(X, whole)
    data = Dataset(inputs, as_model(model).kind.of_new(y, inputs.shape[0], model))
    given, key = X if whole is None else whole, as_model(model).fitted.inputs.design.batch
    wish = getattr(model, "batch", False)
    finding = None if wish is not False and wish != "none" else False
    offered = batch_columns(given, key if has_column(given, key) else finding)
    batches = choose_batches(offered, data.outcome, given=False)
    data, samples = group_cohort(data._replace(batches=batches), groups, given), sample_ids(X)
    data = with_batches(data, batches, None)
    samples = np.arange(inputs.shape[0]) if samples is None else samples
    if not (fresh := _unseen(model, inputs)).all():
        data, samples = data.take(fresh), samples[fresh]
    inputs, outcome = data.X, data.outcome

    decision, scheme, notes = rule.for_model(model), "validation on other samples", []
    aim = rule.aim(decision, as_model(model).fitted.classes)
    model = as_model(model).with_fit(as_model(model).fitted._replace(decision=decision))
    if align:
        model, scheme = align_inputs(model, inputs), f"{scheme}, aligned"
        notes += model.fitted.adjustment
    if recalibrate and _harms(model, data):
        recalibrate, notes = False, [*notes, _HARM]
    if recalibrate or aim is not None:
        scheme += f", {'recalibrated' if recalibrate else 'with a cutoff set'} within folds"
        predictions, calls, folds = _in_folds(model, data, aim, recalibrate=recalibrate)
        model, decision = _tuned(model, data, aim, recalibrate=recalibrate)
    else:
        (predictions, calls), folds = _predicted(model, decision, data), None
    if (verdict := as_model(model).check_batch(inputs, samples)).withheld.any():
        notes.append(
            f"Every sample is scored, but predict would withhold {verdict.share}: "
            f"{verdict.describe(samples)}."
        )
    if against is not None:
        marker, positive = (
            _marker(against, given)[fresh],
            None if decision is None else decision.positive,
        )
        against = against_marker(outcome, predictions[MODEL], marker, data.groups, positive)
    outcome = outcome.as_modelled_by(model)
    predictions = {name: each[None] for name, each in predictions.items()}
    complete, everyone = complete_rows(data.covariates), np.ones(len(outcome), bool)
    baseline = baseline_by_batch(outcome, data.batches, everyone, everyone)
    assessment = Assessment(
        outcome,
        predictions | {name_baseline(outcome, external=True): baseline[None]},
        scheme,
        data.groups,
        group_names=data.group_names,
        design=data.design,
        batches=data.batches,
        folds=folds,
        decision=decision,
        calls=None if calls is None else calls[None],
        external=True,
        notes=tuple(notes),
        against=against,
        complete=complete,
        without_gaps={} if complete is None else predictions,
    )
    values = inputs if as_model(model).traits.selects else None
    return KINDS[type(outcome)].results(assessment, samples, model, {}, values)


def _marker(against: Data, X: Data) -> NDArray:
    if not isinstance(against, str):
        return np.asarray(against)
    return np.asarray(side_table(X, [against]))[:, 0]


def _predicted(
    model: Any, decision: Decision | None, data: Dataset
) -> tuple[dict[str, NDArray], NDArray | None]:
    """By the model and by its covariates alone; and the model's calls."""
    if (panel := as_panel(model)) is not None and not model.as_is:  # A slip counts as missing.
        data = data._replace(X=panel.check_batch(data.X, None).blanked(data.X, withhold=False))
    predictions = {MODEL: data.outcome.predicted_by(model, data.X)}
    if panel is not None and (alone := panel.covariates_alone()) is not None:
        with collect_warnings():  # They would repeat the model's own.
            predictions[COVARIATES_ALONE] = data.outcome.predicted_by(alone, data.X)
    if decision is None:
        return predictions, None
    if decision.priors is None:  # Another library's classifier does not tell its classes' sizes.
        return predictions, decision.call(predictions[MODEL])
    return predictions, decision.call(decision.adjust(predictions[MODEL], class_sizes(model)))


def _tuned(
    model: Any, data: Dataset, aim: Aim | None, *, recalibrate: bool
) -> tuple[Any, Decision | None]:
    """The model after learning from a cohort, and its rule."""
    model = _recalibrated(model, data.X, data.outcome) if recalibrate else model
    fit, outcome = model.fitted, data.outcome
    if aim is not None and isinstance(outcome, Classes):
        probabilities = outcome.predicted_by(model, data.X)
        fit = fit._replace(decision=aim.fix(fit.rule, probabilities, outcome, fit.class_sizes))
    return model.with_fit(fit), fit.decision


def _in_folds(
    model: Any, data: Dataset, aim: Aim | None, *, recalibrate: bool
) -> tuple[dict[str, NDArray], NDArray | None, NDArray]:
    """Each sample's predictions and call by a model that the other folds tuned, and its fold."""
    splits = Plan(DEFAULT_FOLDS, 1, 0, data.groups).splits(data.outcome.strata)
    with collect_warnings():  # The model that is tuned on all of them repeats any that matter.
        parts = [
            _predicted(
                *_tuned(model, data.take(train), aim, recalibrate=recalibrate), data.take(test)
            )
            for train, test, *_ in splits
        ]
    predictions, calls = zip(*parts, strict=True)
    return (
        {name: each[0] for name, each in gather(splits, predictions).items()},
        None if calls[0] is None else by_sample(splits, calls)[0],
        by_sample(splits, [np.array(split.fold) for split in splits]),
    )


def _harms(model: Any, data: Dataset) -> bool:
    """Whether held-out samples are predicted worse after a recalibration than before."""
    with collect_warnings():
        before = data.outcome.predicted_by(model, data.X)
    after = _in_folds(model, data, None, recalibrate=True)[0][MODEL]
    return bool(data.outcome.losses(after).mean() > data.outcome.losses(before).mean())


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


def _recalibrated(model: Any, inputs: Aligned, outcome: Outcome) -> Any:
    if len(outcome) < _FEWEST_TO_RECALIBRATE:
        raise InputError(
            f"Recalibrating needs at least {_FEWEST_TO_RECALIBRATE} samples, not {len(outcome)}."
        )
    fit = model.recalibrated(inputs, outcome)
    tuned = np.union1d(fingerprints(inputs, None), [] if fit.tuned_on is None else fit.tuned_on)
    if (rule := fit.rule).cutoff is not None and rule.positive is not None:
        before, after = (
            rule.adjust(link.along_evidence_for(rule.positive), fit.class_sizes)[:, rule.positive]
            for link in (model.fitted.link, fit.link)
        )
        cutoff = float(np.interp(rule.cutoff, before, after))
        fit = fit._replace(decision=rule._replace(cutoff=cutoff))
    return model.with_fit(fit._replace(tuned_on=tuned.astype(np.int64)))
