"""`learning_curve`: the held-out score by the number of samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, collect_warnings
from hdbayes.core.features import in_common_form
from hdbayes.core.folds import DEFAULT_FOLDS
from hdbayes.core.options import check_seed
from hdbayes.core.parallel import parallel_map
from hdbayes.core.progress import progress_bar
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.evaluation.assessment import MODEL
from hdbayes.evaluation.folds import FoldTask
from hdbayes.evaluation.splits import Plan, Split, by_sample, overlap_gap
from hdbayes.evaluation.uncertainty import widened_for_folds
from hdbayes.models.protocol import as_model
from hdbayes.outcomes.intervals import Estimate

#: The scores that are followed, each with its name and with its value when perfect.
SCORES = {
    "log_loss": ("log loss", 0.0),
    "rmse": ("RMSE", 0.0),
    "auc": ("AUC", 1.0),
    "concordance": ("concordance", 1.0),
}
_SHARES = 2.0 ** np.array([-1.5, -1, -0.5, 0])
_FEWEST_SAMPLES = 12
_FLATTENING = 0.75  # Curves level off, so the next doubling is given less than the last.


@dataclass(frozen=True, repr=False)
class LearningCurve:
    """The result of `learning_curve`. Print it for a summary.

    Attributes
    ----------
    table : DataFrame
        For each ``score`` and each size of study (``samples``), the cross-validated ``value`` and
        its 95% interval, ``low`` to ``high``. The row at twice the samples is a ``forecast``.
    """

    table: pd.DataFrame

    @property
    def doubled(self) -> dict[str, Estimate]:
        """What twice the samples would probably give: each score's value, low and high."""
        rows = self.table[self.table["forecast"]].itertuples()
        return {row.score: Estimate(row.value, row.low, row.high) for row in rows}

    def summary(self) -> Summary:
        """The forecast in a sentence, and the table."""
        said = " and ".join(
            "{} {:.3g} ({:.3g} to {:.3g})".format(SCORES[score][0], *estimate)
            for score, estimate in self.doubled.items()
        )
        note = f"A study of {self.table['samples'].max():,} samples would probably give {said}."
        table = self.table.assign(
            score=[SCORES[score][0] for score in self.table["score"]],
            forecast=np.where(self.table["forecast"], "forecast", "measured"),
        )
        return Summary([note], {"Learning curve": table.rename(columns={"forecast": "source"})})

    def __repr__(self) -> str:
        return str(self.summary())


def learning_curve(
    model: Any,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    transform: Any = "auto",
    keep: Any = None,
    folds: int | str = DEFAULT_FOLDS,
    repeats: int = 1,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> LearningCurve:
    """Cross-validate with part of each fold's training samples, and forecast twice the study.

    The parts keep groups whole and classes and batches in proportion, and every fit is judged on
    the same held-out samples. The last measured point is the score of `cross_validate`.

    Parameters
    ----------
    model, X, y, groups, transform, keep, folds, repeats, random_state, n_jobs, progress
        As in `cross_validate`.

    Returns
    -------
    LearningCurve

    Examples
    --------
    >>> from hdbayes import GaussianClassifier, load_srbct
    >>> study = load_srbct()
    >>> curve = learning_curve(GaussianClassifier(k=5), study.X, study.y)
    >>> curve.table["samples"].max(), curve.doubled["auc"].value > 0.95
    (np.int64(166), True)
    """
    model = as_model(model)
    data = model.prepare(in_common_form(X), y, groups, transform, keep)
    batches, gap = None if data.batches is None else data.batches.codes, overlap_gap(model, data.X)
    plan = Plan(folds, repeats, check_seed(random_state), data.groups, gap, batches)
    splits, rng = plan.splits(data.outcome.strata), np.random.default_rng(plan.seed)
    turns = [_turns(data, split.train, rng) for split in splits]
    levels = [
        [split._replace(train=turn < share) for split, turn in zip(splits, turns, strict=True)]
        for share in _SHARES
    ]
    levels = [each for each in levels if min(s.train.sum() for s in each) >= _FEWEST_SAMPLES]
    learned = np.array([sum(split.train.sum() for split in level) for level in levels])
    if len(set(learned)) < 2:
        raise InputError("The samples, or their groups, are too few for a learning curve.")

    parts, size = [split for level in levels for split in level], getattr(model, "k", None)
    done = []
    with collect_warnings(), progress_bar(len(parts), "Learning curve", show=progress) as bar:
        refitter = model.refitter(data, [split.train for split in parts], [size], False)
        task = FoldTask(
            refitter, data.outcome, (size,), plan, False, None, None, None, data.batches
        )
        for fold in parallel_map(task, parts, n_jobs):
            done.append(fold.predictions[MODEL])
            bar.update()
    points = [
        _estimates(data, splits, done[i : i + len(splits)])
        for i in range(0, len(done), len(splits))
    ]
    samples, rows = np.round(len(data.outcome) * learned / learned[-1]).astype(int), []
    for score in points[0]:
        curve = [point[score] for point in points]
        rows += [(score, n, *each, False) for n, each in zip(samples, curve, strict=True)]
        rows.append((score, 2 * samples[-1], *_forecast(samples, curve, SCORES[score][1]), True))
    columns = ["score", "samples", "value", "low", "high", "forecast"]
    return LearningCurve(pd.DataFrame(rows, columns=columns))


def _turns(data: Dataset, train: NDArray, rng: np.random.Generator) -> NDArray:
    """The share from which each training sample takes part. Two groups of a class always do."""
    units = np.arange(len(train)) if data.groups is None else data.groups
    kinds = data.outcome.strata + (0 if data.batches is None else len(train) * data.batches.codes)
    strata = pd.Series(kinds[train]).groupby(units[train]).first()
    classes = (shuffled := strata.sample(frac=1, random_state=rng)).groupby(shuffled)
    ranks = classes.cumcount()
    turns = ((ranks + 0.5) / classes.transform("size")).where(ranks > 1, 0)
    return np.where(train, turns.reindex(units), np.inf)


def _estimates(data: Dataset, splits: list[Split], parts: list[NDArray]) -> dict[str, Estimate]:
    repeats = [data.outcome.estimates(each, data.groups) for each in by_sample(splits, parts)]
    return {
        score: widened_for_folds(score, Estimate(*np.mean([each[score] for each in repeats], 0)))
        for score in SCORES
        if score in repeats[0]
    }


def _forecast(samples: NDArray, curve: list[Estimate], perfect: float) -> Estimate:
    """A power law for the distance from a perfect score.

    The interval adds the doubt in today's score to that in the gain, which may be none or double.
    """
    last, gaps = curve[-1], np.maximum([abs(each.value - perfect) for each in curve], 1e-9)
    factor = np.exp(_FLATTENING * min(np.polyfit(np.log2(samples), np.log(gaps), 1)[0], 0))
    value = perfect + factor * (last.value - perfect)
    below, above = np.hypot(np.subtract(last[1:], last.value), value - last.value)
    return Estimate(value, value - below, value + above).clipped(0, perfect or np.inf)
