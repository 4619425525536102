"""The two forms of the coefficients' posterior: EP's Gaussian, and a sampler's draws.

Both speak of the user's own features, and answer the same questions.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.predictive import Predictive
from hdbayes.models.spike_slab.basis import GroupBasis
from hdbayes.models.spike_slab.groups import Grouping
from hdbayes.models.spike_slab.problem import Hyperparameters, Measurements

#: Up to this size, forming the covariance is quicker than Lanczos's iteration.
_DENSE_SIZE = 64


@record("spike_slab.approximation")
class Approximation(NamedTuple):
    """EP's answer. Its arrays are in the coordinates of `basis`.

    The covariance is ``diag(site_variance) - factor' factor``, and is never formed. Where refits
    were averaged, `mean` and `inclusion` are their averages, and ``scatter' scatter`` is the
    covariance of their means. That adds to the coefficients' covariance.
    """

    basis: GroupBasis
    hyper: Hyperparameters
    mean: NDArray
    site_mean: NDArray
    site_variance: NDArray
    factor: NDArray
    inclusion: NDArray
    scatter: NDArray | None = None

    @property
    def _between(self) -> NDArray:
        return self.factor[:0] if self.scatter is None else self.scatter

    def coef_mean(self) -> NDArray:
        """The posterior mean."""
        return self.basis.to_original @ self.mean

    def coef_variance(self) -> NDArray:
        """The diagonal of the covariance."""
        back = self.basis.to_original
        explained = back @ self.factor.T
        prior = back.power(2) @ self.site_variance + np.sum((back @ self._between.T) ** 2, axis=1)
        return np.maximum(prior - np.einsum("ij,ij->i", explained, explained), 0)

    def covariance_times(self, vectors: NDArray) -> NDArray:
        """The covariance times a (features, count) matrix."""
        back = self.basis.to_original
        Z = back.T @ vectors
        within = self.site_variance[:, None] * Z - self.factor.T @ (self.factor @ Z)
        return back @ (within + self._between.T @ (self._between @ Z))

    def predictive(self, X: NDArray, intercept_share: float) -> Predictive:
        """The law of the centred response at each row."""
        Z = self.basis.transform(X)
        signal = Z**2 @ self.site_variance - np.sum((Z @ self.factor.T) ** 2, axis=1)
        variance = np.maximum(signal, 0) + self.hyper.noise_variance * (1 + intercept_share)
        return Predictive.of_draws((Z @ self.mean)[None], variance)

    def noise_df(self, training: Measurements) -> float:
        """The degrees of freedom of the noise variance: infinite if it was given.

        They are those that the fit leaves, plus the hyperprior's one.
        """
        if training.fixed.noise_variance is not None:
            return np.inf
        used = np.einsum("ij,ij,j->", self.factor, self.factor, 1 / self.site_variance)
        return float(max(len(training.y) - training.centred - used + 1, 3.0))

    def widening(self, training: Measurements) -> float:
        """The factor by which doubt about the noise widens a predictive variance, as in a t law."""
        return 1 / (1 - 2 / self.noise_df(training))

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[NDArray, NDArray]:
        """Draw coefficients and indicators, which the approximation takes to be independent."""
        sd = np.sqrt(self.site_variance)
        C = self.factor / sd
        values, vectors = np.linalg.eigh(C @ C.T)
        # I - C' shrink C is the symmetric square root of I - C'C.
        shrink = (vectors / (1 + np.sqrt(np.maximum(1 - values, 0)))) @ vectors.T
        normal = rng.standard_normal((shape[0] * shape[1], len(sd)))
        fitted = self.mean + sd * (normal - (normal @ C.T) @ shrink @ C)
        fitted += rng.standard_normal((len(fitted), len(self._between))) @ self._between
        coef = (fitted @ self.basis.to_original.T).reshape(*shape, -1)
        return coef, rng.random((*shape, len(self.inclusion))) < self.inclusion


@record("spike_slab.draws")
class Draws(NamedTuple):
    """The sampler's answer. `coef` and `included` start with the axes (chain, draw)."""

    centre: NDArray
    noise_variance: float
    coef: NDArray
    included: NDArray
    inclusion: NDArray

    def coef_mean(self) -> NDArray:
        """The posterior mean."""
        return self.coef.mean(axis=(0, 1))

    def coef_variance(self) -> NDArray:
        """The diagonal of the covariance."""
        return self.coef.var(axis=(0, 1))

    def covariance_times(self, vectors: NDArray) -> NDArray:
        """The covariance times a (features, count) matrix."""
        pooled = self.coef.reshape(-1, len(self.centre))
        projected = pooled @ vectors
        return pooled.T @ (projected - projected.mean(axis=0)) / len(pooled)

    def predictive(self, X: NDArray, intercept_share: float) -> Predictive:
        """The law of the centred response at each row, with a component for each draw."""
        means = self.coef.reshape(-1, len(self.centre)) @ (X - self.centre).T
        return Predictive.of_draws(means, self.noise_variance * (1 + intercept_share))


@record("spike_slab.state")
class SpikeSlabState(NamedTuple):
    """What a fit learned.

    `bounds` hold the features at which the predicted mean is clipped, `features` is that of
    `Grouping`, and `wild` lists the samples whose responses were pulled in.
    """

    groups: NDArray
    group_index: NDArray
    measurements: Measurements
    approximation: Approximation
    draws: Draws | None
    seed: int
    widening: float
    bounds: tuple[NDArray, NDArray] | None
    coef: NDArray
    coef_std: NDArray
    intercept: float
    inclusion: NDArray
    log_evidence: float
    converged: bool
    n_iter: int
    features: NDArray | None = None
    wild: tuple[int, ...] = ()

    @property
    def grouping(self) -> Grouping:
        features = np.arange(len(self.coef)) if self.features is None else self.features
        return Grouping(self.groups, self.group_index, features)

    @property
    def posterior(self) -> Approximation | Draws:
        return self.approximation if self.draws is None else self.draws

    def clipped(self, X: NDArray) -> NDArray:
        """The features as the predicted mean follows them."""
        return X if self.bounds is None else np.clip(X, *self.bounds)

    @property
    def engine_words(self) -> str:
        return "expectation propagation" if self.draws is None else "Gibbs sampling"


def symmetric_operator(times: Callable[[NDArray], NDArray], size: int) -> LinearOperator:
    """Wrap a function that multiplies a (size, count) matrix by a symmetric one."""

    def matvec(vector: NDArray) -> NDArray:
        return times(vector.reshape(size, 1))

    return LinearOperator((size, size), matvec, matvec, times, np.float64, times)


def widest_direction(covariance: LinearOperator, scale: NDArray) -> NDArray:
    """The unit vector u for which the signal at the row ``scale * u`` is least certain."""
    size, column = len(scale), scale[:, None]
    scaled = symmetric_operator(lambda vectors: column * (covariance @ (column * vectors)), size)
    start = np.random.default_rng(0).standard_normal(size)
    if not np.any(scaled @ start):  # No draw included any group, so all directions are alike.
        direction = start / np.linalg.norm(start)
    elif size <= _DENSE_SIZE:
        direction = np.linalg.eigh(scaled @ np.eye(size)).eigenvectors[:, -1]
    else:
        direction = eigsh(scaled, k=1, which="LA", v0=start, tol=1e-6)[1][:, 0]
    return direction * np.sign(direction[np.abs(direction).argmax()])
