"""What the B-WISE regressor and classifier share."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.errors import InputError, counted
from hdbayes.core.features import align_features
from hdbayes.core.options import check_integer, check_level
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.models.base import Estimator
from hdbayes.models.bwise import tables
from hdbayes.models.bwise.basis import Basis, Encoding
from hdbayes.models.bwise.effects import effect_table, typical_values, whole_range
from hdbayes.models.bwise.evidence import Evidence
from hdbayes.models.bwise.fitting import fit_models
from hdbayes.models.bwise.formulas import formula_of, matrix_of, terms_of
from hdbayes.models.bwise.predictors import find_predictor, learn_predictors, read_values
from hdbayes.models.bwise.settings import resolve_settings
from hdbayes.models.bwise.threads import one_blas_thread

MAX_FEATURES = 300
_FEWEST_SAMPLES = 4  # With fewer, the predictive distribution has no variance.
_PREDICTION_CELLS = 2**22


class BWise(Estimator):
    """Options, fitting, and all that describes a fit. See `BWiseRegressor`."""

    _evidence: ClassVar[type[Evidence]]

    def __init__(
        self,
        terms: str | Collection[str] | None = None,
        *,
        preset: str = "recommended",
        categorical: Collection[str | int] | None = None,
        knots: int = 7,
        max_pairs: int | None = None,
        overlap: bool = True,
        level_splines: bool = False,
        tensor: bool | None = None,
        warp: bool | None = None,
        clip: bool | None = None,
        shrinkage: float | str | None = None,
        smoothness: float | str | None = None,
        model_prior: str | None = None,
        engine: str = "search",
        moves: str | None = None,
        start: str | Collection[str] | None = None,
        window: float = 20.0,
        patience: int = 5,
        max_steps: int = 200,
        average: bool = True,
        random_state: Seed = 0,
    ) -> None:
        self.terms = terms
        self.preset = preset
        self.categorical = categorical
        self.knots = knots
        self.max_pairs = max_pairs
        self.overlap = overlap
        self.level_splines = level_splines
        self.tensor = tensor
        self.warp = warp
        self.clip = clip
        self.shrinkage = shrinkage
        self.smoothness = smoothness
        self.model_prior = model_prior
        self.engine = engine
        self.moves = moves
        self.start = start
        self.window = window
        self.patience = patience
        self.max_steps = max_steps
        self.average = average
        self.random_state = random_state

    @abstractmethod
    def _response(self, y: Data, n_samples: int, *, reset: bool) -> NDArray:
        """Check the response, and return it as floats."""

    @abstractmethod
    def _response_note(self) -> str:
        """A sentence about the response's part of the fit."""

    @abstractmethod
    def _log_likelihood(self, y: NDArray, function: NDArray, sigma: NDArray) -> NDArray:
        """The log likelihood of each response under each draw."""

    def __sklearn_is_fitted__(self) -> bool:
        return "_average" in vars(self)

    @one_blas_thread()
    def fit(self, X: Data, y: Data) -> Self:
        """Search for the models that explain `y`, and average them."""
        self.__dict__.pop("_average", None)  # A fit that fails must not leave half of an older one.
        settings = resolve_settings(self.get_params())
        X = align_features(self, X, reset=True)
        y = self._response(y, len(X), reset=True)
        _check_size(*X.shape)
        predictors = learn_predictors(
            X, knots=settings.knots, warp=settings.warp, categorical=settings.categorical
        )
        self._encoding = Encoding(predictors, settings.clip, settings.level_splines)
        values = read_values(predictors, X)
        evidence = self._evidence(Basis(self._encoding), values, y)
        self._ranking, self._average, penalty = fit_models(evidence, values, settings)
        self._atom_means = evidence.atoms.mean(axis=1)
        self._n_samples, self._seed = len(y), settings.seed
        self.shrinkage_, self.smoothness_ = penalty
        self.terms_ = set(
            terms_of(predictors, self._ranking.models[0]._replace(tensors=frozenset()))
        )
        return self

    @property
    def formula_(self) -> str:
        """The best model, in the form that ``terms`` and ``start`` accept."""
        check_is_fitted(self)
        return formula_of(self._encoding.predictors, self._ranking.models[0])

    @property
    def models_(self) -> pd.DataFrame:
        """The best models in order, with their probabilities and log Bayes factors."""
        check_is_fitted(self)
        return tables.model_table(self._encoding.predictors, self._ranking)

    @property
    def term_probabilities_(self) -> pd.Series:
        """The posterior probability of each term, the highest first."""
        check_is_fitted(self)
        return tables.term_probabilities(self._encoding.predictors, self._ranking)

    def model_matrix(self, rank: int = 0) -> pd.DataFrame:
        """Return a row of ``models_`` as the thesis's triangular matrix.

        The diagonal is 0 for a feature left out, 1 for a linear effect or a factor, and 2 for a
        smooth effect. Above it, 1 marks an interaction.
        """
        check_is_fitted(self)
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
        check_is_fitted(self)
        level = check_level(level)
        predictors = self._encoding.predictors
        names = [predictor.name for predictor in predictors]
        j = find_predictor(names, feature)
        at = {j: whole_range(predictors[j]) if values is None else values}
        if partner is not None:
            if (k := find_predictor(names, partner)) == j:
                raise InputError(f"The partner of {names[j]!r} must be another feature.")
            at[k] = typical_values(predictors[k]) if partner_values is None else partner_values
        return effect_table(Basis(self._encoding), self._average, self._atom_means, at, level)

    def summary(self) -> Summary:
        """Describe the best models, the probability of each term, and any warped inputs."""
        check_is_fitted(self)
        ranking = self._ranking
        notes = [
            f"B-WISE on {counted(self._n_samples, 'sample')} and "
            f"{counted(self.n_features_in_, 'feature')}, with shrinkage {self.shrinkage_:.2g} and "
            f"smoothness {self.smoothness_:.2g}. {self._response_note()}",
            f"Best model: {self.formula_ if self.terms_ else 'a constant, with no terms'}",
            tables.legend(self._encoding.predictors, ranking),
            tables.averaging_note(ranking, len(self._average.components)),
            *tables.data_notes(self._encoding, ranking),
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

        The posterior holds ``intercept``, ``coefficients`` and, for a regressor, ``sigma``.
        ``sample_stats.model`` is each draw's row in ``models_``, and a coefficient is zero
        where that model lacks it. With `X` and `y`, the log likelihood for ``loo`` is added.
        """
        check_is_fitted(self)
        shape = check_integer("num_chains", num_chains), check_integer("num_samples", num_samples)
        flat = self._average.draw(np.random.default_rng(self._seed), shape[0] * shape[1])
        draws = {name: value.reshape(*shape, *value.shape[1:]) for name, value in flat.items()}
        groups = {"sample_stats": {"model": draws.pop("model")}}
        if (X is None) != (y is None):
            raise InputError("The log likelihood needs both X and y. Pass both, or neither.")
        if X is not None:
            design = self._per_row(X, lambda columns, _: columns.T) - self._average.centre
            y = self._response(y, len(design), reset=False)
            function = draws["intercept"][..., None] + draws["coefficients"] @ design.T
            log_likelihood = self._log_likelihood(y, function, draws["sigma"][..., None])
            groups |= {"log_likelihood": {"y": log_likelihood}, "observed_data": {"y": y}}
        if self._binary:
            del draws["sigma"]
        return inference_data(
            {name: value for name, value in draws.items() if value.size},
            dims={"coefficients": ["column"], "y": ["sample"]},
            coords={"column": Basis(self._encoding).labels(self._average.columns)},
            **groups,
        )

    def program(self, X: Data, y: Data = None) -> None:
        """The best model's terms as a NumPyro model: pass ``model.program`` to ``NUTS``.

        The scaling, the knots and the prior are those of the fit, so `X` may be new rows, as for
        ``Predictive``. To choose the terms yourself, fit with the option ``terms``.
        """
        from hdbayes.models.bwise.program import bwise_program

        check_is_fitted(self)
        average, own = self._average, self._average.components[0].positions
        design = self._per_row(X, lambda columns, _: columns[own].T) - average.centre[own]
        y = None if y is None else self._response(y, len(design), reset=False)
        bwise_program(design, average.prior_scale(), y, binary=self._binary)

    @property
    def _binary(self) -> bool:
        return not np.isfinite(self._average.df)

    def _training_ranges(self) -> dict[int, tuple[float, float]]:
        included = sorted(self._ranking.models[0].included)
        quantiles = {j: self._encoding.predictors[j].quantiles for j in included}
        return {j: (each[0], each[-1]) for j, each in quantiles.items() if each}

    @one_blas_thread()
    def _per_row(self, X: Data, compute: Callable[[NDArray, slice], NDArray]) -> NDArray:
        """Join ``compute(columns, rows)`` over runs of rows, in bounded memory."""
        check_is_fitted(self)
        values = read_values(self._encoding.predictors, align_features(self, X, reset=False))
        basis, average = Basis(self._encoding), self._average
        width = basis.n_atoms + len(average.columns) + len(average.components)
        size = _PREDICTION_CELLS // width + 1
        runs = (slice(start, start + size) for start in range(0, values.shape[1], size))
        return np.concatenate(
            [compute(basis.build(basis.atoms(values[:, r]), average.columns), r) for r in runs]
        )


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
