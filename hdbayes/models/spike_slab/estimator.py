"""The scikit-learn face of group spike-and-slab regression."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import gen_batches

from hdbayes.core.errors import ConvergenceWarning, InputError, warn
from hdbayes.core.features import finite_numbers
from hdbayes.core.options import check_choice, check_flag, check_integer, check_number
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.data.design.preparing import Wishes
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.arviz_groups import has_data
from hdbayes.models.base import Regressor
from hdbayes.models.citations import HERNANDEZ_LOBATO_2013
from hdbayes.models.inputs.checks import check_ranges
from hdbayes.models.inputs.domain import Verdict
from hdbayes.models.predictive import Predictive
from hdbayes.models.protocol import Traits
from hdbayes.models.spike_slab import fitting, refits
from hdbayes.models.spike_slab.basis import choose_basis
from hdbayes.models.spike_slab.describe import export_draws, safeguards, summarise
from hdbayes.models.spike_slab.groups import Grouping, encode_feature_groups, prior_inclusion
from hdbayes.models.spike_slab.posterior import (
    Approximation,
    SpikeSlabState,
    symmetric_operator,
    widest_direction,
)
from hdbayes.models.spike_slab.problem import (
    Hyperparameters,
    Measurements,
    SlabProblem,
    build_problem,
)
from hdbayes.models.state import Fit, Inputs, stored

_BATCH_ROWS = 256
_PULLS = 3  # A very wild response spoils the first predictions that it is pulled towards.
_ROUGH_POSTERIOR = "the posterior is rough. Use engine='gibbs', or a larger tol or max_iter."
_ROUGH_EVIDENCE = "the log evidence and any learned hyperparameter are rough. The draws are sound."


@dataclass(eq=False, repr=False)
class SpikeSlabRegressor(Regressor):
    """Linear regression in which whole groups of features are either in the model or out of it.

    The coefficients of group g are all zero, or with probability `inclusion` all drawn from
    N(0, `slab_variance`) (Hernández-Lobato, Hernández-Lobato and Dupont 2013). The fitted model
    keeps its training data, so that `partial_fit` can add to them.

    Parameters
    ----------
    groups : array-like or mapping, optional
        One label for each feature; a mapping from every column to a label; or a mapping from
        label to a list of columns. Such lists may overlap, as gene sets do, and a feature in none
        of them is left out. Columns are names or positions. By default each is its own group.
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
    robust : bool
        When the noise is learned, pull in a wild response, and average EP over refits to part of
        the samples if the likely features have look-alikes. False gives the paper's model.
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
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        As in NumPyro. By default it is chosen to suit the devices that JAX finds.
    random_state : int, RandomState or None
        Seeds the draws. An EP fit is not random.

    Attributes
    ----------
    coef_, coef_std_ : ndarray of shape (n_features,)
        The posterior mean and standard deviation of each coefficient, in the units of X.
    intercept_ : float
    groups_ : ndarray of shape (n_groups,)
        The sorted labels. Without `groups`, the features' names in their own order.
    group_index_, feature_index_ : ndarray of shape (n_memberships,)
        The positions in `groups_` and in X of each member of a group. Where the groups part the
        features, `group_index_` has one entry for each feature.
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
        The sweeps that EP took on all the data, those of learning included.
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

    citations, traits = (HERNANDEZ_LOBATO_2013,), Traits(log_scale=True)
    groups_, group_index_ = stored("learned.groups"), stored("learned.group_index")
    coef_, coef_std_ = stored("learned.coef"), stored("learned.coef_std")
    intercept_, inclusion_ = stored("learned.intercept"), stored("learned.inclusion")
    noise_variance_ = stored("learned.approximation.hyper.noise_variance")
    slab_variance_ = stored("learned.approximation.hyper.slab_variance")
    prior_inclusion_ = stored("learned.approximation.hyper.inclusion")
    log_evidence_, converged_ = stored("learned.log_evidence"), stored("learned.converged")
    n_iter_, feature_index_ = stored("learned.n_iter"), stored("learned.grouping.features")

    groups: Any = None
    _: KW_ONLY
    noise_variance: float | None = None
    slab_variance: float | None = None
    inclusion: Any = None
    fit_intercept: bool = True
    standardize: bool | str = True
    clip: float | None = 10.0
    robust: bool = True
    engine: str = "ep"
    tol: float = 1e-6
    max_iter: int = 500
    num_warmup: int = 200
    num_samples: int = 1000
    num_chains: int = 4
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0

    def _fit(self, data: Dataset) -> Self:
        """Find the posterior, given features with a row for each sample and a numeric response."""
        inputs, X, y = Inputs.of(data.X), finite_numbers(self, data.X).copy(), data.outcome.y
        grouping = encode_feature_groups(self.groups, X.shape[1], inputs.names)
        centred = check_flag("fit_intercept", self.fit_intercept)
        seen = Measurements(
            X, y, centred, self._fixed_hyperparameters(grouping.labels), data.groups
        )
        self._state = Fit(inputs, self._learn(seen, grouping, None))
        return self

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
        X, state = self._align(X), self._learned
        old, grouping = state.measurements, state.grouping
        y = np.concatenate([old.y, numeric_target(y, len(X))])
        together = None if old.together is None else np.r_[old.together, len(old.y) : len(y)]
        data = old._replace(X=np.vstack([old.X, X]), y=y, together=together)
        previous = None if grouping.overlaps else state.approximation  # Its sites would be mixed.
        with self._fitting(afresh=False):
            self._state = self._state._replace(learned=self._learn(data, grouping, previous))
        return self

    def coef_covariance(self) -> LinearOperator:
        """Return the coefficients' posterior covariance, as an operator that is never formed."""
        return symmetric_operator(self._learned.posterior.covariance_times, self.n_features_in_)

    def information_gain(self, candidates: Data) -> NDArray:
        """Return what a measurement of each row is expected to teach, in nats."""
        _, std = self.predict(candidates, return_std=True)
        return np.log(std) - np.log(self.noise_variance_ * self._learned.widening) / 2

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
        if candidates is not None:
            if norm is not None:
                raise InputError("norm sets the length of a free row. Give it or candidates.")
            pool = finite_numbers(self, self.read(candidates))
            return pool[self.information_gain(pool).argmax()].copy()
        if self.fitted.inputs.transform is not None:
            raise InputError('Give candidates, or fit with transform="none" for a free row.')
        centre, scale, *_ = self._learned.approximation.basis
        if norm is None:
            X = self._learned.measurements.X
            norm = float(np.linalg.norm((X - centre) / scale) / np.sqrt(len(X))) or 1.0
        direction = widest_direction(self.coef_covariance(), scale)
        return centre + scale * direction * check_number("norm", norm, above=0)

    def _summary(self) -> Summary:
        """Describe the fit: the hyperparameters, the groups by probability, their coefficients."""
        return summarise(self._learned, self.fitted.inputs.names)

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return draws of ``coef``, ``included``, ``intercept`` and, if it was learned, ``sigma``.

        EP gives independent draws from its approximation, in which no coefficient is exactly 0.
        The groups ``log_likelihood``, ``posterior_predictive`` and ``observed_data`` describe `X`
        and `y`, or by default the training data.
        """
        state, shape = self._learned, (self.num_chains, self.num_samples)
        if has_data(X, y):
            X = self._align(X)
            y = numeric_target(y, len(X))
        else:
            X, y = state.measurements.X, state.measurements.y
        return export_draws(state, self.fitted.inputs.names, shape, state.clipped(X), y)

    def _fixed_hyperparameters(self, groups: NDArray) -> Hyperparameters:
        noise, slab = (
            None if getattr(self, n) is None else check_number(n, getattr(self, n), above=0)
            for n in ("noise_variance", "slab_variance")
        )
        given = None if self.inclusion is None else prior_inclusion(self.inclusion, groups)
        return Hyperparameters(noise, slab, given)

    def _learn(
        self, data: Measurements, grouping: Grouping, previous: Approximation | None
    ) -> SpikeSlabState:
        sampling = Sampling.of(self, ("ep", "gibbs"))
        standardize = check_choice("standardize", self.standardize, [True, False, "group"])
        clip = None if self.clip is None else check_number("clip", self.clip, above=0)
        tol = check_number("tol", self.tol, above=0)
        stopping = fitting.Stopping(tol, check_integer("max_iter", self.max_iter))
        data.require_information()

        (X, y, centred, fixed, _), index = data, grouping.codes
        robust = check_flag("robust", self.robust) and fixed.noise_variance is None
        basis = choose_basis(X, grouping, centre=centred, standardize=standardize)
        Z = basis.transform(X)

        def solve(y: NDArray) -> tuple[SlabProblem, Approximation, fitting.Status]:
            problem = build_problem(Z, y - centred * y.mean(), index, centred=centred)
            return problem, *fitting.approximate(problem, basis, fixed, stopping, previous)

        problem, found, status = solve(y)
        for _ in range(_PULLS * robust):
            if np.array_equal(y, pulled := refits.pulled_in(Z, y, index, found.hyper, data)):
                break
            y, (problem, found, status) = pulled, solve(pulled)
        draws = fitting.sample(problem, found, sampling) if sampling.engine == "gibbs" else None
        if not status.converged:
            warn(
                "Expectation propagation did not converge, even with annealing, so "
                + (_ROUGH_POSTERIOR if draws is None else _ROUGH_EVIDENCE),
                ConvergenceWarning,
            )
        widening = found.widening(data)
        if robust and draws is None and refits.has_lookalikes(Z, index, found.inclusion):
            others = refits.refit(Z, y, index, found.hyper, data)
            widening = max(widening, refits.held_out_widening(found, data, others.errors))
            found = refits.averaged(found, others)
        posterior = found if draws is None else draws
        coef = posterior.coef_mean()
        return SpikeSlabState(
            *(grouping.labels, index, data, found, draws, sampling.seed),
            widening=widening,
            bounds=basis.bounds(X, clip) if standardize and clip else None,
            coef=coef,
            coef_std=np.sqrt(posterior.coef_variance()),
            intercept=float(centred * y.mean() - basis.centre @ coef),
            inclusion=posterior.inclusion.copy(),
            log_evidence=status.log_evidence,
            converged=status.converged if draws is None else fitting.check_chains(draws),
            n_iter=status.n_sweeps,
            features=grouping.features,
            wild=tuple(np.flatnonzero(y != data.y).tolist()),
        )

    def _wishes(self, groups: Data, transform: Any, keep: Any) -> Wishes:
        """Groups of features name the columns that are to be used."""
        wishes = super()._wishes(groups, transform, keep)
        return wishes if self.groups is None else wishes._replace(keep=None)

    def _align(self, X: Data) -> NDArray:
        return finite_numbers(self, super()._align(X))

    def check_batch(self, X: Data, samples: Any) -> Verdict:
        seen, likely = self._learned.measurements.X, self.inclusion_[self.group_index_] > 0.5
        ranges = {
            j: (seen[:, j].min(), seen[:, j].max()) for j in self.feature_index_[likely].tolist()
        }
        return check_ranges(ranges, super()._align(X), samples)

    def methods(self) -> list[str]:
        return [
            "A linear regression with a spike-and-slab prior on groups of features was fitted by "
            f"{self._learned.engine_words} (Hernández-Lobato et al. 2013).",
            *safeguards(self._learned),
        ]

    def _mean(self, aligned: NDArray) -> NDArray:
        return self._learned.clipped(aligned) @ self.coef_ + self.intercept_

    def _laws(self, aligned: NDArray) -> Iterator[Predictive]:
        state = self._learned
        for rows in gen_batches(len(aligned), _BATCH_ROWS):
            law = state.posterior.predictive(aligned[rows], state.measurements.intercept_share)
            yield law.adjusted(self._mean(aligned[rows]), state.widening)
