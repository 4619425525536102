"""The Gaussian model in the pipeline: from a screen to a pool, and from the pool to a panel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.columns import dense
from hdbayes.core.errors import InputError, counted, listing, warn
from hdbayes.core.types import NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.gaussian.all_features import all_features
from hdbayes.models.gaussian.contrasts import (
    Contrasts,
    CovariateSlopePrior,
    reduce_to_contrasts,
    slopes_on,
)
from hdbayes.models.gaussian.panel import Panel, choose_greedily
from hdbayes.models.gaussian.posterior import Correction, Moments, Posterior, Prior, summarise
from hdbayes.models.gaussian.predictive import Setting
from hdbayes.models.gaussian.quadrature import draw_hyperparameters, integrate, moments_at_mode
from hdbayes.models.gaussian.state import GaussianState
from hdbayes.models.pipeline.screened import ScreenedMethod
from hdbayes.models.pipeline.stages import Calibration, Choice, as_fit
from hdbayes.models.pipeline.training import Training
from hdbayes.models.refitting import ALL_FEATURES
from hdbayes.models.state import Fit
from hdbayes.selection.f_probability import f_curve
from hdbayes.selection.f_score import FScorer
from hdbayes.selection.partial_f import PartialFScorer, compare_models
from hdbayes.selection.survey import Scorer, Screen, Survey

_GREEDY_POOL = 300
_SHRINKAGE, _TAIL_DF = 0.6, 8.0
_CORRELATED_SHRINKAGES = (0.3, 0.6, 0.9)
# An included feature that keeps less than this share of its spread is a copy of the covariates.
_LEAST_SPREAD = 1e-6
ENGINES = ("quadrature", "gibbs", "nuts")


class Observed(NamedTuple):
    """What a fit knows of its training samples, once they are screened."""

    values: NDArray  # (samples, features) of those that it kept
    y: NDArray
    design: NDArray  # of the covariates; it may have no column
    contrasts: Contrasts
    correction: Correction | None


def correction_for(screen: Screen, y: NDArray, design: NDArray, prior: Prior) -> Correction | None:
    """What a screen says of the features that it dropped, if anything."""
    if screen.n_dropped == 0 or not (test := compare_models(y, design)).is_possible:
        return None
    dfs = {"signal_df": prior.signal_df, "noise_df": prior.noise_df}
    log_drop = f_curve(test.eigenvalues, test.within_df, screen.threshold, **dfs)
    return Correction(log_drop, np.array(screen.n_dropped, float))


def infer(
    observed: Observed, prior: Prior, sampling: Sampling | None, *, standardize: bool
) -> Posterior:
    """The posterior in the features' own units. Without `sampling`, only moments at the mode."""
    values, y, _, contrasts, correction = observed
    # The flat priors make the posterior free of origins and of one unit for all features.
    centre, spread = contrasts.level, contrasts.spread
    unit = 1.0 if standardize or not values.size else np.median(spread)
    units = spread if standardize else np.full_like(spread, unit)
    with np.errstate(over="ignore", divide="ignore"):  # Quadrature names scales that far apart.
        scaled = contrasts._replace(level=np.zeros_like(centre)).in_units(units)
    if sampling is None:
        moments, draws, stats = Posterior(moments_at_mode(scaled, prior, correction), {}, {})
    elif sampling.engine == "quadrature" or not values.size:
        moments, ridge = integrate(scaled, prior, correction)
        rng = np.random.default_rng(sampling.seed)
        draws, stats = draw_hyperparameters(ridge, rng, sampling.shape), {}
    else:
        from hdbayes.models.gaussian.sampling import sample  # It loads NumPyro.

        values, n_classes = (values - centre) / units, len(contrasts.loadings)
        moments, draws, stats = sample(values, y, n_classes, prior, correction, sampling)
    if draws:
        draws["log_noise_scale"] = draws["log_noise_scale"] + 2 * np.log(unit)
    mean, variance, noise_variance = moments
    moments = Moments(centre + units * mean, units**2 * variance, units**2 * noise_variance)
    return Posterior(moments, draws, stats)


