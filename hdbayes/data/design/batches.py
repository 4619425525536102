"""Batches, plates, sites and cohorts: finding their column, and bringing them to one scale.

The scale uses no outcome, so that all folds can share it. It takes with it the part of the signal
that lies in a batch's mix. Each fold puts that back, by having the batch as a covariate.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.archive import record
from hdbayes.core.columns import dense
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.types import Matrix, NDArray
from hdbayes.outcomes import Classes, Outcome, Survival

#: A tumour has a site and a blood cell a count, so those words take only certain prefixes.
BATCH = re.compile(
    r"((\w+[ ._-]){0,2}\w*(batch|cohort|hospital)|(\w+[ ._-])?(plate|cent(re|er)|clinic|platform)"
    r"|((study|clin|clinical|trial|collection|recruitment|seq|sequencing|assay|ms)[ ._-]?)?"
    r"(site|run|lane|lab|laboratory|flow.?cell|data.?set|study|institution))"
    r"([ ._-]?(id|name|no|nr|num|number|code|label))?(:ch1)?",
    re.IGNORECASE,
)
UNNAMED = "(not given)"
#: With so many, inner folds leave out whole batches.
FEWEST_BATCHES = 3
_SMALLEST_MEAN_SIZE, _FEWEST_FOR_BASELINE = 4, 5
_LEAST_WITHIN = 0.05  # of the outcome's variance
_MOST_BETWEEN = 0.25  # of the features' variance, in a cohort that is aligned as one
_CHANCE = 0.01
_PRIOR_SAMPLES = 10  # A batch's spread is shrunk towards the others' as if by so many samples.


class Batches(NamedTuple):
    """A column of batches."""

    key: Any  # its name, or its position in an array
    names: NDArray  # of each sample's batch
    reason: str
    rescaled: bool = False
    is_covariate: bool = True
    is_optional: bool = False  # only its name speaks for it

    @property
    def codes(self) -> NDArray:
        """In order of first appearance."""
        return pd.factorize(self.names)[0]


def choose_batches(
    columns: Mapping[Any, NDArray], outcome: Outcome, *, given: bool
) -> Batches | None:
    """Of some columns of text that may hold batches, the one that goes most with the outcome."""
    found = [
        Batches(key, np.where(np.isin(texts, ["", "NA"]), UNNAMED, texts), "known by its name")
        for key, texts in columns.items()
    ]
    usable = [each for each in found if 1 <= each.codes.max() < len(outcome) // _SMALLEST_MEAN_SIZE]
    if not given:
        return max(usable, key=lambda each: _association(each.codes, outcome), default=None)
    if found and not usable and (last := found[0].codes.max()):
        raise InputError(
            f"{found[0].key!r} has {last + 1:,} different values in "
            f"{counted(len(outcome), 'sample')}, too many for batches. Merge the small ones. "
            "Samples of one patient belong in --groups."
        )
    return usable[0]._replace(reason="as given") if usable else None


def shows(batches: Batches, outcome: Outcome, values: NDArray) -> bool:
    """Whether the batches differ in outcome, or in the level or the spread of some `values`."""
    centred = np.nan_to_num(values - pd.DataFrame(values).mean().to_numpy())
    centred = centred[:, np.ptp(centred, axis=0) > 0]
    as_classes = Classes(pd.unique(batches.names), batches.codes)
    surprise = -np.log(as_classes.chance_of(np.hstack([centred, abs(centred)])) + 1e-300)
    in_one = (surprise > np.log(len(surprise) / _CHANCE + 1)).any()
    in_many = surprise.sum() > len(surprise) + 3 * np.sqrt(len(surprise))
    return bool(in_one or in_many or _association(batches.codes, outcome) > 2)


def require_overlap(batches: Batches, outcome: Outcome, rows: NDArray) -> None:
    """Stop where the outcome, or one of its classes, varies only from batch to batch."""
    names, seen = batches.names[rows], outcome.take(rows)
    if not seen.varies or _within(pd.factorize(names)[0], seen).min() >= _LEAST_WITHIN:
        return
    absent = pd.unique(batches.names[~np.isin(batches.names, names)])
    where = f"Without {listing(absent)}, the" if len(absent) else "The"
    parts = [f"{name}: {seen.describe(seen.y[names == name])}" for name in pd.unique(names)[:4]]
    raise InputError(
        f"{where} outcome cannot be told from the batch, {batches.key!r} ({'; '.join(parts)}). "
        "Whatever differs between the batches would pass for signal. Measure samples of each "
        "outcome together; or, if this column is not a batch, give --batch none."
    )


def check_batches(batches: Batches, outcome: Outcome) -> None:
    """Refuse batches that stand for the outcome, and warn if they hide much of the study."""
    require_overlap(batches, outcome, np.ones(len(outcome), bool))
    if (flat := ~varies_within(batches.codes, outcome)[batches.codes]).mean() >= 0.25:
        warn(
            f"In {batches.key!r}, the samples of each of the batches "
            f"{listing(pd.unique(batches.names[flat]))} all have one outcome. Only the other "
            f"{counted(int((~flat).sum()), 'sample')} can tell the outcome from the batch."
        )


def require_alike(names: NDArray, values: NDArray, key: Any) -> None:
    """Stop where samples that are to be aligned as one cohort are on several scales."""
    table, distinct = pd.DataFrame(values), pd.unique(names)
    within = ((table - table.groupby(names).transform("mean")) ** 2).sum()
    within /= (table.count() - len(distinct)).clip(lower=1)
    if (1 - within / table.var()).mean() > _MOST_BETWEEN and len(names) >= 2 * len(distinct):
        raise InputError(
            f"The batches {listing(distinct)} of {key!r} differ too much to be aligned as one. "
            f"Align each in a file of its own; or, if they were measured alike, --ignore {key}."
        )


def varies_within(codes: NDArray, outcome: Outcome) -> NDArray:
    """For each batch, whether its samples differ in outcome."""
    return np.array([outcome.take(codes == code).varies for code in range(codes.max() + 1)])


def baseline_by_batch(
    outcome: Outcome, batches: Batches | None, train: NDArray, test: NDArray
) -> NDArray:
    """For the test rows: from the training rows of the same batch, where those are enough."""
    baseline = outcome.take(test).baseline(outcome.take(train))
    codes = np.empty(0) if batches is None else batches.codes
    for own in (codes == code for code in np.unique(codes)):
        seen = outcome.take(train & own)
        size = seen.event.sum() if isinstance(seen, Survival) else len(seen)
        if size >= _FEWEST_FOR_BASELINE and (isinstance(seen, Classes) or seen.varies):
            baseline[own[test]] = outcome.take(test & own).baseline(seen)
    return baseline


def _within(codes: NDArray, outcome: Outcome) -> NDArray:
    """The share of the variance that lies within batches, in each of the outcome's directions."""
    basis = pd.DataFrame(outcome.basis)
    left = (basis - basis.groupby(codes).transform("mean")).to_numpy()
    return np.linalg.eigvalsh(left.T @ left)


