"""The samples that a fit can speak for, and the status of each new one.

handover/predict.R and predict.js repeat these rules, in the same words and the same order.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hdbayes.core.archive import record
from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import counted, listing, warn
from hdbayes.core.features import sample_labels
from hdbayes.core.types import Data, Matrix, NDArray
from hdbayes.models.inputs.profile import Profile

OK = "ok"
#: In standard deviations. No one feature can make a sample's pattern unusual.
CAP = 5.0
_LEAST_REACH = 6.0
_FEATURES_PER_SLIP = 20
_PATTERN_FEATURES, _SHRINKAGE = 50, 0.5
_SURPRISE = 7.0  # A normal sample passes `_usual_distances` with a chance below exp(-7).
_LEAST_ALLOWANCE, _MARGIN, _BULK = 1.1, 1.75, 0.98
_VALUES_IN_CACHE = 2**16


@dataclass
class Verdict:
    """What a model makes of some samples. Each depends on itself and on the model alone."""

    withheld: NDArray  # the samples that the model cannot speak for
    reasons: dict[str, NDArray] = field(default_factory=dict)  # with the rows of each
    slips: NDArray = field(default_factory=lambda: np.empty((2, 0), int))  # rows, and features
    unusable: dict[Any, NDArray] = field(default_factory=dict)  # by covariate

    @classmethod
    def all_ok(cls, n_samples: int) -> "Verdict":
        return cls(np.zeros(n_samples, bool))

    def add(self, reason: str, rows: NDArray, *, withhold: bool = True) -> None:
        if len(rows):
            self.reasons[reason] = rows
            self.withheld[rows] |= withhold

    @property
    def status(self) -> NDArray:
        """Each sample's "ok", or its reasons."""
        status = np.full(len(self.withheld), OK, object)
        for reason, rows in self.reasons.items():
            status[rows] = np.where(status[rows] == OK, reason, status[rows] + f"; {reason}")
        return status

    def describe(self, samples: Any) -> str:
        """The commonest reasons, each with some of its samples."""
        said = []
        for reason, rows in sorted(self.reasons.items(), key=lambda item: -len(item[1]))[:4]:
            names = sample_labels(rows if samples is None else np.asarray(samples)[rows], len(rows))
            said.append(f"{reason} ({listing(names, 3)})")
        return "; ".join(said + ["and more"] * (len(self.reasons) > len(said)))

    @property
    def share(self) -> str:
        return f"{self.withheld.sum():,} of {counted(len(self.withheld), 'sample')}"

    def warn(self, samples: Any, fate: str) -> None:
        """One warning, if any sample is withheld or has a slip."""
        if self.withheld.any():
            warn(f"{self.share} {fate}: {self.describe(samples)}.")
        elif self.slips.size:
            warn(f"{self.describe(samples)}.")

    def blanked(self, inputs: Data, *, withhold: bool = True) -> Data:
        """A panel's inputs without their slips and, with `withhold`, all that is withheld."""
        if not (self.reasons and isinstance(inputs, Aligned)):
            return inputs
        gone = np.flatnonzero(self.withheld & withhold)
        values, width = inputs.source.copy(), inputs.shape[1]
        if sparse.issparse(values):
            cells = np.hstack([self.slips, [gone.repeat(width), np.tile(range(width), len(gone))]])
            gaps = np.full(cells.shape[1], np.nan)
            values += sparse.csc_array((gaps, cells.astype(int)), values.shape)
        else:
            values[tuple(self.slips)] = values[gone] = np.nan
        side = inputs.side
        if withhold and side is not None:
            side = side.mask(pd.DataFrame(self.unusable, side.index, side.columns).eq(True))
        return replace(inputs, source=values, side=side, impossible=None)


