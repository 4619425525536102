"""What the four estimators share: validation, fitting and reporting."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from hdbayes.compression import Compression
from hdbayes.compression.groups import (
    MAX_GROUPS,
    TooManyGroupsError,
    check_order,
    compress_codes,
)
from hdbayes.compression.itemsets import MAX_PATTERNS_OF_A_CASE
from hdbayes.compression.splitting import stable_law
from hdbayes.compression.symbols import UNSEEN, Alphabet
from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.features import align_features, feature_label
from hdbayes.core.options import (
    check_choice,
    check_flag,
    check_integer,
    check_level,
    check_seed,
)
from hdbayes.core.posterior import inference_data
from hdbayes.core.precision import in_float64
from hdbayes.core.summary import Summary
from hdbayes.core.targets import encode_classes, numeric_target
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.kernels.chain import Schedule
from hdbayes.models.base import Classifier, Estimator, Regressor
from hdbayes.models.interactions.describe import pattern_table, sigma_table
from hdbayes.models.interactions.hyperprior import build_hyperprior, choose_hyperprior
from hdbayes.models.interactions.predict import class_probabilities, response_mixtures
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.sampling import ENGINES, Run, sample_posterior
from hdbayes.models.predictive import Predictive

_WITHIN_ONE_SD = special.erf(0.5**0.5)
_FEW_ROWS = 20


class PatternModel(Estimator):
    """A model whose logit, or mean, is the sum of a coefficient for each pattern of a row."""

    _kind: ClassVar[str]
    order: int | None
    prior: str
    hyperprior: str
    engine: str
    num_warmup: int
    num_samples: int
    num_chains: int
    max_stored_draws: int | None
    progress: bool
    n_jobs: int | None
    random_state: Seed

    def sigma_by_order(self, level: float = 0.95) -> pd.DataFrame:
        """Return the median and a central interval of each order's sigma, with diagnostics."""
        check_is_fitted(self)
        return sigma_table(self._posterior, self._unit, check_level(level))

    def strongest_patterns(self, top: int = 20, level: float = 0.95) -> pd.DataFrame:
        """Return the patterns whose effects are most surely far from zero.

        They are ranked by the square of the median effect over its interquartile range.
        The data cannot tell apart patterns that the same training cases match. So a row is such a
        group: its shortest ``pattern``, that pattern's ``order``, its ``cases``, the number of
        patterns ``merged`` in it, and the median ``effect`` of them all with a central interval.
        With three classes or more, an effect is measured from the mean over the classes.
        """
        check_is_fitted(self)
        options = check_integer("top", top), check_level(level)
        return pattern_table(self._training, self._posterior, self._outputs, self._unit, *options)

    def summary(self) -> Summary:
        """Describe the compression, the chains, the strongest patterns and sigma by order."""
        tables = {
            f"Strongest patterns: effect on {self._effect}, with 95% intervals": (
                self.strongest_patterns()
            ),
            "Prior width by order, with 95% intervals": self.sigma_by_order(),
        }
        return Summary(self._notes(), tables)

    def to_arviz(self) -> Any:
        """Return ``log_sigma`` by order, and a regressor's ``log_noise``, in the units of y."""
        check_is_fitted(self)
        return inference_data(
            {name: draws + np.log(self._unit) for name, draws in self._scales().items()},
            dims={"log_sigma": ["order"]},
            coords={"order": np.arange(self.order_) + 1},
            sample_stats={"total_log_likelihood": self._posterior.log_likelihood},
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_posterior")

    @property
    def _unit(self) -> float:
        return 1.0

    @property
    def _outputs(self) -> NDArray | None:
        return None

    @property
    def _effect(self) -> str:
        return "the response"

    def _table(self, X: Data, *, reset: bool) -> Data:
        if isinstance(X, str):
            raise InputError(
                "X is a string. Cut it into cases with hdbayes.data.windows(X, order)."
            )
        if reset:  # If this fit fails, the old draws must not meet the new columns.
            self.__dict__.pop("_posterior", None)
        return align_features(self, X, reset=reset)

    @in_float64
    def _fit(self, X: Data, y: NDArray, n_classes: int | None) -> None:
        run, law = self._run(), stable_law(self.prior)
        name = choose_hyperprior(self.hyperprior, self._kind, continuous=n_classes is None)
        key = jax.random.key(check_seed(self.random_state))
        alphabet = Alphabet.of(X)
        _warn_of_measurements(alphabet, len(y))
        self.order_ = check_order(self.order, X.shape[1], self._kind)
        self._training = training = self._group(Rows(alphabet, alphabet.encode(X), self.order_))
        self.n_patterns_: int | None = getattr(training, "n_patterns", None)
        self.n_groups_: int | None = getattr(training, "n_groups", None)
        hyperprior = build_hyperprior(name, law, self._kind, self.order_, X.shape[1])
        self._posterior = sample_posterior(key, training, y, n_classes, law, hyperprior, run)
        self.converged_ = False  # In case the warning is raised as an error.
        self.converged_ = check_convergence(
            self._scales() | {"the log likelihood": self._posterior.log_likelihood},
            "Raise num_warmup and num_samples, or lower the order.",
        )

    def _group(self, rows: Rows) -> Compression | Rows:
        """Find the groups, or keep the rows for the kernel form if they would be too many."""
        limit = getattr(self, "max_groups", MAX_GROUPS)
        try:
            return compress_codes(*rows, self._kind, limit)
        except TooManyGroupsError as error:
            if len(rows.codes) > MAX_CASES or rows.shared.max() > MAX_PATTERNS_OF_A_CASE:
                raise
            if self.prior == "gaussian" and self.engine == "gibbs":
                return rows
            raise InputError(
                f"{error} With prior='gaussian' and engine='gibbs', no groups are needed."
            ) from None

    def _run(self) -> Run:
        stored = self.max_stored_draws
        return Run(
            check_choice("engine", self.engine, ENGINES),
            Schedule(self.num_warmup, self.num_samples),
            check_integer("num_chains", self.num_chains),
            None if stored is None else check_integer("max_stored_draws", stored),
            check_flag("progress", self.progress),
            self.n_jobs,
        )

    def _codes(self, X: Data) -> NDArray:
        check_is_fitted(self)
        alphabet = self._training.alphabet
        codes = alphabet.encode(self._table(X, reset=False))
        strange = np.flatnonzero((codes == UNSEEN).all(axis=0)).tolist()
        if strange and len(codes) >= _FEW_ROWS:
            warn(
                f"No symbol in {listing(feature_label(alphabet.names, c) for c in strange)} was "
                f"seen in training, where the first held {listing(alphabet.symbols[strange[0]])}. "
                "Check that the new data spell their symbols in the same way."
            )
        return codes

    def _scales(self) -> dict[str, NDArray]:
        noise = self._posterior.log_noise
        return {"log_sigma": self._posterior.log_sigma} | (
            {} if noise is None else {"log_noise": noise}
        )

    def _notes(self) -> list[str]:
        n_chains, n_draws = self._posterior.log_likelihood.shape
        patterns = (
            "The groups of patterns would be too many, so the model is in its kernel form, and "
            "only patterns of a low order are listed."
            if self.n_groups_ is None or self.n_patterns_ is None
            else f"They match {counted(self.n_patterns_, 'pattern')}, whose coefficients are "
            f"compressed into {counted(self.n_groups_, 'sum')}."
        )
        verdict = "converged" if self.converged_ else "have NOT converged: raise num_samples"
        return [
            f"{type(self).__name__} of order {self.order_}, with {self._posterior.prior.title()} "
            f"priors, fitted to {counted(len(self._training.codes), 'case')}. {patterns}",
            f"The draws ({counted(n_chains, 'chain')} of {n_draws:,}) {verdict}. Predictions "
            f"use {len(self._posterior.stored):,} of them.",
        ]


class PatternClassifier(PatternModel, Classifier):
    """The logistic model."""

    def fit(self, X: Data, y: Data) -> Self:
        """Group the patterns of X, and sample the posterior given the classes y."""
        X = self._table(X, reset=True)
        self.classes_, codes = encode_classes(y, len(X))
        self._class_sizes = np.bincount(codes)
        self._fit(X, codes, len(self.classes_))
        return self

    def predict_proba(self, X: Data) -> NDArray:
        """Return each row's class probabilities, in the order of ``classes_``."""
        codes = self._codes(X)
        return class_probabilities(self._training, self._posterior, codes)

    @property
    def _outputs(self) -> NDArray | None:
        return self.classes_ if len(self.classes_) > 2 else None

    @property
    def _effect(self) -> str:
        if len(self.classes_) > 2:
            return "a class's logit"
        return f"the log odds of {str(self.classes_[1])!r}"


class PatternRegressor(PatternModel, Regressor):
    """The model of a continuous response, with Gaussian noise."""

    def fit(self, X: Data, y: Data) -> Self:
        """Group the patterns of X, and sample the posterior given the responses y."""
        X = self._table(X, reset=True)
        y = numeric_target(y, len(X))
        self._centre = float(y.mean())
        self._scale = float(y.std()) if np.ptp(y) > 0 else 1.0
        self._fit(X, (y - self._centre) / self._scale, None)
        return self

    def predict(self, X: Data, return_std: bool = False) -> NDArray | tuple[NDArray, NDArray]:
        """Return the predictive mean, and with `return_std` its standard deviation.

        Under Cauchy priors an unseen pattern has neither. It then counts as its centre, zero,
        and the spread returned is half the width of the central 68% interval.
        """
        means, spreads = [], []
        for mixture in self._mixtures(X):
            means.append(mixture.mean())
            if return_std and self._posterior.prior == "cauchy":
                spreads.append(np.ptp(mixture.interval(_WITHIN_ONE_SD), axis=1) / 2)
            elif return_std:
                spreads.append(mixture.std())
        mean = np.concatenate(means)
        return (mean, np.concatenate(spreads)) if return_std else mean

    def predict_interval(self, X: Data, level: float = 0.95) -> NDArray:
        """Return central predictive intervals, as an (n, 2) array."""
        level = check_level(level)
        return np.vstack([mixture.interval(level) for mixture in self._mixtures(X)])

    def log_predictive_density(self, X: Data, y: Data) -> NDArray:
        """Return the log predictive density of each response."""
        check_is_fitted(self)
        rest, densities = numeric_target(y, len(self._table(X, reset=False))), []
        for mixture in self._mixtures(X):
            these, rest = np.split(rest, [mixture.location.shape[1]])
            densities.append(mixture.log_density(these))
        return np.concatenate(densities)

    @property
    def _unit(self) -> float:
        return self._scale

    def _mixtures(self, X: Data) -> Iterator[Predictive]:
        codes = self._codes(X)
        for standard in response_mixtures(self._training, self._posterior, codes):
            yield standard.adjusted(self._centre + self._scale * standard.mean(), self._scale**2)

    def _notes(self) -> list[str]:
        noise = self._scale * np.exp(self._scales()["log_noise"])
        low, median, high = np.quantile(noise, [0.025, 0.5, 0.975])
        said = f"The noise has standard deviation {median:.3g} (95%: {low:.3g} to {high:.3g})."
        return [*super()._notes(), said]


def _warn_of_measurements(alphabet: Alphabet, n_cases: int) -> None:
    many = max(_FEW_ROWS, n_cases // 2)
    varied = [column for column, symbols in enumerate(alphabet.symbols) if len(symbols) > many]
    if varied:
        warn(
            f"Most values of {listing(feature_label(alphabet.names, c) for c in varied)} are "
            "distinct, as in a measurement or an id, but this model takes each value as a symbol "
            "of its own. Cut such a column into a few bins, or leave it out."
        )
