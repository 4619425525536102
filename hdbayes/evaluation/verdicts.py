"""What an assessment shows, in sentences."""

from collections.abc import Mapping
from math import exp, isnan, log

from hdbayes.evaluation.assessment import MODEL, SIGNAL_RATIO, Assessment
from hdbayes.models.refitting import ALL_FEATURES
from hdbayes.outcomes.intervals import Estimate

NESTED = (
    "The scores of this model are nested: each fold chose its own k. They can differ from the "
    "row of the chosen k, which flatters it, having been picked for its score."
)
_MUCH_BETTER = 0.1  # in mean loss: the truth is given about a tenth more probability


def sentences(assessment: Assessment, estimates: Mapping[str, Estimate]) -> list[str]:
    """The verdict on signal, and then whatever else applies."""
    ranking = estimates.get(assessment.outcome.ranking_name or "", Estimate())
    said = [
        _on_signal(assessment, ranking),
        _on_batches(assessment),
        _on_added_value(assessment),
        _on_all_features(assessment),
        _on_transfer(assessment, ranking),
        _on_size(assessment),
    ]
    return [sentence for sentence in said if sentence]


def on_intervals(assessment: Assessment) -> str:
    """How far the intervals can be trusted."""
    grouped = "" if assessment.groups is None else ", and allow for the groups"
    widened = "" if assessment.folds is None else " They are widened for cross-validation."
    if (repeats := len(assessment.predictions[MODEL])) > 1:
        widened += f" Each sample is predicted {repeats} times, and all of those are counted."
    return f"Intervals are 95%{grouped}.{widened}"


def _on_signal(assessment: Assessment, ranking: Estimate) -> str:
    outcome, signal = assessment.outcome, assessment.has_signal
    if signal is None:
        return (
            "These samples all have the same outcome, so they cannot show whether the model tells "
            "outcomes apart."
        )
    what = "features" if assessment.added_value is None else "covariates and features together"
    verdict = f"The {what} carry signal" if signal else "There is no signal to trust"
    baseline, log_ratio = assessment.baseline_name, assessment.evidence[0]
    if signal and not assessment.beats_baseline:
        return (
            f"{verdict}: the model ranks the samples at {ranking.value:.2f}, where chance is 0.5. "
            f"But its {outcome.loss_name} is not clearly better than that of the {baseline}, so do "
            "not rely on its probabilities."
        )
    if log_ratio < log(1.05):
        return f"{verdict}: the model predicts these samples no better than the {baseline}."
    ratio = exp(min(log_ratio, 20))
    times = "over a million" if ratio > 1e6 else f"{ratio:,.0f}" if ratio > 10 else f"{ratio:.1f}"
    said = (
        f"{verdict}: beside the {baseline}, the model makes the held-out outcomes {times} times as "
        "probable"
    )
    if not signal and ratio > SIGNAL_RATIO:
        return f"{said}, but that rests on a few samples, and is within two standard errors."
    said += f", where {SIGNAL_RATIO} counts as signal."
    if signal and (gain := assessment.gain_over(baseline)[0]) <= 0:
        said += (
            " That limits the cost of a few sure misses, which in full make the "
            f"{outcome.loss_name} {-gain:.3f} worse. Check those samples."
        )
    return said


def _on_batches(assessment: Assessment) -> str | None:
    if assessment.batches is None:
        return None
    name = (assessment.outcome.ranking_name or "").replace("auc", "AUC")
    within = f"The {name} is the mean of those within batches. " * bool(name)
    return f"{within}Scores over all samples also reflect how the batches differ in outcome."


def _on_added_value(assessment: Assessment) -> str | None:
    if (added := assessment.added_value) is None:
        return None
    if isnan(added.value):
        return (
            "Too few samples have every covariate to tell whether the panel adds to them. Leave "
            "out the covariate with the most gaps."
        )
    complete = assessment.complete
    among = "" if complete is None else f" in the {complete.sum():,} samples that have them all"
    verdict = "adds to" if added.low > 0 else "is not shown to add anything to"
    return (
        f"The panel {verdict} the covariates{among}: its gain in {assessment.outcome.loss_name} is "
        f"{added.value:.3f} (95% interval {added.low:.3f} to {added.high:.3f})."
    )


def _on_all_features(assessment: Assessment) -> str | None:
    if ALL_FEATURES not in assessment.predictions:
        return None
    gain, error = assessment.gain_over(ALL_FEATURES)
    if -gain < max(_MUCH_BETTER, 2 * error):
        return None
    return (
        f"A model of all the features is much better, by {-gain:.3f} in "
        f"{assessment.outcome.loss_name}. The signal is spread widely: try a larger k."
    )


def _on_transfer(assessment: Assessment, ranking: Estimate) -> str | None:
    if not assessment.external or assessment.has_signal or not ranking.low > 0.5:
        return None
    remedy = "--recalibrate" if "aligned" in assessment.scheme else "--align or --recalibrate"
    return (
        f"Yet the model ranks these samples better than chance ({ranking.value:.2f}, where chance "
        f"is 0.5), so its levels may be off for this cohort. Try {remedy}."
    )


def _on_size(assessment: Assessment) -> str | None:
    if (size := assessment.suggested_size) is None or assessment.has_signal is False:
        return None
    return f"The smallest panel that is about as good as the best has k = {size}. {NESTED}"
