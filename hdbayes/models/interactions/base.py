"""What the four estimators share: validation, fitting and reporting."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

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
from hdbayes.core.archive import record
from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.features import as_table, feature_label
from hdbayes.core.options import check_integer, check_level
from hdbayes.core.posterior import inference_data
from hdbayes.core.precision import in_float64
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.base import Classifier, Estimator, Regressor
from hdbayes.models.interactions.describe import pattern_table, sigma_table
from hdbayes.models.interactions.hyperprior import build_hyperprior, choose_hyperprior
from hdbayes.models.interactions.predict import class_probabilities, response_mixtures
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.sampling import ENGINES, PatternDraws, sample_posterior
from hdbayes.models.predictive import Predictive
from hdbayes.models.state import Fit, Inputs, stored
from hdbayes.outcomes import Classes

_WITHIN_ONE_SD = special.erf(0.5**0.5)
_FEW_ROWS = 20
_WORDS = {
    "sequence": (
        "The response was predicted from the preceding symbols by a Bayesian model with a "
        "coefficient for every context up to order {}",
        "Li and Neal 2008",
    ),
    "table": (
        "The response was predicted by a Bayesian model with a coefficient for every pattern of "
        "up to {} features",
        "Li 2007",
    ),
}


@record("interactions.state")
class PatternFit(NamedTuple):
    """What a fit learned. A regressor's draws are of ``(y - centre) / scale``."""

    training: Compression | Rows
    posterior: PatternDraws
    converged: bool
    centre: float = 0.0
    scale: float = 1.0


class _WithoutVariance(Predictive):
    """A law with Cauchy tails. Its spread is half the width of the central 68% interval."""

    def std(self) -> NDArray:
        return np.ptp(self.interval(_WITHIN_ONE_SD), axis=1) / 2


