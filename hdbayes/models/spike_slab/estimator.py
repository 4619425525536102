"""The scikit-learn face of group spike-and-slab regression."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.errors import ConvergenceWarning, InputError, warn
from hdbayes.core.features import numeric_features
from hdbayes.core.options import (
    check_choice,
    check_flag,
    check_integer,
    check_level,
    check_number,
    check_seed,
)
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.kernels.chain import Schedule
from hdbayes.models.base import Regressor
from hdbayes.models.predictive import Predictive
from hdbayes.models.spike_slab import fitting
from hdbayes.models.spike_slab.basis import choose_basis
from hdbayes.models.spike_slab.describe import export_draws, summarise
from hdbayes.models.spike_slab.design import symmetric_operator, widest_direction
from hdbayes.models.spike_slab.groups import encode_feature_groups, prior_inclusion
from hdbayes.models.spike_slab.posterior import Approximation, Draws
from hdbayes.models.spike_slab.problem import Hyperparameters, Training, build_problem

_BATCH_ROWS = 256
_ROUGH_POSTERIOR = "the posterior is rough. Use engine='gibbs', or a larger tol or max_iter."
_ROUGH_EVIDENCE = "the log evidence and any learned hyperparameter are rough. The draws are sound."


class SpikeSlabRegressor(Regressor):
    """Linear regression in which whole groups of features are either in the model or out of it.

    The coefficients of group g are all zero, or with probability `inclusion` all drawn from
    N(0, `slab_variance`) (Hernández-Lobato, Hernández-Lobato and Dupont 2013). The fitted model
    keeps its training data, so that `partial_fit` can add to them.

    Parameters
    ----------
    groups : array-like or mapping, optional
        One label for each feature; a mapping from column to label; or a mapping from label to a
        list of columns. Columns are names or positions. Every feature is in exactly one group.
        By default each feature is its own.
    noise_variance : float, optional
        In the squared units of y. Learned if None.
    slab_variance : float, optional
        The prior variance of an included coefficient, after `standardize`. Learned if None.
    inclusion : float, array-like or mapping, optional
        The prior probability of every group, of each in sorted order, or of each by its label.
        If None, one probability is learned for all.
    fit_intercept : bool
        Add an intercept with a flat prior.
    standardize : bool or "group"
        Scale each feature to unit variance. "group" scales a group's features by one common
        factor, which suits those that share a unit, such as a spline basis or a factor's levels.
    clip : float or None
        With `standardize`, the predicted mean stops following a feature beyond this many
        standard deviations, or beyond its training extreme if that is further. The predictive
        variance keeps growing. None extrapolates without limit.
    engine : {"ep", "gibbs"}
        Expectation propagation, or collapsed Gibbs sampling, which is slower and exact in the
        long run. Hyperparameters are learned by EP with either.
    tol : float
        EP has converged when its moments match to this share of the slab's standard deviation.
    max_iter : int
        The most sweeps in one run of EP.
    num_warmup, num_samples, num_chains : int
        The sampler's schedule. With EP, the last two shape the draws of `to_arviz`.
    progress : bool
        Show a bar while sampling.
    n_jobs : int, optional
        Chains to run at once.
    random_state : int, RandomState or None
        Seeds the draws. An EP fit is not random.

    Attributes
    ----------
    coef_, coef_std_ : ndarray of shape (n_features,)
        The posterior mean and standard deviation of each coefficient, in the units of X.
    intercept_ : float
    groups_ : ndarray of shape (n_groups,)
        The sorted labels. Without `groups`, the features' names in their own order.
    group_index_ : ndarray of shape (n_features,)
        Each feature's position in `groups_`.
    inclusion_, prior_inclusion_ : ndarray of shape (n_groups,)
        Each group's posterior and prior probability of being in the model.
    noise_variance_, slab_variance_ : float
        As given, or as learned.
    log_evidence_ : float
        EP's log marginal likelihood, with either engine. With an intercept it is that of the
        deviations of y from its mean.
    converged_ : bool
        Whether the engine converged. A warning is given if not.
    n_iter_ : int
        The sweeps that EP took, those of learning included.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only after a fit to a data frame.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(30, 6))
    >>> y = 2 * X[:, 2] - X[:, 3] + 0.5 * rng.normal(size=30)
    >>> model = SpikeSlabRegressor(["a", "a", "b", "b", "c", "c"]).fit(X, y)
    >>> model.groups_[model.inclusion_ > 0.5].tolist()
    ['b']
    >>> row = model.suggest()
    >>> model.partial_fit(row, 2 * row[2] - row[3]).predict_interval(X).shape
    (30, 2)
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        noise_variance: float | None = None,
        slab_variance: float | None = None,
        inclusion: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = True,
        clip: float | None = 10.0,
        engine: str = "ep",
        tol: float = 1e-6,
        max_iter: int = 500,
        num_warmup: int = 200,
        num_samples: int = 1000,
        num_chains: int = 4,
        progress: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.groups = groups
        self.noise_variance = noise_variance
        self.slab_variance = slab_variance
        self.inclusion = inclusion
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.clip = clip
        self.engine = engine
        self.tol = tol
        self.max_iter = max_iter
        self.num_warmup = num_warmup
        self.num_samples = num_samples
        self.num_chains = num_chains
        self.progress = progress
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Data, y: Data) -> Self:
        """Find the posterior, given features with a row for each sample and a numeric response."""
        self.__dict__.pop("coef_", None)  # A fit that fails must not leave half of the last one.
        X = numeric_features(self, X, reset=True)
        y = numeric_target(y, len(X))
        names = getattr(self, "feature_names_in_", None)
        self.groups_, self.group_index_ = encode_feature_groups(self.groups, X.shape[1], names)
        centred = check_flag("fit_intercept", self.fit_intercept)
        return self._fit(Training(X.copy(), y, centred, self._fixed_hyperparameters()), None)

    def partial_fit(self, X: Data, y: Data) -> Self:
        """Add measurements to the earlier ones, and fit again from the old sites.

        `X` may be a single row, such as `suggest` returns, with a single number as `y`. The
        groups, the intercept and the choice of fixed hyperparameters stay as they were.
        """
        if np.isscalar(y) or getattr(y, "ndim", None) == 0:
            named = isinstance(X, pd.Series) and X.index.dtype.kind not in "iu"
            X, y = X.to_frame().T if named else X, [y]
            X = X if isinstance(X, pd.DataFrame) else np.atleast_2d(X)
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        X, old = self._features(X), self._training
        y = np.concatenate([old.y, numeric_target(y, len(X))])
        return self._fit(old._replace(X=np.vstack([old.X, X]), y=y), self._approximation)

    def predict(self, X: Data, return_std: bool = False) -> NDArray | tuple[NDArray, NDArray]:
        """Return the predictive mean, and with `return_std` its standard deviation."""
        X = self._features(X)
        if not return_std:
            return self._mean(X)
        return self._mean(X), self._by_batch(X, lambda mixture, _: mixture.std())

    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Return central predictive intervals, noise included, as an (n, 2) array."""
        level = check_level(level)
        return self._by_batch(self._features(X), lambda mixture, _: mixture.interval(level))

    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return the log predictive density of each response."""
        X = self._features(X)
        y = numeric_target(y, len(X))
        return self._by_batch(X, lambda mixture, rows: mixture.log_density(y[rows]))

    def coef_covariance(self) -> LinearOperator:
        """Return the coefficients' posterior covariance, as an operator that is never formed."""
        check_is_fitted(self)
        return symmetric_operator(self._posterior.covariance_times, self.n_features_in_)

    def information_gain(self, candidates: Data) -> NDArray:
        """Return what a measurement of each row is expected to teach, in nats."""
        _, std = self.predict(candidates, return_std=True)
        return np.log(std) - np.log(self.noise_variance_ * self._widening) / 2

    def suggest(self, candidates: Data = None, *, norm: float | None = None) -> NDArray:
        """Return the row whose measurement is expected to teach most.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features), optional
            The rows to choose from; ``information_gain(candidates).argmax()`` is the choice's
            position. Without them, the row may point in any direction.
        norm : float, optional
            The length of a free row, after the centring and scaling of the fit. By default, the
            root mean square length of the training rows.

        Returns
        -------
        ndarray of shape (n_features,)
            In the units and the column order of the training data.
        """
        check_is_fitted(self)
        if candidates is not None:
            if norm is not None:
                raise InputError("norm sets the length of a free row. Give it or candidates.")
            pool = self._features(candidates)
            return pool[self.information_gain(pool).argmax()].copy()
        centre, scale, *_ = self._approximation.basis
        if norm is None:
            X = self._training.X
            norm = float(np.linalg.norm((X - centre) / scale) / np.sqrt(len(X))) or 1.0
        direction = widest_direction(self.coef_covariance(), scale)
        return centre + scale * direction * check_number("norm", norm, above=0)

    def summary(self) -> Summary:
        """Describe the fit: the hyperparameters, the groups by probability, their coefficients."""
        check_is_fitted(self)
        return summarise(self, self._training, self._posterior)

    def to_arviz(self) -> Any:
        """Return draws of ``coef``, ``included`` and ``intercept``, with their log likelihood.

        EP gives independent draws from its approximation, in which no coefficient is exactly 0.
        """
        check_is_fitted(self)
        return export_draws(self, self._training, self._posterior, self._seed)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    @property
    def _posterior(self) -> Approximation | Draws:
        return self._approximation if self._draws is None else self._draws

    def _fixed_hyperparameters(self) -> Hyperparameters:
        noise, slab = (
            None if getattr(self, n) is None else check_number(n, getattr(self, n), above=0)
            for n in ("noise_variance", "slab_variance")
        )
        given = None if self.inclusion is None else prior_inclusion(self.inclusion, self.groups_)
        return Hyperparameters(noise, slab, given)

    def _fit(self, training: Training, previous: Approximation | None) -> Self:
        engine = check_choice("engine", self.engine, ["ep", "gibbs"])
        standardize = check_choice("standardize", self.standardize, [True, False, "group"])
        clip = None if self.clip is None else check_number("clip", self.clip, above=0)
        tol = check_number("tol", self.tol, above=0)
        stopping = fitting.Stopping(tol, check_integer("max_iter", self.max_iter))
        chains = fitting.Sampling(
            Schedule(self.num_warmup, self.num_samples),
            check_integer("num_chains", self.num_chains),
            check_seed(self.random_state),
            check_flag("progress", self.progress),
            self.n_jobs,
        )
        training.require_information()

        X, y, centred, fixed = training
        basis = choose_basis(X, self.group_index_, centre=centred, standardize=standardize)
        problem = build_problem(
            basis.transform(X), y - training.offset, self.group_index_, centred=centred
        )
        found, status = fitting.approximate(problem, basis, fixed, stopping, previous)
        draws = fitting.sample(problem, found, chains) if engine == "gibbs" else None

        self._training, self._approximation, self._draws = training, found, draws
        self._seed, self._widening = chains.seed, found.widening(training)
        self._bounds = basis.bounds(X, clip) if standardize and clip else None
        self.coef_ = self._posterior.coef_mean()
        self.coef_std_ = np.sqrt(self._posterior.coef_variance())
        self.intercept_ = float(training.offset - basis.centre @ self.coef_)
        self.inclusion_ = self._posterior.inclusion.copy()
        self.noise_variance_, self.slab_variance_, self.prior_inclusion_ = found.hyper
        self.log_evidence_, self.converged_, self.n_iter_ = status
        if not status.converged:
            warn(
                "Expectation propagation did not converge, even with annealing, so "
                + (_ROUGH_POSTERIOR if draws is None else _ROUGH_EVIDENCE),
                ConvergenceWarning,
            )
        if draws is not None:
            self.converged_ = fitting.check_chains(draws)
        return self

    def _features(self, X: Data) -> NDArray:
        check_is_fitted(self)
        return numeric_features(self, X, reset=False)

    def _training_ranges(self) -> dict[int, tuple[float, float]]:
        X, included = self._training.X, np.flatnonzero(self.inclusion_[self.group_index_] > 0.5)
        return {j: (X[:, j].min(), X[:, j].max()) for j in included.tolist()}

    def _mean(self, X: NDArray) -> NDArray:
        held = X if self._bounds is None else np.clip(X, *self._bounds)
        return held @ self.coef_ + self.intercept_

    def _by_batch(self, X: NDArray, answer: Callable[[Predictive, slice], NDArray]) -> NDArray:
        """Put a question to the predictive distribution, for a few rows at a time."""
        parts = []
        for rows in gen_batches(len(X), _BATCH_ROWS):
            mixture = self._posterior.predictive(X[rows], self._training.intercept_share)
            parts.append(answer(mixture.adjusted(self._mean(X[rows]), self._widening), rows))
        return np.concatenate(parts)
