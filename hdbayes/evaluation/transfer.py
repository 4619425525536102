"""What held in another cohort, against the training study and against a known marker."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray
from hdbayes.models.state import Promise
from hdbayes.outcomes import Classes, Ordered, Outcome, Survival, intervals
from hdbayes.outcomes.intervals import Estimate
from hdbayes.outcomes.survival_scores import concordance

_ASPECTS = {
    "discrimination": ("auc", "concordance", "rmse"),
    "calibration": ("calibration_slope", "calibration_intercept", "coverage"),
    "the rule for calls": ("sensitivity", "specificity", "error"),
}
_IDEAL = {"calibration_slope": 1.0, "calibration_intercept": 0.0, "coverage": 0.95}
_LOWER_IS_BETTER = ("rmse", "error")
#: A score that is this much worse has not been shown to hold, though chance could explain it.
_NOTABLE = {"calibration_slope": 0.5, "calibration_intercept": 0.5}
_NOTABLE_SHARE, _NOTABLE_RATIO = 0.05, 0.15
_VERDICTS = ("held", "is in doubt", "did not hold")
_BLOCKS = 50


def against_training(promise: Promise | None, estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """A row for each score, with what was expected, what this cohort gave, and a verdict."""
    expected, rows = ({} if promise is None else promise.scores) | _IDEAL, []
    for aspect, names in _ASPECTS.items():
        for name in names:
            found, target = estimates.get(name, Estimate()), expected.get(name, np.nan)
            if np.isfinite([*found, target]).all():
                training = np.nan if promise is None else promise.scores.get(name, np.nan)
                rows.append((aspect, name, training, *found, _verdict(name, found, target)))
    columns = ["aspect", "score", "training", "this cohort", "low", "high", "verdict"]
    return pd.DataFrame(rows, columns=columns)


def _verdict(name: str, found: Estimate, target: float) -> str:
    if name in _IDEAL:
        shortfall = abs(found.value - target)
    else:
        shortfall = (found.value - target) * (1 if name in _LOWER_IS_BETTER else -1)
    if shortfall <= _NOTABLE.get(
        name, _NOTABLE_RATIO * target if name == "rmse" else _NOTABLE_SHARE
    ):
        return _VERDICTS[0]
    return _VERDICTS[1 if found.low <= target <= found.high else 2]


def what_held(table: pd.DataFrame) -> list[str]:
    """A sentence on each aspect, which quotes its worst score."""
    sentences = []
    for aspect, rows in table.groupby("aspect", sort=False):
        _, name, training, value, low, high, verdict = rows.iloc[
            rows["verdict"].map(_VERDICTS.index).argmax()
        ]
        against = (
            f"{_IDEAL[name]:g} is ideal" if name in _IDEAL else f"training gave {training:.3g}"
        )
        name = name.upper() if name in ("auc", "rmse") else name.replace("_", " ")
        sentences.append(
            f"{str(aspect).capitalize()} {verdict}: the {name} is "
            f"{value:.3g} ({low:.3g} to {high:.3g}), where {against}."
        )
    return sentences


def against_marker(
    outcome: Outcome,
    predictions: NDArray,
    marker: Data,
    groups: NDArray | None,
    positive: int | None,
) -> dict[str, Estimate]:
    """The concordance of the model, of a marker, and their paired difference.

    For two classes that is the AUC. The marker is read in the direction that suits it better, and
    only samples that have it count. The intervals are the jackknife's, over blocks of groups.
    """
    marker = pd.to_numeric(pd.Series(np.asarray(marker)), errors="coerce").to_numpy(float)
    if np.isfinite(marker).sum() < len(outcome) / 2:
        raise InputError("--against needs a column of numbers, for most of the samples.")
    time, event, risk = _as_ranking(outcome, predictions, positive)

    def both(rows: NDArray) -> NDArray:
        ours, theirs = (concordance(time[rows], event[rows], v[rows]) for v in (risk, marker))
        return np.array([ours, theirs, ours - theirs])

    if both(known := np.isfinite(marker))[1] < 0.5:
        marker = -marker
    blocks = (np.arange(len(time)) if groups is None else groups) % _BLOCKS
    others = np.array([both(known & (blocks != block)) for block in np.unique(blocks[known])])
    errors = np.sqrt((len(others) - 1) * np.nanvar(others, axis=0))
    reaches = intervals.critical_value(blocks[known]) * errors
    return {
        name: Estimate(value, value - reach, value + reach)
        for name, value, reach in zip(
            ("model", "marker", "difference"), both(known).tolist(), reaches.tolist(), strict=True
        )
    }


def on_marker(found: Mapping[str, Estimate]) -> str:
    """The paired comparison in a sentence."""
    gain = found["difference"]
    verdict = (
        "better than" if gain.low > 0 else "worse than" if gain.high < 0 else "about as well as"
    )
    return (
        f"The model ranks the samples {verdict} the marker: {found['model'].value:.3f} against "
        f"{found['marker'].value:.3f}, a difference of {gain.value:.3f} "
        f"({gain.low:.3f} to {gain.high:.3f})."
    )


def _as_ranking(
    outcome: Outcome, predictions: NDArray, positive: int | None
) -> tuple[NDArray, NDArray, NDArray]:
    """Any outcome as times that a risk is to rank: a higher value comes sooner."""
    seen = np.ones(len(outcome), bool)
    if isinstance(outcome, Survival):
        return outcome.time, outcome.event, predictions[:, 0]
    if isinstance(outcome, Ordered):
        return -outcome.codes, seen, predictions @ np.arange(len(outcome.classes))
    if not isinstance(outcome, Classes):
        return -outcome.y, seen, predictions[:, 0]
    if positive is None:
        raise InputError("With several classes, --against needs --positive, the marker's class.")
    return -1.0 * (outcome.codes == positive), seen, predictions[:, positive]