def _association(codes: NDArray, outcome: Outcome) -> float:
    """A chi-squared statistic, in standard deviations above chance."""
    between = 1 - _within(codes, outcome)
    df = codes.max() * max(len(between), 1)
    return float((len(codes) * between.sum() - df) / np.sqrt(2 * df))


@record("batch_scales")
class BatchScales(NamedTuple):
    """For each batch and each feature, ``stretch * value + shift`` is on the common scale."""

    stretches: NDArray
    shifts: NDArray

    def apply(self, values: Matrix, codes: NDArray) -> NDArray:
        """A sample of another batch, with the code -1, is taken to be on the common scale."""
        moved = self.stretches[codes] * (values := dense(values)) + self.shifts[codes]
        return np.where(codes[:, None] < 0, values, moved)


class CommonScale(NamedTuple):
    """Gives each feature, in each batch, its mean and its spread within batches over them all."""

    codes: NDArray
    units: NDArray  # each batch's typical variance against the others', as between log2 and log10

    @classmethod
    def learn(cls, batches: Batches, values: NDArray) -> "CommonScale":
        """From some of the columns."""
        variances = pd.DataFrame(values).groupby(batches.codes).var()
        ratios = variances.where(variances > 0) / variances.mean()
        units = ratios.mean(axis=1).fillna(1).to_numpy()
        return cls(batches.codes, units / np.mean(units[batches.codes]))

    def of(self, values: Matrix) -> BatchScales:
        """The scales of some columns of all samples."""
        codes, values = self.codes, dense(values).astype(float)
        members = np.eye(len(self.units))[codes].T
        counts = members @ ~np.isnan(values)
        # Measured from a value of its own, a constant column keeps a spread of exactly 0.
        origins = np.array([np.fmin.reduce(values[own > 0]) for own in members])
        means = origins + members @ np.nan_to_num(values - origins[codes]) / np.maximum(counts, 1)
        squares = members @ np.nan_to_num(values - means[codes]) ** 2
        df, units = np.maximum(counts - 1, 0), self.units[:, None]
        pooled = (squares / units).sum(axis=0) / np.maximum(df.sum(axis=0), 1)
        own = (squares + _PRIOR_SAMPLES * units * pooled) / (df + _PRIOR_SAMPLES)
        stretches = np.sqrt(np.divide(pooled, own, out=np.zeros(own.shape), where=own > 0))
        centre = np.nansum(counts * means, axis=0) / np.maximum(counts.sum(axis=0), 1)
        shifts = centre - stretches * np.where(counts > 0, means, centre)
        return BatchScales(stretches, shifts)

    def __call__(self, values: Matrix) -> NDArray:
        return self.of(values).apply(values, self.codes)
