"""A test of each feature on its own, for a block of columns at a time.

A test maps (samples, features) values to the columns of `COLUMNS`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from hdbayes.core.types import NDArray
from hdbayes.outcomes import Survival
from hdbayes.outcomes.intervals import Z, group_totals
from hdbayes.outcomes.risk_sets import RiskSets

COLUMNS = ["contrast", "effect", "low", "high", "statistic", "p", "samples"]
_NOTHING_LEFT = 1e-7  # of a column's length, once other columns have explained it
_VALUES_AT_ONCE = 2**20
_NEWTON_STEPS = 30


class _Stratum(NamedTuple):
    """Regressions that share their rows. The first axis has one for each pattern of gaps."""

    design: NDArray  # (patterns, rows, columns)
    values: NDArray  # (patterns, rows, features)
    freedom: NDArray  # (patterns,)


@dataclass(frozen=True)
class LinearTest:
    """Least squares of each feature on the nuisance columns and then the outcome's.

    Samples are compared within their groups, as pairs are, or else the groups' means are compared.
    A gap leaves that sample out of that feature's test.
    """

    nuisance: NDArray
    outcome: NDArray
    contrasts: NDArray  # of the outcome's coefficients; the strongest is reported
    groups: NDArray  # numbered from 0; all 0 if there are none
    within: bool

    def __call__(self, values: NDArray) -> NDArray:
        seen, found = ~np.isnan(values), np.empty((values.shape[1], len(COLUMNS)))
        values = np.where(seen, values - np.fmax.reduce(values), 0.0)
        # Means of unequal groups are weighted differently for each feature.
        shared = seen.all(axis=0) & (self.within or np.ptp(np.bincount(self.groups)) == 0)
        if shared.any():
            found[shared] = self._test(values[:, None, shared], np.ones((len(values), 1, 1)))
        own, width = np.flatnonzero(~shared), self.nuisance.shape[1] + self.outcome.shape[1] + 1
        step = max(1, _VALUES_AT_ONCE // (len(values) * width))
        for part in (own[start : start + step] for start in range(0, len(own), step)):
            found[part] = self._test(values[:, part, None], 1.0 * seen[:, part, None])
        return found

    def information(self) -> tuple[int, float]:
        """How many of the outcome's columns can be tested, and how much of them is left."""
        ones = np.ones((len(self.groups), 1, 1))
        stratum, size = self._stratum(ones, ones), self.outcome.shape[1]
        basis = _orthonormal(stratum.design)
        if stratum.freedom[0] <= basis.any(axis=1).sum():
            return 0, 0.0
        left = basis[0, :, -size:].T @ stratum.design[0, :, -size:]
        return int(left.any(axis=1).sum()), float(np.sum(left**2))

    def _stratum(self, values: NDArray, seen: NDArray) -> _Stratum:
        """From arrays of (samples, patterns, columns)."""
        design = seen * np.column_stack([np.ones(len(seen)), self.nuisance, self.outcome])[:, None]
        sizes = group_totals(seen, self.groups)
        means = [
            group_totals(each, self.groups) / np.maximum(sizes, 1) for each in (design, values)
        ]
        deviations = values - seen * means[1][self.groups]
        n_groups = np.sum(sizes > 0, axis=(0, 2))
        spare = seen.sum(axis=(0, 2)) - n_groups
        if self.within:
            left = design - seen * means[0][self.groups]
            left *= _length(left, 0) > _NOTHING_LEFT * _length(design, 0)
            return _Stratum(left.swapaxes(0, 1), deviations.swapaxes(0, 1), spare)
        roots = 1.0 * (sizes > 0)
        if values.shape[2] == 1:
            total = np.ma.masked_array(values, seen == 0).var(axis=0, ddof=1).filled(0)
            inside = np.sum(deviations**2, axis=0) / np.maximum(spare, 1)[:, None]
            own = np.minimum(inside / np.maximum(total, 1e-300), 1)  # A sample's share of variance.
            roots = roots / np.sqrt(1 - own + own / np.maximum(sizes, 1))
        return _Stratum(
            (roots * means[0]).swapaxes(0, 1), (roots * means[1]).swapaxes(0, 1), n_groups
        )

    def _test(self, values: NDArray, seen: NDArray) -> NDArray:
        design, rows, freedom = self._stratum(values, seen)
        basis, size = _orthonormal(design), self.outcome.shape[1]
        parts, used = basis.swapaxes(1, 2) @ rows, np.count_nonzero(basis, axis=1) > 0
        noise = _length(rows - basis @ parts, 1)
        parts, df = parts[:, -size:], (freedom - used.sum(axis=1))[:, None, None]
        df_outcome = np.reshape(used[:, -size:].sum(axis=1), (-1, 1, 1))
        floor = _NOTHING_LEFT * _length(values.swapaxes(0, 1), 1)
        varies = np.hypot(noise, _length(parts, 1)) > floor
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.where(varies & (df > 0), np.maximum(noise, floor) / np.sqrt(df), np.nan)
            p = special.fdtrc(df_outcome, df, (_length(parts, 1) / sd) ** 2 / df_outcome)
            root = basis[..., -size:].swapaxes(1, 2) @ design[..., -size:]
            weights = np.where(df_outcome == size, self.contrasts @ np.linalg.pinv(root), np.nan)
            errors = _length(weights, 2) * sd
            t = weights @ parts / errors
        best = np.nan_to_num(abs(t)).argmax(axis=1, keepdims=True)
        t, error = (np.take_along_axis(each, best, 1) for each in (t, errors))
        effect, reach = t * error, special.stdtrit(df, 0.975) * error
        columns = best, effect, effect - reach, effect + reach, t, p, seen.sum(axis=0)[:, None]
        return np.column_stack([each.ravel() for each in np.broadcast_arrays(*columns)])


