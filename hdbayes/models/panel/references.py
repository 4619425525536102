"""Models of all the features, and their average, which the panel will imitate.

Each regresses the working response on standardised features. Under normal priors with the
variances D, the samples see the coefficients only through X D X', so a model of every feature
needs only that matrix, and is known by one number a sample: its `dual`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.types import NDArray
from hdbayes.models.links.responses import SlopePrior
from hdbayes.models.panel.problem import InnerSplit, PanelProblem
from hdbayes.models.panel.ridge import RIDGES, ridge_path, weighted_ridge
from hdbayes.models.panel.sparse import EXPECTED_EFFECTS, spike_and_slab

#: The features that a screened reference, or the search for a panel, looks at.
POOL = 500
#: A screened reference's prior variances follow these powers of the correlations.
_POWERS = (2, 6)
_SLOPE_PRIOR = SlopePrior(-0.2, 0.8)
_TEMPERING = 0.25  # The references are many and alike, and the held-out samples few.
#: The references come in three kinds, in this order. These are their log prior weights.
_KINDS = (len(RIDGES), len(RIDGES) * len(_POWERS), len(EXPECTED_EFFECTS))
_LOG_PRIOR = np.repeat([0.0, -0.75, 0.75], _KINDS)
_DENSE, _SPARSE = slice(_KINDS[0]), slice(-_KINDS[2], None)


class Target(NamedTuple):
    """One split's average reference. Vectors over samples are 0 in the rows held out.

    Its coefficients are ``X' dual``, plus `screened` at the columns `indices`. The panel is chosen
    to have the covariances ``X' moments`` with the features, plus `sparse` at those columns.
    """

    dual: NDArray
    moments: NDArray
    indices: NDArray
    screened: NDArray
    sparse: NDArray

    def on(self, features: NDArray, indices: NDArray) -> NDArray:
        """The coefficients and the covariances of some standardised features, in two rows."""
        both = np.stack([self.dual, self.moments]) @ features
        if len(indices):
            places = np.searchsorted(indices, self.indices).clip(max=len(indices) - 1)
            here = indices[places] == self.indices
            both[:, places[here]] += np.stack([self.screened, self.sparse])[:, here]
        return both


class AverageReference(NamedTuple):
    """What one fit learned from all its features."""

    targets: list[Target]  # one for each split
    held_out: NDArray  # each sample's score, from the fold that did not learn from it
    shrinkage: float  # how far to distrust the correlations among the features
    scores: NDArray | None = None  # of all the study's samples, unless the coefficients give them


class _References(NamedTuple):
    """Every reference of one split, in columns: the dense, the screened, and the sparse."""

    duals: NDArray  # (training rows, dense references)
    coef: NDArray  # (screened features, references)
    scores: NDArray  # (all rows, references)


def average_reference(
    problem: PanelProblem,
    gram: NDArray | None,
    screens: list[NDArray],
    standardised: Iterable[NDArray],
    n_included: int,
    n_candidates: int,
) -> AverageReference:
    """Fit every reference to every split, and weigh them by their held-out likelihood.

    `gram` is the mean of x x' over the candidates. `screens` has each split's leading columns, best
    first, and `standardised` their values. Without `gram`, those are all the candidates.
    """
    fits = [
        _fit_references(split, gram, split.net(values), n_included, n_candidates)
        for split, values in zip(problem.splits, standardised, strict=True)
    ]
    held, z = problem.held_out([fit.scores for fit in fits]), problem.response.z
    evidence, slopes = zip(*(problem.response.weigh(s, _SLOPE_PRIOR) for s in held.T), strict=True)
    weights = special.softmax(_TEMPERING * np.array(evidence) + _LOG_PRIOR)
    weights *= [slope.mean for slope in slopes]

    shrinkage = shrinkage_of(z, held @ weights)
    targets, scores = [], []
    for split, screen, fit in zip(problem.splits, screens, fits, strict=True):
        own = weights * slope_of(split.response.z, fit.scores[split.train] @ weights)
        scores.append(fit.scores @ own)
        # The panel should copy sparse coefficients whole, so their part is shrunk as X'X will be.
        sparse = shrinkage * own[_SPARSE]
        moments = (scores[-1] - fit.scores[:, _SPARSE] @ sparse) * split.train / split.train.sum()
        dual = split.spread_out(fit.duals @ own[_DENSE]) / n_candidates
        targets.append(Target(dual, moments, screen, fit.coef @ own, fit.coef[:, _SPARSE] @ sparse))
    return AverageReference(targets, problem.held_out(scores), shrinkage)


def shrinkage_of(z: NDArray, held_out: NDArray) -> float:
    """It falls as a reference's held-out scores explain more of the response."""
    explained = max(slope_of(z, held_out - held_out.mean()), 0) * slope_of(held_out, z)
    return max(0.75 * max(1 - explained, 0) ** 1.5, 1e-8)


def slope_of(z: NDArray, scores: NDArray) -> float:
    """The slope of a regression through the origin; 0 if the scores are."""
    return float(z @ scores / (scores @ scores)) if scores @ scores > 0 else 0.0


def _fit_references(
    split: InnerSplit, gram: NDArray | None, features: NDArray, n_included: int, n_candidates: int
) -> _References:
    X, z = features[split.train], split.response.z
    coef, pool = np.zeros((X.shape[1], sum(_KINDS))), slice(max(POOL, n_included))
    strength = abs(z @ X[:, pool])
    if strength.any():
        strength[:n_included] = strength.max()  # A known marker counts as much as the best.
        strength /= strength.max()
        screened = [weighted_ridge(X[:, pool], z, strength**power) for power in _POWERS]
        sparse = spike_and_slab(X[:, pool], split.response, n_candidates)
        coef[pool, _DENSE.stop :] = np.hstack([*screened, sparse])
    if gram is None:
        coef[:, _DENSE] = weighted_ridge(X, z, np.ones(X.shape[1]))
        return _References(np.zeros((len(z), len(RIDGES))), coef, features @ coef)

    net = split.response.net
    duals = net(ridge_path(net(net(gram[np.ix_(split.train, split.train)]).T), z))
    scores = features @ coef
    scores[:, _DENSE] = split.net(gram[:, split.train] @ duals)
    return _References(duals, coef, scores)