class _Pool(NamedTuple):
    """The features that a panel is chosen from: those that must be in it, then the screened."""

    training: Training
    columns: NDArray
    n_included: int
    screen: Screen
    observed: Observed
    slope_prior: CovariateSlopePrior | None


class GaussianMethod(ScreenedMethod):
    """Its alternatives are to take the features as given, and to standardise them."""

    def scorer(self, training: Training, row_sets: NDArray) -> Scorer:
        y = training.outcome.codes
        if training.side is None:
            return FScorer(y, row_sets)
        everyone = training._replace(rows=np.ones_like(training.rows))
        _check_room(y, everyone.design())
        designs = [training._replace(rows=rows).design()[rows] for rows in row_sets]
        return PartialFScorer(y, row_sets, designs)

    def screen_size(self, size: int | None) -> int | None:
        if size is None or self.model.threshold is not None:
            return None
        return max(size, _GREEDY_POOL) if self.model.panel == "greedy" else size

    def fit(self, training: Training, fold: Training, size: int | None) -> Sequence[Choice]:
        pool = self._pool(fold, size)
        return [
            Choice(*self._choose(pool, size, None, standardize=way), fold.design())
            for way in self._ways
        ]

    def finish(self, training: Training, size: int | None, inner: Calibration) -> Choice:
        pool, sampling = self._pool(training, size), Sampling.of(self.model, ENGINES)
        _check_included(self.survey, training, pool)
        state, columns = self._choose(
            pool, size, sampling, standardize=self._ways[inner.alternative]
        )
        if len(perfect := self.survey.labels(columns[state.perfect_separators])):
            warn(
                f"The classes are separated perfectly, with no spread inside them, by "
                f"{listing(perfect)}. If that is the label under another name, leave it out."
            )
        return Choice(state, columns, training.design())

    def rivals(self, training: Training, size: int | None) -> dict[str, Fit]:
        if self.tallied is None or training.rows.all():  # It can score only held-out samples.
            return super().rivals(training, size)
        scores, link = all_features(training, self.surveys[training.side is None], self.tallied)
        whole = as_fit(self, training, Choice(scores, None, training.design()), link)
        return {ALL_FEATURES: whole} | super().rivals(training, size)

    @property
    def notes(self) -> tuple[str, ...]:
        skipped = "No model of all the features was scored: it would take longer than the rest."
        return (skipped,) * (self.tallied is None)

    @property
    def n_forms(self) -> int:
        return len(self._settings)

    @property
    def _ways(self) -> list[bool]:
        return [False, True] if self.model.standardize == "auto" else [bool(self.model.standardize)]

    @property
    def _prior(self) -> Prior:
        return Prior(float(self.model.signal_df), float(self.model.noise_df))

    @property
    def _central_setting(self) -> Setting:
        tail_df = _TAIL_DF if self.model.tail_df == "auto" else float(self.model.tail_df)
        return Setting(_SHRINKAGE if self.model.covariance == "auto" else 1.0, tail_df)

    @property
    def _settings(self) -> list[Setting]:
        if not self.model.calibrate:
            return [self._central_setting]
        tail_df = self._central_setting.tail_df
        shrinkages = _CORRELATED_SHRINKAGES if self.model.covariance == "auto" else (1.0,)
        plainest = Setting(1.0, np.inf if self.model.tail_df == "auto" else tail_df)
        return sorted({plainest, *(Setting(shrinkage, tail_df) for shrinkage in shrinkages)})

    def _pool(self, training: Training, size: int | None) -> _Pool:
        """Gather the screened and the included features, and what is known of the rest."""
        y, design = training.seen.codes, training.design()[training.rows]
        screen, included = self.screen(training, size), _usable(self.survey, training, design)
        columns = np.concatenate([included, screen.kept[~np.isin(screen.kept, included)]])
        # Those that failed the screen but are included are seen in full, and so need no factor.
        n_dropped = max(screen.n_dropped - (len(columns) - len(screen.kept)), 0)
        screen = screen._replace(n_dropped=n_dropped)
        values = dense(self.survey.values(columns, training.rows))
        slope_prior = CovariateSlopePrior.learn(values, y, design) if design.shape[1] else None
        contrasts = reduce_to_contrasts(values, y, len(screen.class_sizes), design, slope_prior)
        correction = correction_for(screen, y, design, self._prior) if self.model.correct else None
        observed = Observed(values, y, design, contrasts, correction)
        return _Pool(training, columns, len(included), screen, observed, slope_prior)

    def _choose(
        self, pool: _Pool, size: int | None, sampling: Sampling | None, *, standardize: bool
    ) -> tuple[GaussianState, NDArray]:
        """Fit the pool, and choose the panel in it. Without `sampling`, only at the mode."""
        moments, draws, stats = infer(pool.observed, self._prior, sampling, standardize=standardize)
        values, y, design, contrasts, _ = pool.observed
        slopes = np.empty((0, values.shape[1]))
        if pool.slope_prior is not None:
            slopes = slopes_on(design, values - moments.mean[y], pool.slope_prior)
            values = values - design @ slopes
        everything, chosen = Panel.of(values, y, moments), np.arange(len(pool.columns))[:size]
        if self.model.panel == "greedy" and len(chosen) < len(pool.columns):
            shrinkage = self._central_setting.shrinkage
            chosen = choose_greedily(everything, len(chosen), shrinkage, pool.n_included)
        panel, plain = everything.take(chosen), pool.training.side is None
        # An inner fold's fit is not kept, and is rotated only where that saves time.
        panel = panel.rotated() if sampling is not None or len(y) > len(chosen) else panel
        state = GaussianState(
            self._prior,
            0 if sampling is None else sampling.seed,
            panel,
            draws,
            stats,
            np.array(self._settings),
            threshold=pool.screen.threshold,
            n_screened=len(pool.columns),
            n_dropped=int(pool.screen.n_dropped),
            contrasts=contrasts.take(chosen),
            statistics=summarise(values[:, chosen], y, len(moments.mean)) if plain else None,
            standardized=standardize,
            slopes=None if plain else slopes[:, chosen],
        )
        return state, pool.columns[chosen]


