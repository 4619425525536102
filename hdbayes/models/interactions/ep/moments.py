"""The Gaussian posterior of one output, in the three forms that a fit may keep.

Each gives the law of new rows' logits, the marginals of the groups' sums, and joint draws of the
sums. `powers` holds ``sigma ** index`` from order 0 up.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from hdbayes.compression import Compression
from hdbayes.compression.splitting import Law
from hdbayes.core.archive import record
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.interactions.process import Rows

_GROUPS_AT_ONCE = 2048


class RowLaw(NamedTuple):
    """A logit is a Gaussian, plus a prior draw that has the power of the `unseen` patterns."""

    mean: NDArray
    variance: NDArray
    unseen: NDArray


@record("interactions.tree_moments")
class TreeMoments(NamedTuple):
    """The logit at each node: its mean, its variance, and its slope on its parent's."""

    mean: NDArray
    variance: NDArray
    pull: NDArray

    def rows(self, training: Any, codes: NDArray, powers: NDArray, law: Law) -> RowLaw:
        """A row leaves the tree at a node, or part of the way to it from its parent."""
        tree, beyond = training.index, np.append(np.cumsum(powers[::-1])[::-1], 0)
        node, reached = tree.walk(codes, training.codes, training.order)[:2]
        whole = beyond[tree.shortest[node]] - beyond[tree.longest[node] + 1]
        rest = (beyond[reached + 1] - beyond[tree.longest[node] + 1]) / whole
        mean, variance, with_logit = self._steps(tree.parent, node)
        return RowLaw(
            self.mean[node] - rest * mean,
            self.variance[node]
            + rest * (rest * variance - 2 * with_logit)
            + _split_variance(rest, whole, mean**2 + variance, law),
            beyond[reached + 1],
        )

    def sums(self, groups: Any, powers: NDArray, which: NDArray) -> tuple[NDArray, NDArray]:
        """The mean and variance of some groups' sums."""
        return self._steps(groups.index.parent, which)[:2]

    def draw(self, groups: Any, powers: NDArray, rng: np.random.Generator, count: int) -> NDArray:
        """Joint draws of the sums, (groups, count)."""
        parent = groups.index.parent
        own = np.maximum(self.variance - self.pull**2 * _above(self.variance, parent), 0)
        noise = np.sqrt(own)[:, None] * rng.standard_normal((len(own), count))
        for nodes in groups.index.depths()[1:]:
            noise[nodes] += self.pull[nodes, None] * noise[parent[nodes]]
        logits = self.mean[:, None] + noise
        logits[1:] -= logits[parent[1:]]
        return logits

    def _steps(self, parent: NDArray, node: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The mean and variance of some nodes' sums, and their covariance with the logits."""
        above, pull = _above(self.variance, parent[node]), self.pull[node]
        with_logit = self.variance[node] - pull * above
        variance = np.maximum(with_logit + (1 - pull) * above, 0)
        return self.mean[node] - _above(self.mean, parent[node]), variance, with_logit


@record("interactions.group_moments")
class GroupMoments(NamedTuple):
    """The sums of a table's groups have this mean, and the covariance ``root.T @ root``."""

    mean: NDArray
    root: NDArray

    def rows(self, training: Any, codes: NDArray, powers: NDArray, law: Law) -> RowLaw:
        """A row's logit is linear in the sums."""
        shares, extra, unseen = shares_of(training, codes, powers, law, self)
        variance = np.sum((shares @ self.root.T) ** 2, axis=1)
        return RowLaw(shares @ self.mean, variance + extra, unseen)

    def sums(self, groups: Any, powers: NDArray, which: NDArray) -> tuple[NDArray, NDArray]:
        """The mean and variance of some groups' sums."""
        return self.mean[which], np.sum(self.root[:, which] ** 2, axis=0)

    def draw(self, groups: Any, powers: NDArray, rng: np.random.Generator, count: int) -> NDArray:
        """Joint draws of the sums, (groups, count)."""
        return self.mean[:, None] + self.root.T @ rng.standard_normal((len(self.mean), count))


@record("interactions.case_moments")
class CaseMoments(NamedTuple):
    """A table's cases, as noisy observations of their logits.

    Attributes
    ----------
    weights, root : ndarray
        The inverse of the observations' covariance is ``root.T @ root``. Applied to their
        residuals, it gives the weights.
    precision : ndarray
        Of each observation's noise.
    prior_mean, prior_variance : ndarray or None
        The stand-ins for the groups' priors, if those are Cauchy.
    """

    weights: NDArray
    root: NDArray
    precision: NDArray
    prior_mean: NDArray | None = None
    prior_variance: NDArray | None = None

    def rows(self, training: Any, codes: NDArray, powers: NDArray, law: Law) -> RowLaw:
        """Condition a row's logit on the observations."""
        if self.prior_variance is None:
            cross = _covariance(training, codes, training.codes, powers)
            mean, unseen = np.zeros((2, len(codes)))
            variance = _covariance(training, codes[:1], codes[:1], powers)[0]
        else:
            shares, extra, unseen = shares_of(training, codes, powers, law, self)
            cross = (shares.toarray() * self.prior_variance) @ incidence(training)
            mean, variance = shares @ self.prior_mean, shares**2 @ self.prior_variance + extra
        return RowLaw(mean + cross @ self.weights, self._remaining(variance, cross), unseen)

    def sums(self, groups: Any, powers: NDArray, which: NDArray) -> tuple[NDArray, NDArray]:
        """The mean and variance of some groups' sums. Gaussian priors allow groups of any order."""
        mean, variance = (part[which] for part in self._prior(groups, powers))
        for start in range(0, len(mean), _GROUPS_AT_ONCE):
            some = slice(start, start + _GROUPS_AT_ONCE)
            cross = variance[some, None] * groups.index.cases(groups.codes, which[some])
            mean[some] += cross @ self.weights
            variance[some] = self._remaining(variance[some], cross)
        return mean, variance

    def draw(self, groups: Any, powers: NDArray, rng: np.random.Generator, count: int) -> NDArray:
        """Correct draws from the prior by the gap between the observations and their own."""
        (mean, variance), cases = self._prior(groups, powers), sparse.csr_array(incidence(groups))
        drawn = np.sqrt(variance)[:, None] * rng.standard_normal((len(mean), count))
        noise = rng.standard_normal((len(self.weights), count)) / np.sqrt(self.precision)[:, None]
        weights = self.weights[:, None] - self.root.T @ (self.root @ (cases.T @ drawn + noise))
        return mean[:, None] + drawn + variance[:, None] * (cases @ weights)

    def draw_rows(
        self, training: Rows, codes: NDArray, powers: NDArray, rng: np.random.Generator, count: int
    ) -> NDArray:
        """Joint draws of some rows' logits in the kernel form, which has no sums: (rows, count)."""
        cross = _covariance(training, codes, training.codes, powers)
        explained = cross @ self.root.T
        remaining = _covariance(training, codes, codes, powers) - explained @ explained.T
        variances, axes = np.linalg.eigh(remaining)
        noise = np.sqrt(variances.clip(0))[:, None] * rng.standard_normal((len(codes), count))
        return (cross @ self.weights)[:, None] + axes @ noise

    def _prior(self, groups: Compression, powers: NDArray) -> tuple[NDArray, NDArray]:
        if self.prior_mean is None or self.prior_variance is None:
            return np.zeros(groups.n_groups), groups.counts @ powers[: groups.order + 1]
        return self.prior_mean, self.prior_variance

    def _remaining(self, variance: NDArray, cross: NDArray) -> NDArray:
        return np.maximum(variance - np.sum((cross @ self.root.T) ** 2, axis=1), 0)


Moments: TypeAlias = TreeMoments | GroupMoments | CaseMoments


def incidence(groups: Any) -> NDArray:
    """Which cases each of a table's groups holds, as a dense (groups, cases) array of bool."""
    return groups.index.cases(groups.codes)


def shares_of(
    training: Compression,
    codes: NDArray,
    powers: NDArray,
    law: Law,
    moments: Moments,
) -> tuple[Matrix, NDArray, NDArray]:
    """Each row's expected share of each sum, the variance of its splits, and its unseen power."""
    match = training.index.match(codes, training.codes, training.order)
    whole = (training.counts @ powers)[match.groups]
    share = np.minimum(match.matched @ powers / whole, 1)
    split, place = np.unique(match.groups, return_inverse=True)
    mean, variance = moments.sums(training, powers, split)
    extra = _split_variance(share, whole, (mean**2 + variance)[place], law)
    parts = sparse.csr_array((share, (match.rows, match.groups)), shape=match.whole.shape)
    return match.whole + parts, np.bincount(match.rows, extra, len(codes)), match.unseen @ powers


def _split_variance(share: NDArray, power: NDArray, mean_square: NDArray, law: Law) -> NDArray:
    """The mean variance, given a sum, of a part that has some share of its power."""
    return share * (1 - share) * (power if law.index == 2 else power**2 + mean_square)


def _covariance(training: Any, first: NDArray, second: NDArray, powers: NDArray) -> NDArray:
    """The prior covariance of two sets of rows under Gaussian priors."""
    rows = Rows(training.alphabet, first, training.order)
    agreement = rows.agreement(second, len(second))[: len(first)]
    return (rows.shared @ powers)[agreement]


def _above(values: NDArray, parent: NDArray) -> NDArray:
    return np.where(parent < 0, 0, values[parent])
