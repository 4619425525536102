"""The scikit-learn face of the binary models."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.diagnostics import bulk_ess, check_convergence, rhat
from hdbayes.core.posterior import inference_data
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.kernels.chain import Schedule
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.arviz_groups import CASE
from hdbayes.models.binary import naive_bayes
from hdbayes.models.binary.base import BinaryFeatureClassifier, BinaryState, Screened
from hdbayes.models.binary.mixture_factor import mixture_drop, weighted_mixture_factor
from hdbayes.models.binary.predictive import NaiveBayes, drawn_log_likelihood
from hdbayes.models.binary.sampling import sample_mixture
from hdbayes.models.state import Fit
from hdbayes.selection.alpha_curve import interpolation_matrix
from hdbayes.selection.bits import Binarize, Bits
from hdbayes.selection.correlation_probability import correlation_drop, weighted_factor

# ArviZ gets the rates of at most this many features, the best ones.
_EXPORTED_FEATURES = 100
_INNER_SAMPLING = Sampling("gibbs", Schedule(16, 16), num_chains=2, chain_method="sequential")


@dataclass(eq=False, repr=False)
class BernoulliClassifier(BinaryFeatureClassifier):
    """Bayesian naive Bayes for binary features, corrected for the features that it dropped.

    It keeps the features that correlate most with the class. That the others did not is data
    too: it tells how weak a typical feature is, and so how far to trust the kept ones (Li 2007,
    section 2.3). Features are taken to be independent within a class.

    Parameters
    ----------
    k : int or None
        Keep at most this many features; None sets no limit.
    threshold : float, optional
        Keep only features whose absolute correlation with the class is above this. With more
        than two classes the score is Cramér's V.
    n_candidates : int, optional
        If `X` holds the best features of an earlier screen, how many that screen looked at.
    correct : bool
        Allow for the dropped features. Without this the probabilities are too extreme.
    calibrate : bool
        Repeat the fit, screen included, on five inner folds, to learn a scale on the evidence.
        Without it, this is the thesis's model, which real, correlated features make too sure.
    covariates, candidates : list of str or int, optional
        As for `GaussianClassifier`. The covariates set each sample's prior odds.
    batch : str, int or False, optional
        As for `GaussianClassifier`. Batches are rescaled only if `binarize` is "median".
    binarize : None, "median" or float
        None requires 0, 1 or NaN. Otherwise a value counts as 1 if it is above this number, or
        above the feature's median in the training data.
    engine : {"quadrature", "nuts"}
        Integrate over alpha, or sample `bernoulli_program`.
    num_warmup, num_samples, num_chains : int
        The length and number of NUTS's chains. Quadrature makes as many independent draws for
        ArviZ, and does not use them to predict.
    as_is : bool, default=False
        Predict every sample from its values. By default, one that the model cannot speak for gets
        the answer of no features: see `hdbayes.check_samples`.
    progress : bool
        Show a bar during a long screen or run.
    n_jobs : int, optional
        Chains to run at once.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        As in NumPyro. By default it is chosen to suit the devices that JAX finds.
    random_state : int, RandomState or None
        Seeds the draws.

    Attributes
    ----------
    classes_ : ndarray
    n_features_in_ : int
    selected_, selected_names_ : ndarray
        The column indices and names of the kept features, best first.
    threshold_ : float
        No dropped feature has a higher correlation than this.
    cuts_ : ndarray or None
        The value above which each kept feature counts as 1; None without `binarize`.

    Examples
    --------
    >>> from hdbayes.models.binary import simulate_bernoulli
    >>> X, y, _ = simulate_bernoulli(60, 500, alpha=10.0)
    >>> model = BernoulliClassifier(k=20).fit(X[:56], y[:56])
    >>> model.predict(X[56:]), y[56:]
    (array([0, 1, 0, 1]), array([0, 1, 0, 1]))
    """

    _engines, _model_words = ("quadrature", "nuts"), "a Bayesian naive Bayes model"
    _factors = correlation_drop, weighted_factor

    k: int | None = 50
    _: KW_ONLY
    threshold: float | None = None
    n_candidates: int | None = None
    correct: bool = True
    calibrate: bool = True
    covariates: Sequence[str | int] | None = None
    batch: str | int | None = None
    candidates: Sequence[str | int] | None = None
    binarize: Binarize = None
    engine: str = "quadrature"
    num_warmup: int = 500
    num_samples: int = 500
    num_chains: int = 4
    as_is: bool = False
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0

    def completed(self, fit: Fit, data: Dataset) -> Fit:
        return super().completed(fit._replace(learned=fit.learned._replace(y=None)), data)

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return draws of ``alpha``, ``log_alpha``, the class probabilities ``psi``, and ``phi``.

        ``phi`` is the probability of a one in each class, for the best hundred features.

        With `X` and `y`, the groups ``log_likelihood``, ``posterior_predictive`` and
        ``observed_data`` are added. Their variable ``y`` is the class given all kept features,
        as its position in ``classes_``. A calibrated model draws the scale on its evidence, and
        the training samples' log likelihood is that of the inner folds.
        """
        rng, alpha = np.random.default_rng([self._learned.seed, 1]), self._learned.draws["alpha"]
        predictor = self._learned.predictor
        psi = rng.dirichlet(predictor.class_sizes + 1, alpha.shape)
        posterior = {"alpha": alpha, "log_alpha": np.log(alpha), "psi": psi}
        blocks = [
            slice(start, start + _EXPORTED_FEATURES)
            for start in range(0, len(self.selected_), _EXPORTED_FEATURES)
        ]
        if blocks:
            posterior["phi"] = naive_bayes.draw_rates(rng, predictor, alpha, blocks[0])

        def draw_logits(bits: Bits) -> NDArray:
            logits = np.repeat(np.log(psi)[:, :, None], bits.marks.shape[0], axis=2)
            for i, block in enumerate(blocks):
                phi = (
                    naive_bayes.draw_rates(rng, predictor, alpha, block) if i else posterior["phi"]
                )
                logits += drawn_log_likelihood(bits.columns(block), phi)
            return logits

        return inference_data(
            posterior,
            dims={"psi": ["class"], "phi": ["class", "feature"], "y": [CASE]},
            coords={"class": self.classes_, "feature": self.selected_names_[:_EXPORTED_FEATURES]},
            sample_stats=self._learned.sample_stats,
            **self._data_groups(X, y, draw_logits),
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # Two bits cannot separate the checks' three blobs.
        return tags

    def _fit_whole(self, data: Screened, state: BinaryState, sampling: Sampling) -> BinaryState:
        counts, stats = data.counts, None
        posterior, theta = naive_bayes.alpha_posterior(counts, data.log_drop, data.power)
        if sampling.engine == "quadrature":
            shares = np.random.default_rng(sampling.seed).random(sampling.shape)
            alpha, rule = np.exp(posterior.quantiles(shares)), posterior.rule()
        else:
            alpha, stats = naive_bayes.sample_alpha(counts, data.log_drop, data.power, sampling)
            check_convergence({"alpha": alpha})
            rule = naive_bayes.rule_from_draws(np.log(alpha))
        predictor = NaiveBayes(
            data.class_sizes, counts, *rule, interpolation_matrix(rule[0]) @ theta
        )
        return state._replace(draws={"alpha": alpha}, predictor=predictor, sample_stats=stats)

    def _fit_fold(self, data: Screened, whole: BinaryState) -> BinaryState:
        alpha, weights = np.exp([whole.predictor.log_alpha, whole.predictor.log_weights])
        return whole._replace(predictor=_at_one_alpha(data, alpha, weights))


@dataclass(eq=False, repr=False)
class MixtureClassifier(BinaryFeatureClassifier):
    """A mixture of two components for binary features, corrected for the features it dropped.

    Each sample belongs to a hidden component, which governs both its features and its class
    (Li 2007, section 2.4). Unlike naive Bayes, the model lets a class be an imperfect sign of
    the underlying group, so that even many features do not make it certain. There must be two
    classes.

    Parameters
    ----------
    k : int or None
        Keep at most this many features; None sets no limit.
    threshold : float, optional
        Keep only features whose absolute correlation with the class is above this.
    n_candidates : int, optional
        If `X` holds the best features of an earlier screen, how many that screen looked at.
    correct : bool
        Allow for the dropped features. Without this the probabilities are too extreme.
    calibrate : bool
        Repeat the fit, screen included, on five inner folds, to learn a scale on the evidence.
        Without it, this is the thesis's model, which real, correlated features make too sure.
    covariates, candidates : list of str or int, optional
        As for `GaussianClassifier`. The covariates set each sample's prior odds.
    batch : str, int or False, optional
        As for `GaussianClassifier`. Batches are rescaled only if `binarize` is "median".
    binarize : None, "median" or float
        None requires 0, 1 or NaN. Otherwise a value counts as 1 if it is above this number, or
        above the feature's median in the training data.
    num_warmup, num_samples, num_chains : int
        The length and number of the chains.
    as_is : bool, default=False
        Predict every sample from its values. By default, one that the model cannot speak for gets
        the answer of no features: see `hdbayes.check_samples`.
    progress : bool
        Show a bar during a long screen or run.
    n_jobs : int, optional
        Chains to run at once.
    chain_method : {"sequential", "vectorized", "parallel"}, optional
        As in NumPyro. By default it is chosen to suit the devices that JAX finds.
    random_state : int, RandomState or None
        Seeds the chains.

    Attributes
    ----------
    classes_ : ndarray
    n_features_in_ : int
    selected_, selected_names_ : ndarray
        The column indices and names of the kept features, best first.
    threshold_ : float
        No dropped feature has a higher correlation than this.
    cuts_ : ndarray or None
        The value above which each kept feature counts as 1; None without `binarize`.
    membership_ : ndarray of shape (n_samples,)
        The probability that each training sample is in component 1, the one that is richer in
        ``classes_[1]``.
    component_ : ndarray of shape (n_samples,)
        Each training sample's more probable component.

    Examples
    --------
    >>> from hdbayes.models.binary import simulate_mixture
    >>> X, y, truth = simulate_mixture(60, 200, alpha=3.0)
    >>> model = MixtureClassifier(k=40).fit(X, y)
    >>> bool(np.all(model.component_ == truth["component"])), bool(np.all(model.component_ == y))
    (True, False)
    """

    _engines = ("gibbs",)
    _model_words = "a Bayesian mixture of two components, fitted by Gibbs sampling"
    _factors, _n_forms = (mixture_drop, weighted_mixture_factor), 2

    keeps_samples = True  # Each one's class and component.
    k: int | None = 50
    _: KW_ONLY
    threshold: float | None = None
    n_candidates: int | None = None
    correct: bool = True
    calibrate: bool = True
    covariates: Sequence[str | int] | None = None
    batch: str | int | None = None
    candidates: Sequence[str | int] | None = None
    binarize: Binarize = None
    num_warmup: int = 100
    num_samples: int = 500
    num_chains: int = 4
    as_is: bool = False
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0

    @property
    def membership_(self) -> NDArray:
        """The probability that each training sample is in component 1."""
        return self._learned.draws["component"].mean(axis=(0, 1))

    @property
    def component_(self) -> NDArray:
        """Each training sample's more probable component."""
        return (self.membership_ > 0.5).astype(int)

    def _tables(self) -> dict[str, pd.DataFrame]:
        components = pd.DataFrame({"component": [0, 1]})
        for code, name in enumerate(self.classes_):
            inside = self.membership_[self._learned.y == code]
            components[f"samples of {name}"] = np.sum(1 - inside), np.sum(inside)
        chains = pd.DataFrame(
            [
                _diagnose(name, draws)
                for name, draws in _swap_invariant(self._learned.draws).items()
            ],
            columns=["quantity", "median", "5%", "95%", "R-hat", "effective draws"],
        )
        return {"Components": components, "Posterior": chains}

    def _notes(self) -> list[str]:
        if self._learned.by_class is None:
            return super()._notes()
        own = self._link.weights[0].sum()
        return [
            *super()._notes(),
            f"The components found carry {own:.0%} of each prediction, and components that are "
            f"the classes themselves {1 - own:.0%}, by how well each predicted held-out samples.",
        ]

    def to_arviz(self, X: Data = None, y: Data = None) -> Any:
        """Return the chains.

        ``alpha``, ``log_alpha``, ``class_alpha``, ``separation`` (the difference between the
        classes in their share of a component) and ``smaller_share`` (of all samples) do not
        change when the components swap. ``component`` holds each sample's label, swapped where
        that brings the draws into agreement.

        `X` and `y` add the same three groups as for `BernoulliClassifier`. Without calibration,
        the components' rates are drawn around the nearest of the draws that prediction uses.
        """
        posterior = self._learned.draws | {"log_alpha": np.log(self._learned.draws["alpha"])}
        learned, rng = self._learned, np.random.default_rng([self._learned.seed, 1])
        groups = self._data_groups(X, y, partial(learned.predictor.draw_logits, rng, learned.draws))
        dims = {"component": ["training_sample"], "y": [CASE]}
        return inference_data(posterior, dims=dims, **groups)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _fit_whole(self, data: Screened, state: BinaryState, sampling: Sampling) -> BinaryState:
        x = data.bits.as_bytes()
        draws, predictor = sample_mixture(x, data.y, data.log_drop, data.power, sampling)
        check_convergence(_swap_invariant(draws))
        by_class = _at_one_alpha(data, draws["alpha"]) if self.calibrate else None
        return state._replace(draws=draws, predictor=predictor, by_class=by_class)

    def _fit_fold(self, data: Screened, whole: BinaryState) -> BinaryState:
        log_drop = data.log_drop and data.log_drop.resized(
            whole.screen.class_sizes, data.class_sizes
        )
        x, brief = data.bits.as_bytes(), _INNER_SAMPLING._replace(seed=whole.seed)
        _, predictor = sample_mixture(x, data.y, log_drop, data.power, brief, whole.draws)
        by_class = _at_one_alpha(data, whole.draws["alpha"])
        return whole._replace(predictor=predictor, by_class=by_class)


def _at_one_alpha(data: Screened, alpha: NDArray, weights: NDArray | None = None) -> NaiveBayes:
    """Weak evidence goes as 1 / alpha, so the mean of that stands for a posterior."""
    counts, log_alpha = data.counts, -np.log([np.average(1 / alpha, weights=weights)])
    _, theta = naive_bayes.weigh_evidence(counts, log_alpha)
    return NaiveBayes(data.class_sizes, counts, log_alpha, np.zeros(1), theta)


def _swap_invariant(draws: dict[str, NDArray]) -> dict[str, NDArray]:
    return {name: values for name, values in draws.items() if name != "component"}


def _diagnose(name: str, draws: NDArray) -> tuple[Any, ...]:
    """A row of the posterior's table."""
    judged = (float(rhat(draws)), int(bulk_ess(draws))) if draws.shape[1] >= 8 else (None, None)
    return name, *np.quantile(draws, [0.5, 0.05, 0.95]), *judged