class CoxTest:
    """The score test for adding each feature to a stratified Cox model of the nuisance columns.

    The effect is one Newton step from zero, for one standard deviation. With groups the variance is
    the robust one. A gap takes the feature's mean.
    """

    def __init__(
        self, outcome: Survival, nuisance: NDArray, strata: NDArray, groups: NDArray | None
    ) -> None:
        members = (strata == code for code in np.unique(strata[outcome.event]))
        self._strata = [(m, RiskSets(outcome.time[m], outcome.event[m])) for m in members]
        self._design = design = nuisance - nuisance.mean(axis=0)
        self._groups, self._risk = groups, np.zeros(len(design))
        for _ in range(_NEWTON_STEPS):
            self._inverse = linalg.pinvh(self._information(design)[0], atol=_NOTHING_LEFT)
            step = design @ self._inverse @ self._gradients(design).sum(axis=0)
            if (size := abs(step).max()) < 1e-9:
                break
            self._risk = self._risk + step / max(size, 1)

    def __call__(self, values: NDArray) -> NDArray:
        x = np.ma.masked_invalid(values - np.fmax.reduce(values))
        counts, x = x.count(axis=0), (x.anom(axis=0) / x.std(axis=0, ddof=1)).filled(0)
        shared, alone = self._information(x)
        slopes = self._inverse @ shared
        left = alone - np.sum(shared * slopes, axis=0)
        variance = information = np.where(left > _NOTHING_LEFT, left, np.nan)
        gradients = self._gradients(x - self._design @ slopes)
        if self._groups is not None:
            variance = np.sum(group_totals(gradients, self._groups) ** 2, axis=0)
        effect, error = gradients.sum(axis=0) / information, np.sqrt(variance) / information
        z, reach = effect / error, Z * error
        p = 2 * special.ndtr(-abs(z))
        return np.column_stack([0 * counts, effect, effect - reach, effect + reach, z, p, counts])

    def _gradients(self, x: NDArray) -> NDArray:
        gradients = np.zeros(x.shape)
        for rows, sets in self._strata:
            gradients[rows] = sets.gradients(x[rows], self._risk[rows])
        return gradients

    def _information(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """That which each column shares with the nuisance columns, and its own."""
        shared, own = np.zeros((self._design.shape[1], x.shape[1])), np.zeros(x.shape[1])
        for rows, sets in self._strata:
            design, risk = self._design[rows], self._risk[rows]
            expected, means = sets.expected(risk), sets.means(x[rows], risk)
            shared += (
                design.T * expected @ x[rows] - sets.means(design, risk) * sets.counts @ means.T
            )
            own += expected @ x[rows] ** 2 - means**2 @ sets.counts
        return shared, own


def _length(values: NDArray, axis: int) -> NDArray:
    return np.linalg.norm(values, axis=axis, keepdims=True)


def _orthonormal(design: NDArray) -> NDArray:
    """Gram and Schmidt's basis of each design. A column that adds nothing becomes zeros."""
    basis = np.zeros(design.shape)
    for j in range(design.shape[2]):
        column, earlier = design[..., j : j + 1], basis[..., :j]
        left = column - earlier @ (earlier.swapaxes(1, 2) @ column)
        adds = _length(left, 1) > _NOTHING_LEFT * _length(column, 1)
        basis[..., j : j + 1] = left / np.where(adds, _length(left, 1), np.inf)
    return basis
