"""Bringing a new cohort to a model's scale, without its outcomes.

Giving each feature its training mean and spread presumes the training mix of classes. So that is
done for many mixes, each weighed by how well it explains the cohort's discriminant scores.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES
from hdbayes.core.targets import find_wild
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.inputs.profile import Profile
from hdbayes.outcomes import Classes

FEWEST_TO_ALIGN = 10
_LOG_ODDS_SD = 1.5  # of a cohort's mix about the training mix
_POINTS_FOR_TWO, _POINTS_FOR_MORE = 32, 256
#: Chosen features flatter themselves, so the classes of a new cohort usually lie closer together.
_CLOSENESS = (0.75, 0.9, 1.05)
_TAIL_DF = 8
_MOST_SAMPLES = 30  # The law of the scores is rough, so no cohort counts as more than this.
_MOST_FEATURES = 100
_NEGLIGIBLE = 1e-3


@record("separation")
class Separation(NamedTuple):
    """The classes' means, and the spread about them, net of the batches."""

    means: NDArray  # (classes, features)
    variances: NDArray
    correlation: NDArray  # of the first features

    @classmethod
    def learn(cls, values: Matrix, seen: Classes, batches: NDArray | None) -> "Separation | None":
        """None for a panel that is too large to hold."""
        if sparse.issparse(values) or values.size > BLOCK_VALUES:
            return None
        table = pd.DataFrame(values)
        values = table.fillna(table.groupby(seen.codes).transform("mean")).fillna(table.mean())
        values, design = values.fillna(0).to_numpy(), seen.classes[seen.codes, None] == seen.classes
        if batches is not None:
            members = pd.get_dummies(batches).to_numpy(float)
            design = np.hstack([design, members - members.mean(axis=0)])
        centre = values.mean(axis=0)
        coef = np.linalg.lstsq(design * 1.0, values - centre, rcond=1e-8)[0]
        residuals = values - centre - design @ coef
        variances = np.mean(residuals**2, axis=0)
        first = _ratio(residuals, np.sqrt(variances))[:, :_MOST_FEATURES]
        return cls(centre + coef[: len(seen.classes)], variances, first.T @ first / len(first))

    @classmethod
    def of(cls, profile: Profile) -> "Separation":
        """Without correlations, and so without the means to judge a mix."""
        means = np.where(np.isnan(profile.class_means), profile.mean, profile.class_means)
        between = np.average((means - profile.mean) ** 2, axis=0, weights=profile.class_sizes)
        variances = np.maximum(np.nan_to_num(profile.spread) ** 2 - between, 0)
        return cls(means, variances, np.empty((0, 0)))

    def moments(self, mixes: NDArray) -> tuple[NDArray, NDArray]:
        """Each feature's mean and standard deviation, at each of (mixes, classes)."""
        centres = mixes @ self.means
        between = np.einsum("mc,mcf->mf", mixes, (self.means - centres[:, None]) ** 2)
        return centres, np.sqrt(self.variances + between)

    def log_likelihoods(self, z: NDArray, mixes: NDArray, shares: NDArray) -> NDArray:
        """Of each mix, given a cohort's z-scores and the classes' `shares` in training."""
        width = len(self.correlation)
        used = np.flatnonzero(z[:, :width].any(axis=0) & (self.variances[:width] > 0))
        gaps = (self.means - shares @ self.means)[:, used] / np.sqrt(self.variances[used])
        if not gaps.any():
            return np.zeros(len(mixes))
        axes, between = linalg.orth(gaps.T, rcond=1e-6), gaps.T @ (shares[:, None] * gaps)
        found = []
        for closeness in _CLOSENESS:
            within = self.correlation[np.ix_(used, used)] + max(1 - closeness**2, 0) * between
            within += _NEGLIGIBLE * np.eye(len(used))
            closer = Separation(closeness * gaps, np.diag(within), within)
            law = stats.multivariate_t(shape=axes.T @ within @ axes, df=_TAIL_DF)
            for mix, centre, spread in zip(mixes, *closer.moments(mixes), strict=True):
                scores = (centre + spread * z[:, used]) @ axes
                densities = law.logpdf(scores - (closer.means @ axes)[:, None])
                covariance = np.cov(scores.T) + 1e-9 * np.eye(axes.shape[1])
                jacobian = np.linalg.slogdet(covariance)[1] / 2
                found.append(special.logsumexp(densities, 0, mix[:, None]).mean() + jacobian)
        effective = len(z) * _MOST_SAMPLES / (len(z) + _MOST_SAMPLES)
        return special.logsumexp(effective * np.reshape(found, (-1, len(mixes))), axis=0)


@record("mixes")
class Mixes(NamedTuple):
    """A row for each mix of classes that an aligned cohort may have."""

    weights: NDArray
    odds: NDArray  # each class's share, over its share in training
    stretches: NDArray  # from the aligned values to those for this mix
    shifts: NDArray

    def with_training_odds(self) -> "Mixes":
        """For a rule whose cutoff or priors refer to the training mix."""
        return self._replace(odds=np.ones_like(self.odds))


class Alignment(NamedTuple):
    """``stretch * value + shift`` is on the model's scale."""

    stretch: NDArray
    shift: NDArray
    mixes: Mixes | None


def align_cohort(values: NDArray, profile: Profile, separation: Separation | None) -> Alignment:
    """A feature that the cohort lacks, or that is constant in it, stays at the model's mean."""
    values = (
        np.where(np.apply_along_axis(find_wild, 0, values), np.nan, values)
        if values.size
        else values
    )
    table, separation = pd.DataFrame(values), separation or Separation.of(profile)
    mean = table.mean().fillna(0).to_numpy()
    spread = np.where(table.max() > table.min(), table.std(ddof=0), 0)
    shares = (profile.class_sizes + 1) / np.sum(profile.class_sizes + 1)
    mixes, mixing = _mixes_about(shares), None
    z = np.nan_to_num(_ratio(values - mean, spread))
    weights = special.softmax(separation.log_likelihoods(z, mixes, shares))
    kept = weights > _NEGLIGIBLE * weights.max()
    mixes, weights = mixes[kept], weights[kept] / weights[kept].sum()
    centres, spreads = separation.moments(mixes)
    centre, target = weights @ centres, weights @ spreads
    if len(shares) > 1:
        stretches = _ratio(spreads, target)
        mixing = Mixes(weights, mixes / shares, stretches, centres - stretches * centre)
    stretch = _ratio(target, spread)
    return Alignment(stretch, centre - stretch * mean, mixing)


def _mixes_about(shares: NDArray) -> NDArray:
    """A fixed, even sample of the prior: (mixes, classes)."""
    if len(shares) == 1:
        return np.ones((1, 1))
    count = _POINTS_FOR_TWO if len(shares) == 2 else _POINTS_FOR_MORE
    points = stats.qmc.Sobol(len(shares) - 1, scramble=False).random(count) + 0.5 / count
    moves = special.ndtri(points) @ linalg.helmert(len(shares)) * _LOG_ODDS_SD / np.sqrt(2)
    return special.softmax(np.log(shares) + moves, axis=1)


def _ratio(top: NDArray, bottom: NDArray) -> NDArray:
    """With 0 where the bottom is 0."""
    return top / np.where(bottom > 0, bottom, np.inf)
