"""What the B-WISE regressor and classifier share."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import cache
from threading import Lock
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches
from threadpoolctl import ThreadpoolController

from hdbayes.core.archive import record
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_integer, check_level
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.data.design.dataset import Dataset
from hdbayes.models.arviz_groups import CASE, has_data
from hdbayes.models.base import Estimator
from hdbayes.models.bwise import tables
from hdbayes.models.bwise.average import Average
from hdbayes.models.bwise.basis import Basis, Encoding
from hdbayes.models.bwise.evidence import Evidence
from hdbayes.models.bwise.fitting import Ranking, fit_models
from hdbayes.models.bwise.formulas import formula_of, matrix_of, terms_of
from hdbayes.models.bwise.predictors import find_predictor, learn_predictors, read_values
from hdbayes.models.bwise.settings import resolve_settings
from hdbayes.models.citations import JOHNSON_2000
from hdbayes.models.inputs.checks import check_ranges
from hdbayes.models.inputs.domain import Verdict
from hdbayes.models.protocol import Traits
from hdbayes.models.state import Fit, Inputs, stored
from hdbayes.outcomes import Classes

_controller = cache(ThreadpoolController)
_lock, _limit = Lock(), ExitStack()
_users = 0

MAX_FEATURES = 300
_FEWEST_SAMPLES = 4  # With fewer, the predictive distribution has no variance.
_PREDICTION_CELLS = 2**22


@record("bwise.state")
class BWiseState(NamedTuple):
    """What a fit learned."""

    encoding: Encoding
    ranking: Ranking
    average: Average
    atom_means: NDArray
    n_samples: int
    seed: int
    shrinkage: float
    smoothness: float
    terms: set[str]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's and SciPy's pools of BLAS threads from spinning between their small calls.

    That can make a fit ten times slower. The limit is the whole process's, so of several fits at
    once the last one lifts it.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@dataclass(eq=False, repr=False)
class BWise(Estimator):
    """Options, fitting, and all that describes a fit. See `BWiseRegressor`."""

    _evidence: ClassVar[type[Evidence]]
    traits, citations = Traits(categorical=True), (JOHNSON_2000,)
    _encoding, _ranking = stored("learned.encoding"), stored("learned.ranking")
    _average, terms_ = stored("learned.average"), stored("learned.terms")
    shrinkage_, smoothness_ = stored("learned.shrinkage"), stored("learned.smoothness")

    terms: str | Collection[str] | None = None
    _: KW_ONLY
    preset: str = "recommended"
    categorical: Collection[str | int] | None = None
    knots: int = 7
    max_pairs: int | None = None
    overlap: bool = True
    level_splines: bool = False
    tensor: bool | None = None
    warp: bool | None = None
    clip: bool | None = None
    shrinkage: float | str | None = None
    smoothness: float | str | None = None
    model_prior: str | None = None
    engine: str = "search"
    moves: str | None = None
    start: str | Collection[str] | None = None
    window: float = 20.0
    patience: int = 5
    max_steps: int = 200
    average: bool = True
    random_state: Seed = 0

    @abstractmethod
    def _encode(self, y: Data, n_samples: int) -> tuple[NDArray, Classes | None]:
        """Check the training response. Return it as floats, and as classes if it is."""

    @abstractmethod
    def _response(self, y: Data, n_samples: int) -> NDArray:
        """A new response as floats."""

    @abstractmethod
    def _response_note(self) -> str:
        """A sentence about the response's part of the fit."""

    @abstractmethod
    def _data_groups(self, y: NDArray, function: NDArray, sigma: NDArray) -> dict[str, Any]:
        """The groups that `to_arviz` adds, from draws of the regression function and the noise."""

    @one_blas_thread()
    def _fit(self, data: Dataset) -> Self:
        """Search for the models that explain `y`, and average them."""
        settings, X = resolve_settings(self.get_params()), data.X
        y, classes = self._encode(data.outcome.y, len(X))
        _check_size(*X.shape)
        predictors = learn_predictors(
            X, knots=settings.knots, warp=settings.warp, categorical=settings.categorical
        )
        encoding = Encoding(predictors, settings.clip, settings.level_splines)
        values = read_values(predictors, X)
        evidence = self._evidence(Basis(encoding), values, y)
        ranking, average, penalty = fit_models(evidence, values, settings)
        terms = set(terms_of(predictors, ranking.models[0]._replace(tensors=frozenset())))
        means = evidence.atoms.mean(axis=1)
        learned = BWiseState(
            encoding, ranking, average, means, len(y), settings.seed, *penalty, terms
        )
        counts = () if classes is None else (classes.classes, classes.sizes)
        self._state = Fit(Inputs.of(X), learned, *counts)
        return self

    @property
    def formula_(self) -> str:
        """The best model, in the form that ``terms`` and ``start`` accept."""
        return formula_of(self._encoding.predictors, self._ranking.models[0])

    @property
    def models_(self) -> pd.DataFrame:
        """The best models in order, with their probabilities and log Bayes factors."""
        return tables.model_table(self._encoding.predictors, self._ranking)

    @property
    def term_probabilities_(self) -> pd.Series:
        """The posterior probability of each term, the highest first."""
        return tables.term_probabilities(self._encoding.predictors, self._ranking)

    def model_matrix(self, rank: int = 0) -> pd.DataFrame:
        """Return a row of ``models_`` as the thesis's triangular matrix.

        The diagonal is 0 for a feature left out, 1 for a linear effect or a factor, and 2 for a
        smooth effect. Above it, 1 marks an interaction.
        """
        models = self._ranking.models
        if check_integer("rank", rank, minimum=0) >= len(models):
            raise InputError(f"rank must be below {len(models)}, the number of ranked models.")
        return matrix_of(self._encoding.predictors, models[rank])

    def effect(
        self,
        feature: str | int,
        partner: str | int | None = None,
        *,
        values: Data = None,
        partner_values: Data = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return a feature's effect on the response, or on the log odds, with a credible band.

        The effect is averaged over the models and over the other features' training values,
        and is zero on average over the feature's own.

        Parameters
        ----------
        feature : str or int
            A column's name or position.
        partner : str or int, optional
            A second feature, for the joint effect of the two.
        values : array-like, optional
            Where to evaluate the effect: by default across the training range, or at each level.
        partner_values : array-like, optional
            By default the partner's 10th, 50th and 90th percentiles, or each of its levels.
        level : float
            The probability inside the band, at each value.

        Returns
        -------
        DataFrame
            The columns ``effect``, ``low`` and ``high``, indexed by the features' values.
        """
        level = check_level(level)
        predictors = self._encoding.predictors
        names = [predictor.name for predictor in predictors]
        j = find_predictor(names, feature)
        at = {j: tables.whole_range(predictors[j]) if values is None else values}
        if partner is not None:
            if (k := find_predictor(names, partner)) == j:
                raise InputError(f"The partner of {names[j]!r} must be another feature.")
            at[k] = (
                tables.typical_values(predictors[k]) if partner_values is None else partner_values
            )
        return tables.effect_table(
            Basis(self._encoding), self._average, self._learned.atom_means, at, level
        )

    def _summary(self) -> Summary:
        """Describe the best models, the probability of each term, and any warped inputs."""
        ranking = self._ranking
        notes = [
            f"B-WISE on {counted(self._learned.n_samples, 'sample')} and "
            f"{counted(self.n_features_in_, 'feature')}, with shrinkage {self.shrinkage_:.2g} and "
            f"smoothness {self.smoothness_:.2g}. {self._response_note()}",
            f"Best model: {self.formula_ if self.terms_ else 'a constant, with no terms'}",
            tables.legend(self._encoding.predictors, ranking),
            tables.averaging_note(ranking, len(self._average.components)),
            *tables.data_notes(self._encoding, ranking),
            *self.fitted.diagnostics,
        ]
        terms = tables.term_table(self.term_probabilities_, self.terms_)
        shown = {"Best models": self.models_.head(5), "Terms": terms}
        return Summary(
            notes,
            {
                caption: table.rename(columns=lambda name: name.replace("_", " "))
                for caption, table in shown.items()
                if len(table)
            },
        )

    def to_arviz(
        self, X: Data = None, y: Data = None, *, num_samples: int = 1000, num_chains: int = 4
    ) -> Any:
        """Return independent draws from the averaged posterior, for ArviZ.

        The posterior holds ``intercept``, ``coef`` and, for a regressor, the noise's standard
        deviation ``sigma``. ``coefficients`` is ``coef`` under the name that `program` gives it.
        ``sample_stats.model`` is each draw's row in ``models_``, and a coefficient is zero
        where that model lacks it.

        With `X` and `y`, the groups ``log_likelihood``, ``posterior_predictive`` and
        ``observed_data`` are added, each with the variable ``y``. A class is given as its
        position in ``classes_``.
        """
        shape = check_integer("num_chains", num_chains), check_integer("num_samples", num_samples)
        flat = self._average.draw(np.random.default_rng(self._learned.seed), shape[0] * shape[1])
        draws = {name: value.reshape(*shape, *value.shape[1:]) for name, value in flat.items()}
        draws["coef"] = draws["coefficients"]
        groups: dict[str, Any] = {"sample_stats": {"model": draws.pop("model")}}
        if has_data(X, y):
            design = self._centred_design(X)
            function = draws["intercept"][..., None] + draws["coef"] @ design.T
            y = self._response(y, len(design))
            groups |= self._data_groups(y, function, draws["sigma"][..., None])
        if self.kind is Classes:
            del draws["sigma"]
        return inference_data(
            {name: value for name, value in draws.items() if value.size},
            dims={"coef": ["column"], "coefficients": ["column"], "y": [CASE]},
            coords={"column": Basis(self._encoding).labels(self._average.columns)},
            **groups,
        )

    def program(
        self, X: Data, y: Data = None, *, intercept_sd: float = np.inf, log_sigma_sd: float = np.inf
    ) -> None:
        """The best model's terms as a NumPyro model: pass ``model.program`` to ``NUTS``.

        The scaling, the knots and the prior are those of the fit, so `X` may be new rows, as for
        ``Predictive``. To choose the terms yourself, fit with the option ``terms``.

        The intercept and the log of the noise's standard deviation have flat priors. To draw from
        the prior, give them normal ones with `intercept_sd` and `log_sigma_sd`.
        """
        from hdbayes.models.bwise.program import bwise_program

        average, own = self._average, self._average.components[0].positions
        design = self._centred_design(X)[:, own]
        y = None if y is None else self._response(y, len(design))
        priors = {"intercept_sd": intercept_sd, "log_sigma_sd": log_sigma_sd}
        bwise_program(design, average.prior_scale(), y, binary=self.kind is Classes, **priors)

    def check_batch(self, X: Data, samples: Any) -> Verdict:
        included = sorted(self._ranking.models[0].included)
        quantiles = {j: self._encoding.predictors[j].quantiles for j in included}
        ranges = {j: (each[0], each[-1]) for j, each in quantiles.items() if each}
        return check_ranges(ranges, self._align(X), samples)

    def methods(self) -> list[str]:
        if self.terms is not None:
            given = f"the given terms, {self.formula_}"
            return [f"A Bayesian regression with {given}, was fitted (Johnson 2000)."]
        how = "scoring all" if self.engine == "enumerate" else "a search over"
        size = len(self._average.components)
        used = f"were averaged over the best {size:,}" if size > 1 else "used the best alone"
        return [
            f"The terms (linear effects, smooth effects and pairwise interactions) were chosen by "
            f"{how} Bayesian regression models, and predictions {used} (Johnson 2000)."
        ]

    def _designs(self, aligned: Data) -> Iterator[NDArray]:
        """The (columns, rows) of the average, for runs of rows that fit in bounded memory."""
        values = read_values(self._encoding.predictors, aligned)
        basis, average = Basis(self._encoding), self._average
        width = basis.n_atoms + len(average.columns) + len(average.components)
        for rows in gen_batches(values.shape[1], _PREDICTION_CELLS // width + 1):
            yield basis.build(basis.atoms(values[:, rows]), average.columns)

    def _centred_design(self, X: Data) -> NDArray:
        return np.hstack(list(self._designs(self._align(X)))).T - self._average.centre


def _check_size(n_samples: int, n_features: int) -> None:
    if n_samples < _FEWEST_SAMPLES:
        raise InputError(
            f"B-WISE needs at least {_FEWEST_SAMPLES} samples, but X has "
            f"{counted(n_samples, 'sample')}."
        )
    if n_features > MAX_FEATURES:
        raise InputError(
            f"B-WISE searches over pairs of features and takes at most {MAX_FEATURES}, but X has "
            f"{n_features:,}. Choose fewer, or use SpikeSlabRegressor or GaussianClassifier."
        )