@record("domain")
class Domain(NamedTuple):
    """Summaries of a panel's training values. The covariates' own are in `Covariate`."""

    centre: NDArray
    spread: NDArray  # infinite for a feature that did not vary
    low: NDArray  # in spreads from the centre. A value beyond these is impossible.
    high: NDArray
    precision: NDArray  # the inverse of the leading features' shrunk correlations
    allowance: float  # on `_usual_distances`
    most_missing: int

    @classmethod
    def learn(cls, profile: Profile, values: Matrix) -> "Domain":
        centre, spread = profile.mean, np.where(profile.spread > 0, profile.spread, np.inf)
        ends = profile.low, profile.high
        below, above = (np.nan_to_num(abs(end - centre) / spread) for end in ends)
        (n, k), lead = values.shape, slice(_PATTERN_FEATURES)
        z = (dense(values[:, lead]) - centre[lead]) / spread[lead]
        seen, z = (~np.isnan(z)).sum(axis=1), np.clip(np.nan_to_num(z), -CAP, CAP)
        weight = (1 - _SHRINKAGE) / n
        precision = np.linalg.inv(weight * z.T @ z + _SHRINKAGE * np.eye(z.shape[1]))
        distances = np.sum(z @ precision * z, axis=1)
        # A sample that is left out (by Sherman and Morrison) also leaves the centre and spreads.
        further = n / max(n - 1, 1)
        left_out = further**2 * distances / np.maximum(1 - further * weight * distances, 1e-3)
        left_out *= max(n - 1, 1) / max(n - 3, 1)
        allowance = _MARGIN * np.quantile(left_out / _usual_distances(seen), _BULK)
        gaps = np.concatenate([np.isnan(block).sum(axis=1) for _, block in _blocks(values)])
        return cls(
            centre,
            spread,
            -np.maximum(2 * below.round(), _LEAST_REACH),
            np.maximum(2 * above.round(), _LEAST_REACH),
            precision,
            max(round(float(allowance), 1), _LEAST_ALLOWANCE),
            max(k // 2, min(int(np.quantile(gaps, _BULK, method="higher")), k - 1)),
        )

    @property
    def most_slips(self) -> int:
        return max(1, len(self.centre) // _FEATURES_PER_SLIP)

    @property
    def limits(self) -> NDArray:
        """The greatest distance, by the number of leading features that have a value."""
        return self.allowance * _usual_distances(np.arange(len(self.precision) + 1))

    def _is_doubtful(self, block: NDArray) -> NDArray:
        """Most rows are whole and near the centre, and need no closer look."""
        near = min(_SHRINKAGE * self.limits[-1], _LEAST_REACH**2)
        with np.errstate(over="ignore", invalid="ignore"):
            return ~(np.square(block - self.centre) @ self.spread**-2.0 < near)

    def judge(self, inputs: Aligned, names: NDArray, verdict: Verdict) -> None:
        """Add what is amiss in a panel's values, which are on the model's scale."""
        found, k, limits = [], len(self.centre), self.limits
        doubtful = np.concatenate([self._is_doubtful(block) for _, block in _blocks(inputs.source)])
        if inputs.impossible is not None:
            doubtful |= inputs.impossible.any(axis=1)
        doubtful = np.flatnonzero(doubtful)
        for start, block in _blocks(inputs.source[doubtful]):
            rows, z = doubtful[start : start + len(block)], (block - self.centre) / self.spread
            if inputs.impossible is not None:
                z[inputs.impossible[rows]] = np.inf
            wild, n_missing = (z < self.low) | (z > self.high), np.isnan(z).sum(axis=1)
            n_wild = wild.sum(axis=1)
            off_scale = (n_wild > self.most_slips) | ((n_wild > 0) & (n_wild + n_missing == k))
            empty = ~off_scale & (n_missing > self.most_missing)
            z = np.where(wild, np.nan, z)[:, : len(self.precision)]
            limit, z = limits[(~np.isnan(z)).sum(axis=1)], np.clip(np.nan_to_num(z), -CAP, CAP)
            unlike = ~(off_scale | empty) & (np.sum(z @ self.precision * z, axis=1) > limit)
            at, features = np.nonzero(wild & ~(off_scale | empty | unlike)[:, None])
            found.append([*(rows[i] for i in (off_scale, empty, unlike, at)), features])
        off_scale, empty, unlike, rows, features = map(np.concatenate, zip(*found, strict=True))
        verdict.add("the values are on another scale", off_scale)
        verdict.add("too many values are missing", empty)
        verdict.add("unlike the training samples", unlike)
        verdict.slips = np.array([rows, features])
        for j in np.unique(features):
            reason = f"{names[j]} is impossible and counts as missing"
            verdict.add(reason, rows[features == j], withhold=False)


def with_absent_filled(values: NDArray, stands_for: NDArray) -> NDArray:
    """Fill the gaps that are evidence, unless the other features show that a sample is empty."""
    gaps = np.isnan(values)
    empty = gaps.all(axis=1, keepdims=True) & np.isnan(stands_for).any()
    return np.where(gaps & ~empty, stands_for, values)


def _usual_distances(n_features: NDArray) -> NDArray:
    """A bound on a chi-squared variable (Laurent and Massart 2000)."""
    return n_features + 2 * np.sqrt(_SURPRISE * n_features) + 2 * _SURPRISE


def _blocks(values: Matrix) -> Iterator[tuple[int, NDArray]]:
    values = values.tocsr() if sparse.issparse(values) else values
    step = max(16, _VALUES_IN_CACHE // max(1, values.shape[1]))
    return ((i, dense(values[i : i + step])) for i in range(0, max(1, values.shape[0]), step))