def _usable(survey: Survey, training: Training, design: NDArray) -> NDArray:
    """The included features that vary in these rows, by more than the covariates explain."""
    included = np.array(training.included, np.intp)
    if len(included) == 0:
        return included
    values, seen = dense(survey.values(included, training.rows)), training.seen
    with np.errstate(invalid="ignore"):
        left = reduce_to_contrasts(values, seen.codes, len(seen.classes), design).spread
    width = np.fmax.reduce(values) - np.fmin.reduce(values)
    return included[(width > 0) & (left > _LEAST_SPREAD * width)]


def _check_room(y: NDArray, design: NDArray) -> None:
    """Refuse covariates that leave nothing for a panel to learn from."""
    test = compare_models(y, design)
    if test.within_df < 1:
        raise InputError(
            f"The covariates take {counted(design.shape[1], 'column')}, too many for "
            f"{counted(len(y), 'sample')}. Name fewer, or merge their levels."
        )
    if not test.is_possible:
        raise InputError(
            "The covariates determine the class, so no feature can add to them. Leave out the one "
            "that does, such as a batch or a site that holds a single class."
        )


def _check_included(survey: Survey, training: Training, pool: _Pool) -> None:
    """An included feature must vary. One that is constant only in some fold is left out there."""
    if len(flat := np.setdiff1d(training.included, pool.columns[: pool.n_included])):
        problem = f"include names {listing(survey.labels(flat))}, which does not vary"
        problem += " apart from the covariates" * (training.side is not None)
        if training.rows.all():
            raise InputError(f"{problem}. Leave it out.")
        warn(f"{problem} in one fold's training samples, so that fold's panel lacks it.")
