"""What the four estimators share: validation, fitting and reporting."""

from abc import abstractmethod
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
from hdbayes.compression.splitting import LAWS
from hdbayes.compression.symbols import UNSEEN, Alphabet
from hdbayes.core.archive import record
from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.features import feature_label
from hdbayes.core.options import check_choice, check_flag, check_integer, check_level
from hdbayes.core.posterior import inference_data
from hdbayes.core.precision import in_float64
from hdbayes.core.summary import Summary
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.arviz_groups import CASE, class_codes, class_groups, has_data, normal_groups
from hdbayes.models.base import Classifier, Estimator, Regressor
from hdbayes.models.interactions.describe import pattern_table, scale_quantiles, sigma_table
from hdbayes.models.interactions.ep.approximation import (
    PatternMoments,
    approximate_posterior,
    name_splits,
)
from hdbayes.models.interactions.ep.layout import can_approximate
from hdbayes.models.interactions.export import export, pattern_names
from hdbayes.models.interactions.hyperprior import build_hyperprior
from hdbayes.models.interactions.predict import class_probabilities, response_mixtures
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.sampling import PatternDraws, sample_posterior
from hdbayes.models.predictive import Predictive
from hdbayes.models.state import Fit, Inputs, stored
from hdbayes.outcomes import Classes

ENGINES = ("auto", "ep", "gibbs", "slice", "nuts")
PRIORS = ("auto", "cauchy", "gaussian")

