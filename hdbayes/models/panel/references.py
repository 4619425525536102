"""Models of all the features, and their average, which the panel will imitate.

Each is a ridge regression of the working response on standardised features. With the prior
variances D, the samples see the coefficients only through X D X', so a model of every feature
needs only that matrix, and is known by one number a sample: its `dual`.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from hdbayes.core.types import NDArray
from hdbayes.models.panel.problem import InnerSplit, PanelProblem
from hdbayes.models.panel.responses import slope_prior

#: The features that a screened reference, or the search for a panel, looks at.
POOL = 500
#: The noise's variance over the signal's.
RIDGES = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10])
#: A screened reference's prior variances follow these powers of the correlations.
_POWERS = (2, 6)
#: The lasso's penalties, as shares of the least one that keeps nothing.
_PENALTIES = np.array([0.85, 0.7, 0.55, 0.45, 0.35, 0.25, 0.15, 0.07])
_SLOPE_PRIOR = slope_prior(-0.2, 0.8)
_TEMPERING = 0.25  # The references are many and alike, and the held-out samples few.
_SCREENING_COST = 0.75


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


class _References(NamedTuple):
    """Every reference of one split, in columns: the unscreened first, and the sparse last."""

    duals: NDArray  # (training rows, unscreened references)
    coef: NDArray  # (screened features, references)
    scores: NDArray  # (all rows, references)


def average_reference(
    problem: PanelProblem,
    gram: NDArray | None,
    screens: list[NDArray],
    features: list[NDArray],
    included: NDArray,
) -> AverageReference:
    """Fit every reference to every split, and weigh them by their held-out likelihood.

    `gram` is the mean of x x' over the features. `screens` has each split's leading columns, best
    first, and `features` their standardised values. Without `gram`, those are all the features.
    """
    fits = [
        _fit_references(split, gram, split.net(values), np.isin(screen, included))
        for split, screen, values in zip(problem.splits, screens, features, strict=True)
    ]
    held, z = problem.held_out([fit.scores for fit in fits]), problem.response.z
    evidence, slopes = zip(*(problem.response.weigh(s, _SLOPE_PRIOR) for s in held.T), strict=True)
    screened = np.arange(held.shape[1]) >= len(RIDGES)
    weights = special.softmax(_TEMPERING * np.array(evidence) - _SCREENING_COST * screened)
    weights *= [slope.mean for slope in slopes]

    average = held @ weights
    explained = max(slope_of(z, average - average.mean()), 0) * slope_of(average, z)
    shrinkage = max(0.75 * max(1 - explained, 0) ** 1.5, 1e-8)
    targets, scores = [], []
    for split, screen, values, fit in zip(problem.splits, screens, features, fits, strict=True):
        own = weights * slope_of(split.response.z, fit.scores[split.train] @ weights)
        few = slice(-len(_PENALTIES), None)
        sparse = shrinkage * (fit.coef[:, few] @ own[few])
        scores.append(fit.scores @ own)
        moments = (scores[-1] - split.net(values @ sparse)) * split.train / split.train.sum()
        dual = split.spread_out(fit.duals @ own[: len(RIDGES)])
        targets.append(Target(dual, moments, screen, fit.coef @ own, sparse))
    return AverageReference(targets, problem.held_out(scores), shrinkage)


def slope_of(z: NDArray, scores: NDArray) -> float:
    """The slope of a regression through the origin; 0 if the scores are."""
    return float(z @ scores / (scores @ scores)) if scores @ scores > 0 else 0.0


def ridge_path(gram: NDArray, right: NDArray, ridges: NDArray = RIDGES) -> NDArray:
    """Solve ``(gram + ridge I) x = right``, in a column for each ridge.

    Eight factorisations by Cholesky cost less than one eigendecomposition.
    """
    solutions = np.zeros((len(right), len(ridges)))
    for column, ridge in enumerate(ridges if len(right) else []):
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += ridge
        factor = linalg.cho_factor(shifted.T, lower=True, overwrite_a=True, check_finite=False)
        solutions[:, column] = linalg.cho_solve(factor, right, check_finite=False)
    return solutions


def weighted_ridge(X: NDArray, z: NDArray, shares: NDArray, ridges: NDArray = RIDGES) -> NDArray:
    """Coefficients whose prior variances add up to 1, in proportion to `shares`."""
    scales = np.sqrt(shares / (shares.sum() or 1))
    A = X * scales
    if A.shape[1] < len(A):
        return scales[:, None] * ridge_path(A.T @ A, A.T @ z, ridges)
    return scales[:, None] * (A.T @ ridge_path(A @ A.T, z, ridges))


def _fit_references(
    split: InnerSplit, gram: NDArray | None, features: NDArray, included: NDArray
) -> _References:
    X, z = features[split.train], split.response.z
    n_ridges, pool = len(RIDGES), slice(max(POOL, included.sum()))
    coef = np.zeros((X.shape[1], n_ridges * (1 + len(_POWERS)) + len(_PENALTIES)))
    strength = abs(z @ X[:, pool])
    if strength.any():
        strength = np.where(included[pool], 1, strength / strength.max())
        screened = [weighted_ridge(X[:, pool], z, strength**power) for power in _POWERS]
        coef[pool, n_ridges:] = np.hstack([*screened, _sparse_references(X[:, pool], z)])
    if gram is None:
        coef[:, :n_ridges] = weighted_ridge(X, z, np.ones(X.shape[1]))
        return _References(np.zeros((len(z), n_ridges)), coef, features @ coef)

    net = split.response.net
    duals = net(ridge_path(net(net(gram[np.ix_(split.train, split.train)]).T), z))
    scores = features @ coef
    scores[:, :n_ridges] = split.net(gram[:, split.train] @ duals)
    return _References(duals, coef, scores)


def _sparse_references(X: NDArray, z: NDArray) -> NDArray:
    """The supports along a lasso's path, each refitted with prior variances that follow it."""
    penalties = _PENALTIES * abs(z @ X).max() / len(z)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A rough support will do.
        _, path, _ = lasso_path(
            np.asfortranarray(X), z, alphas=penalties, precompute=False, tol=1e-3, check_input=False
        )
    for coef in path.T:
        kept = np.flatnonzero(coef)
        coef[kept] = weighted_ridge(X[:, kept], z, abs(coef[kept]), np.ones(1))[:, 0]
    return path
