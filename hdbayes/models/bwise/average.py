"""The posterior averaged over models, and the distributions that follow from it."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.bwise.updates import cholesky, whiten
from hdbayes.models.predictive import Predictive


@record("bwise.component")
class Component(NamedTuple):
    """One model's part in the average."""

    weight: float
    positions: NDArray  # of its columns among those of the average
    intercept: float
    coefficients: NDArray
    noise: float  # sqrt(S / (n - 1)), or 1 for a binary response


def class_probabilities(log_odds: Predictive) -> NDArray:
    """The (rows, 2) probabilities of 0 and 1, where normal components give the log odds.

    A logistic variable is a normal one times twice a Kolmogorov variable s. So the chance of 1 is
    the mean of Phi(location / sqrt(scale^2 + 4 s^2)), smooth in s at any scale.
    """
    weights, location, scale, *_ = log_odds
    tail = np.zeros_like(location)  # The smaller chance, which must keep its digits.
    for s, weight in zip(*_kolmogorov_rule(), strict=True):
        tail += weight * ndtr(-np.abs(location) / np.sqrt(scale**2 + 4 * s**2))
    chances = np.where(location > 0, [tail, 1 - tail], [1 - tail, tail])
    return np.minimum(weights @ chances, 1).T


@cache
def _kolmogorov_rule() -> tuple[NDArray, NDArray]:
    """Nodes and weights of the trapezium rule in log s."""
    nodes = np.geomspace(0.27, 4.0, 16)
    weights = stats.kstwobign.pdf(nodes) * nodes
    return nodes, weights / weights.sum()


@record("bwise.average")
class Average(NamedTuple):
    """A mixture of models, whose precision matrices are all blocks of one.

    In each model the coefficients are Student t with `df` degrees of freedom and squared scale
    noise^2 M^-1. The intercept is the regression function at `centre`, uncorrelated with them.
    """

    components: tuple[Component, ...]
    columns: NDArray
    centre: NDArray
    prior: NDArray
    precision: NDArray
    intercept_precision: float
    df: float

    def mean(self, design: NDArray) -> NDArray:
        """The regression function's mean at (columns, rows) values. It needs no factorisation."""
        intercept, coefficients = 0.0, np.zeros(len(self.columns))
        for each in self.components:
            intercept += each.weight * each.intercept
            coefficients[each.positions] += each.weight * each.coefficients
        return intercept + coefficients @ (design - self.centre[:, None])

    def contrast(self, difference: NDArray) -> Predictive:
        """The distribution of the change in the regression function for a change in the columns."""
        location, scale = [], []
        for each, root in self._factored():
            own = difference[each.positions]
            location.append(each.coefficients @ own)
            scale.append(each.noise * np.linalg.norm(whiten(root, own), axis=0))
        weights = np.array([each.weight for each in self.components])
        return Predictive(weights, np.array(location), np.array(scale), self.df)

    def predictive(self, design: NDArray, *, noise: bool) -> Predictive:
        """The distribution of the regression function, or with `noise` that of a new response."""
        change = self.contrast(design - self.centre[:, None])
        intercept, sigma = np.array([(c.intercept, c.noise) for c in self.components]).T[..., None]
        rest = sigma * np.sqrt(1 / self.intercept_precision + noise)
        return change._replace(
            location=change.location + intercept, scale=np.hypot(change.scale, rest)
        )

    def draw(self, rng: np.random.Generator, size: int) -> dict[str, NDArray]:
        """Independent draws. A coefficient is zero in the draws whose model lacks its column."""
        model = rng.choice(len(self.components), size, p=[c.weight for c in self.components])
        sigma = np.array([each.noise for each in self.components])[model]
        if np.isfinite(self.df):
            sigma *= np.sqrt(self.df / rng.chisquare(self.df, size))
        intercept = sigma * rng.standard_normal(size) / np.sqrt(self.intercept_precision)
        coefficients = np.zeros((size, len(self.columns)))
        for rank, (each, root) in enumerate(self._factored()):
            draws = np.flatnonzero(model == rank)
            normal = rng.standard_normal((len(root), len(draws)))
            spread = sigma[draws] * whiten(root, normal, transpose=True)
            coefficients[np.ix_(draws, each.positions)] = each.coefficients + spread.T
            intercept[draws] += each.intercept
        return {
            "model": model,
            "intercept": intercept,
            "coefficients": coefficients,
            "sigma": sigma,
        }

    def prior_scale(self) -> NDArray:
        """The lower Cholesky factor of P^-1 for the best model."""
        backwards = self.components[0].positions[::-1]
        # Factorising in reverse order avoids the inverse, which would square the condition number.
        root = cholesky(self.prior[np.ix_(backwards, backwards)])
        return whiten(root, np.eye(len(root))).T[::-1, ::-1]

    def _factored(self) -> Iterator[tuple[Component, NDArray]]:
        for each in self.components:
            yield each, cholesky(self.precision[np.ix_(each.positions, each.positions)])