class PatternModel(Estimator):
    """A model whose logit, or mean, is the sum of a coefficient for each pattern of a row."""

    _kind: ClassVar[str]
    order: int | None
    prior: str
    hyperprior: str
    engine: str
    max_stored_draws: int | None

    _training, _posterior = stored("learned.training"), stored("learned.posterior")
    _unit = stored("learned.scale")
    order_, converged_ = stored("learned.training.order"), stored("learned.converged")

    @property
    def n_patterns_(self) -> int | None:
        return getattr(self._training, "n_patterns", None)

    @property
    def n_groups_(self) -> int | None:
        return getattr(self._training, "n_groups", None)

    def sigma_by_order(self, level: float = 0.95) -> pd.DataFrame:
        """Return the median and a central interval of each order's sigma, with diagnostics."""
        return sigma_table(self._posterior, self._unit, check_level(level))

    def strongest_patterns(self, top: int = 20, level: float = 0.95) -> pd.DataFrame:
        """Return the patterns whose effects are most surely far from zero.

        They are ranked by the square of the median effect over its interquartile range.
        The data cannot tell apart patterns that the same training cases match. So a row is such a
        group: its shortest ``pattern``, that pattern's ``order``, its ``cases``, the number of
        patterns ``merged`` in it, and the median ``effect`` of them all with a central interval.
        With three classes or more, an effect is measured from the mean over the classes.
        """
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
        return inference_data(
            {name: draws + np.log(self._unit) for name, draws in _scales(self._posterior).items()},
            dims={"log_sigma": ["order"]},
            coords={"order": np.arange(self.order_) + 1},
            sample_stats={"total_log_likelihood": self._posterior.log_likelihood},
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    @property
    def _outputs(self) -> NDArray | None:
        return None

    @property
    def _effect(self) -> str:
        return "the response"

    def _align(self, X: Data) -> Data:
        return super()._align(_refuse_string(X))

    @in_float64
    def _learn(self, X: Data, y: NDArray, n_classes: int | None) -> PatternFit:
        sampling, law = Sampling.of(self, ENGINES), stable_law(self.prior)
        if (most := self.max_stored_draws) is not None:
            check_integer("max_stored_draws", most)
        name = choose_hyperprior(self.hyperprior, self._kind, continuous=n_classes is None)
        alphabet = Alphabet.of(X)
        _warn_of_measurements(alphabet, len(y))
        order = check_order(self.order, X.shape[1], self._kind)
        training = self._group(Rows(alphabet, alphabet.encode(X), order))
        hyperprior = build_hyperprior(name, law, self._kind, order, X.shape[1])
        posterior = sample_posterior(training, y, n_classes, law, hyperprior, sampling, most)
        converged = check_convergence(
            _scales(posterior) | {"the log likelihood": posterior.log_likelihood},
            "Raise num_warmup and num_samples, or lower the order.",
        )
        return PatternFit(training, posterior, converged)

    def _methods(self) -> list[str]:
        model, source = _WORDS[self._kind]
        sentence = f"{model.format(self.order_)}, under {self._posterior.prior.title()} priors."
        if self.n_groups_ is None:
            return [sentence, f"The coefficients were integrated out ({source})."]
        merged = "Coefficients that the training data cannot tell apart were sampled as one"
        return [sentence, f"{merged} ({source})."]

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

    def _codes(self, X: Data) -> NDArray:
        alphabet = self._training.alphabet
        codes = alphabet.encode(X)
        strange = np.flatnonzero((codes == UNSEEN).all(axis=0)).tolist()
        if strange and len(codes) >= _FEW_ROWS:
            warn(
                f"No symbol in {listing(feature_label(alphabet.names, c) for c in strange)} was "
                f"seen in training, where the first held {listing(alphabet.symbols[strange[0]])}. "
                "Check that the new data spell their symbols in the same way."
            )
        return codes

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
        with self._fitting():
            X = as_table(_refuse_string(X))
            outcome = Classes.of(y, len(X))
            learned = self._learn(X, outcome.codes, len(outcome.classes))
            self._state = Fit(Inputs.of(X), learned, outcome.classes, outcome.sizes)
        return self

    def _probabilities(self, aligned: Data) -> NDArray:
        return class_probabilities(self._training, self._posterior, self._codes(aligned))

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
        with self._fitting():
            X = as_table(_refuse_string(X))
            y = numeric_target(y, len(X))
            centre, scale = float(y.mean()), float(y.std()) if np.ptp(y) > 0 else 1.0
            learned = self._learn(X, (y - centre) / scale, None)
            self._state = Fit(Inputs.of(X), learned._replace(centre=centre, scale=scale))
        return self

    def _laws(self, aligned: Data) -> Iterator[Predictive]:
        training, posterior, _, centre, scale = self._learned
        for standard in response_mixtures(training, posterior, self._codes(aligned)):
            law = standard.adjusted(centre + scale * standard.mean(), scale**2)
            yield _WithoutVariance(*law) if posterior.prior == "cauchy" else law

    def _notes(self) -> list[str]:
        noise = self._unit * np.exp(_scales(self._posterior)["log_noise"])
        low, median, high = np.quantile(noise, [0.025, 0.5, 0.975])
        said = f"The noise has standard deviation {median:.3g} (95%: {low:.3g} to {high:.3g})."
        return [*super()._notes(), said]


def _refuse_string(X: Data) -> Data:
    if isinstance(X, str):
        raise InputError("X is a string. Cut it into cases with hdbayes.data.windows(X, order).")
    return X


def _scales(posterior: PatternDraws) -> dict[str, NDArray]:
    noise = {} if posterior.log_noise is None else {"log_noise": posterior.log_noise}
    return {"log_sigma": posterior.log_sigma} | noise


def _warn_of_measurements(alphabet: Alphabet, n_cases: int) -> None:
    many = max(_FEW_ROWS, n_cases // 2)
    varied = [column for column, symbols in enumerate(alphabet.symbols) if len(symbols) > many]
    if varied:
        warn(
            f"Most values of {listing(feature_label(alphabet.names, c) for c in varied)} are "
            "distinct, as in a measurement or an id, but this model takes each value as a symbol "
            "of its own. Cut such a column into a few bins, or leave it out."
        )