_WITHIN_ONE_SD = special.erf(0.5**0.5)
_FEW_ROWS = 20
# Cases squared times groups, at which a sweep of EP under Cauchy priors takes about a second.
_QUICK_SWEEP = 2e10
_ONE_EXPLANATION = (
    " Under Cauchy priors other patterns may explain an effect as well as those listed, and the "
    "intervals do not allow for that."
)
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
    posterior: PatternDraws | PatternMoments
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
    prior_ = stored("learned.posterior.prior")

    @property
    def n_patterns_(self) -> int | None:
        return getattr(self._training, "n_patterns", None)

    @property
    def n_groups_(self) -> int | None:
        return getattr(self._training, "n_groups", None)

    def sigma_by_order(self, level: float = 0.95) -> pd.DataFrame:
        """Return the median and a central interval of each order's sigma, with any R-hat."""
        return sigma_table(self._posterior, self._unit, check_level(level))

    def strongest_patterns(self, top: int = 20, level: float = 0.95) -> pd.DataFrame:
        """Return the patterns whose effects are most surely far from zero.

        They are ranked by the square of the median effect over its interquartile range.
        The data cannot tell apart patterns that the same training cases match. So a row is such a
        group: its shortest ``pattern``, that pattern's ``order``, its ``cases``, the number of
        patterns ``merged`` in it, and the median ``effect`` of them all with a central interval.
        With three classes or more, an effect is measured from the mean over the classes. Under
        EP it is on the log odds of a split of the classes, which ``class`` names.
        """
        options = check_integer("top", top), check_level(level)
        return pattern_table(self._training, self._posterior, self._outputs, self._unit, *options)

    def _summary(self) -> Summary:
        """Describe the compression, the engine, the strongest patterns and sigma by order."""
        tables = {
            f"Strongest patterns: effect on {self._effect}, with 95% intervals": (
                self.strongest_patterns()
            ),
            "Prior width by order, with 95% intervals": self.sigma_by_order(),
        }
        return Summary(self._notes(), tables)

    def to_arviz(self, X: Data = None, y: Data = None, *, coefficients: bool = False) -> Any:
        """Return ``log_sigma`` by order, and a regressor's ``log_noise``, in the units of y.

        Parameters
        ----------
        X, y : optional
            Cases for the groups ``log_likelihood``, ``posterior_predictive`` and
            ``observed_data``. Classes appear as their indices in ``classes_``.
        coefficients : bool
            Add ``coef``: each group's sum of coefficients, named by its shortest pattern.

        Notes
        -----
        With data or coefficients, a sampler gives only its stored draws; see `max_stored_draws`.
        """
        codes = self._codes(self._align(X)) if has_data(X, y) else None
        classes, with_sums = self.fitted.classes, check_flag("coefficients", coefficients)
        n_classes = None if classes is None else len(classes)
        drawn = export(self._training, self._posterior, n_classes, codes, with_sums)
        scales = drawn.scales + np.log(self._unit)
        variables = {"log_sigma": scales[..., : self.order_]}
        coords: dict[str, Any] = {"order": np.arange(self.order_) + 1, "class": classes}
        if classes is None:
            variables["log_noise"] = scales[..., -1]
        if drawn.sums is not None:
            variables["coef"] = self._unit * drawn.sums
            variables["coef"][:, :, 0] += self._learned.centre
            coords["pattern"] = pattern_names(self._training, self._posterior, self._outputs)
        return inference_data(
            variables,
            dims={"log_sigma": ["order"], "coef": ["pattern", "class"], "y": [CASE]},
            coords=coords,
            sample_stats=drawn.stats,
            **({} if drawn.logits is None else self._data_groups(drawn.logits, drawn.scales, y)),
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _data_groups(self, logits: NDArray, scales: NDArray, y: Data) -> dict[str, Any]:
        """ArviZ's groups for some cases, from draws on the standardised scale."""

    @property
    def _by_ep(self) -> bool:
        return isinstance(self._posterior, PatternMoments)

    @property
    def _seed(self) -> int:
        return getattr(self._posterior, "seed", 0)

    @property
    def _outputs(self) -> NDArray | None:
        return None

    @property
    def _effect(self) -> str:
        return "the response"

    def _align(self, X: Data) -> Data:
        return super()._align(X)

    @in_float64
    def _learn(self, X: Data, y: NDArray, n_classes: int | None) -> PatternFit:
        sampling, prior = Sampling.of(self, ENGINES), check_choice("prior", self.prior, PRIORS)
        if (most := self.max_stored_draws) is not None:
            check_integer("max_stored_draws", most)
        alphabet = Alphabet.of(X)
        _warn_of_measurements(alphabet, len(y))
        order = check_order(self.order, X.shape[1], self._kind)
        training = self._group(Rows(alphabet, alphabet.encode(X), order))
        law = LAWS[self._choose_prior(training) if prior == "auto" else prior]
        hyperprior = build_hyperprior(
            self.hyperprior, law, self._kind, order, X.shape[1], continuous=n_classes is None
        )
        if sampling.engine == "auto":
            sampling = sampling._replace(engine="ep" if can_approximate(training, law) else "gibbs")
        if sampling.engine == "ep":
            found = approximate_posterior(training, y, n_classes, law, hyperprior, sampling)
            return PatternFit(training, *found)
        posterior = sample_posterior(training, y, n_classes, law, hyperprior, sampling, most)
        converged = check_convergence(
            _scales(posterior) | {"the log likelihood": posterior.log_likelihood},
            "Raise num_warmup and num_samples, lower the order, or try engine='ep'.",
        )
        return PatternFit(training, posterior, converged)

    def methods(self) -> list[str]:
        model, source = _WORDS[self._kind]
        sentence = f"{model.format(self.order_)}, under {self.prior_.title()} priors."
        treatment = (
            "The coefficients were integrated out"
            if self.n_groups_ is None
            else "Coefficients that the training data cannot tell apart were "
            + ("fitted as one" if self._by_ep else "sampled as one")
        )
        sentences = [sentence, f"{treatment} ({source})."]
        if self._by_ep:
            sentences.append(
                "The posterior was approximated by expectation propagation, with the prior width "
                "of each order at its posterior mode."
            )
        return sentences + self._class_notes()

    def _choose_prior(self, training: Compression | Rows) -> str:
        """Cauchy, unless EP is better off with Gaussian priors: on sequences and wide tables."""
        if isinstance(training, Rows):
            return "gaussian"
        if self.engine not in ("auto", "ep") or not can_approximate(training, LAWS["gaussian"]):
            return "cauchy"
        n_cases, n_groups = len(training.codes), training.n_groups
        slow = n_groups > n_cases and n_cases**2 * n_groups > _QUICK_SWEEP
        fits = can_approximate(training, LAWS["cauchy"])
        return "cauchy" if self._kind == "table" and fits and not slow else "gaussian"

    def _group(self, rows: Rows) -> Compression | Rows:
        """Find the groups, or keep the rows for the kernel form if they would be too many."""
        limit = getattr(self, "max_groups", MAX_GROUPS)
        try:
            return compress_codes(*rows, self._kind, limit)
        except TooManyGroupsError as error:
            if len(rows.codes) > MAX_CASES or rows.shared.max() > MAX_PATTERNS_OF_A_CASE:
                raise
            if self.prior != "cauchy" and self.engine not in ("slice", "nuts"):
                return rows
            raise InputError(
                f"{error} With prior='gaussian' and engine='auto', no groups are needed."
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
        patterns = (
            "The groups of patterns would be too many, so the model is in its kernel form, and "
            "only patterns of a low order are listed."
            if self.n_groups_ is None or self.n_patterns_ is None
            else f"They match {counted(self.n_patterns_, 'pattern')}, whose coefficients are "
            f"compressed into {counted(self.n_groups_, 'sum')}."
        )
        return [
            f"{type(self).__name__} of order {self.order_}, with {self.prior_.title()} "
            f"priors, fitted to {counted(len(self._training.codes), 'case')}. {patterns}",
            self._engine_note(),
            *self._class_notes(),
        ]

    def _engine_note(self) -> str:
        if self._by_ep:
            verdict = "converged" if self.converged_ else "has NOT converged"
            caveat = _ONE_EXPLANATION if self.prior_ == "cauchy" else ""
            return (
                f"Expectation propagation {verdict} in {counted(self._posterior.n_sweeps, 'sweep')}"
                ". Its intervals are approximate, and predictions take each sigma at its mode."
                + caveat
            )
        n_chains, n_draws = self._posterior.log_likelihood.shape
        verdict = "converged" if self.converged_ else "have NOT converged: raise num_samples"
        return (
            f"The draws ({counted(n_chains, 'chain')} of {n_draws:,}) {verdict}. Predictions "
            f"use {len(self._posterior.stored):,} of them."
        )

    def _class_notes(self) -> list[str]:
        notes = []
        if self._by_ep and self._outputs is not None:
            notes.append(
                f"In place of a softmax, the classes were taken as a tree of {len(self._outputs)} "
                f"two-way splits, each with its own logit. The first was {self._outputs[0]}."
            )
        if self._by_ep and (factor := self._posterior.sharpening) != 1:
            notes.append(
                f"The classes are nearly separable, so predicted log odds were multiplied by "
                f"{factor:.2f}, which best predicted each case from the others."
            )
        return notes


class PatternClassifier(PatternModel, Classifier):
    """The logistic model."""

    def _fit(self, data: Dataset) -> Self:
        """Group the patterns of X, and find the posterior given the classes y."""
        X, outcome = data.X, Classes.of(data.outcome.y, len(data.X))
        learned = self._learn(X, outcome.codes, len(outcome.classes))
        self._state = Fit(Inputs.of(X), learned, outcome.classes, outcome.sizes)
        return self

    def _probabilities(self, aligned: Data) -> NDArray:
        training, posterior, codes = self._training, self._posterior, self._codes(aligned)
        if self._by_ep:
            return posterior.probabilities(training, codes)
        return class_probabilities(training, posterior, codes)

    def _data_groups(self, logits: NDArray, scales: NDArray, y: Data) -> dict[str, Any]:
        return class_groups(logits, class_codes(self.classes_, y, logits.shape[2]), self._seed)

    @property
    def _outputs(self) -> NDArray | None:
        if len(self.classes_) == 2:
            return None
        return name_splits(self._posterior.sides, self.classes_) if self._by_ep else self.classes_

    @property
    def _effect(self) -> str:
        if len(self.classes_) > 2:
            return "the log odds of a split" if self._by_ep else "a class's logit"
        return f"the log odds of {str(self.classes_[1])!r}"


class PatternRegressor(PatternModel, Regressor):
    """The model of a continuous response, with Gaussian noise."""

    def _fit(self, data: Dataset) -> Self:
        """Group the patterns of X, and find the posterior given the responses y."""
        X, y = data.X, data.outcome.y
        centre, scale = float(y.mean()), float(y.std()) if np.ptp(y) > 0 else 1.0
        learned = self._learn(X, (y - centre) / scale, None)
        self._state = Fit(Inputs.of(X), learned._replace(centre=centre, scale=scale))
        return self

    def _laws(self, aligned: Data) -> Iterator[Predictive]:
        training, posterior, _, centre, scale = self._learned
        codes = self._codes(aligned)
        for standard in (
            posterior.responses(training, codes)
            if self._by_ep
            else response_mixtures(training, posterior, codes)
        ):
            law = standard.adjusted(centre + scale * standard.mean(), scale**2)
            yield _WithoutVariance(*law) if posterior.prior == "cauchy" else law

    def _data_groups(self, logits: NDArray, scales: NDArray, y: Data) -> dict[str, Any]:
        mean = self._learned.centre + self._unit * logits[..., 0]
        noise = self._unit * np.exp(scales[..., -1:])
        return normal_groups(mean, noise, numeric_target(y, mean.shape[2]), self._seed)

    def _notes(self) -> list[str]:
        low, median, high = self._unit * np.exp(scale_quantiles(self._posterior, 0.95)[:, -1])
        said = f"The noise has standard deviation {median:.3g} (95%: {low:.3g} to {high:.3g})."
        return [*super()._notes(), said]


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
