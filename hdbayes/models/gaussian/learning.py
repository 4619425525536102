"""The steps of a fit: from a survey to a panel, and from inner folds to its evidence scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.columns import dense
from hdbayes.core.folds import assign_folds
from hdbayes.core.types import NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.gaussian import predictive
from hdbayes.models.gaussian.contrasts import reduce_to_contrasts, slopes_on
from hdbayes.models.gaussian.engines import Observed, correction_for, infer
from hdbayes.models.gaussian.logistic import ClassLogistic
from hdbayes.models.gaussian.panel import Panel, choose_greedily
from hdbayes.models.gaussian.posterior import Posterior, Prior
from hdbayes.models.gaussian.predictive import Setting, WeightedSettings
from hdbayes.models.gaussian.slope_prior import CovariateSlopePrior
from hdbayes.models.screened import Training
from hdbayes.selection.survey import Screen, Survey

# An included feature that keeps less than this share of its spread is a copy of the covariates.
_LEAST_SPREAD = 1e-6


class Pool(NamedTuple):
    """The features that a panel is chosen from: those that must be in it, then the screened."""

    columns: NDArray
    n_included: int
    screen: Screen
    observed: Observed
    slope_prior: CovariateSlopePrior | None


class Choice(NamedTuple):
    """A panel, whose values are less what the covariates explain, and where it came from."""

    columns: NDArray
    panel: Panel
    slopes: NDArray  # (columns of the design, features)
    slope_prior: CovariateSlopePrior | None
    posterior: Posterior


class Recipe(NamedTuple):
    """The estimator's options, in the form that the steps need."""

    k: int | None
    prior: Prior
    correct: bool
    greedy_shrinkage: float | None  # None takes the features of largest F

    def pool(self, survey: Survey, training: Training, screen: Screen) -> Pool:
        """Gather the screened and the included features, and what is known of the rest."""
        y, design = training.seen.codes, training.design()[training.rows]
        included = _usable(survey, training, design)
        columns = np.concatenate([included, screen.kept[~np.isin(screen.kept, included)]])
        # Those that failed the screen but are included are seen in full, and so need no factor.
        screen = screen._replace(
            n_dropped=max(screen.n_dropped - (len(columns) - len(screen.kept)), 0)
        )
        values = dense(survey.values(columns, training.rows))
        slope_prior = CovariateSlopePrior.learn(values, y, design) if design.shape[1] else None
        contrasts = reduce_to_contrasts(values, y, len(screen.class_sizes), design, slope_prior)
        correction = correction_for(screen, y, design, self.prior) if self.correct else None
        observed = Observed(values, y, design, contrasts, correction)
        return Pool(columns, len(included), screen, observed, slope_prior)

    def choose(self, pool: Pool, sampling: Sampling | None, *, standardize: bool) -> Choice:
        """Fit the pool, and choose the panel in it."""
        posterior = infer(pool.observed, self.prior, sampling, standardize=standardize)
        values, y, design, *_ = pool.observed
        slopes = np.empty((0, values.shape[1]))
        if pool.slope_prior is not None:
            slopes = slopes_on(design, values - posterior.moments.mean[y], pool.slope_prior)
            values = values - design @ slopes
        everything = Panel(values, y, *posterior.moments)
        chosen = np.arange(len(pool.columns))[: self.k]
        if self.greedy_shrinkage is not None and len(chosen) < len(pool.columns):
            chosen = choose_greedily(
                everything, len(chosen), self.greedy_shrinkage, pool.n_included
            )
        slope_prior = None if pool.slope_prior is None else pool.slope_prior.take(chosen)
        panel = everything.take(chosen)
        return Choice(pool.columns[chosen], panel, slopes[:, chosen], slope_prior, posterior)

    def calibrate(
        self,
        survey: Survey,
        training: Training,
        folds: Sequence[tuple[Training, Screen]],
        settings: Sequence[Setting],
        ways: Sequence[bool],
    ) -> tuple[bool, WeightedSettings]:
        """Whether to standardise, among `ways`, and the settings' weights, from inner folds."""
        seen, n_samples = training.seen, len(training.rows)
        evidence = np.zeros((len(ways), len(settings), len(seen.classes), n_samples))
        for inner, screen in folds:
            pool, held_out = self.pool(survey, inner, screen), training.rows & ~inner.rows
            design = inner.design()[held_out]
            for found, standardize in zip(evidence, ways, strict=True):
                columns, panel, slopes, *_ = self.choose(pool, None, standardize=standardize)
                values = dense(survey.values(columns, held_out)) - design @ slopes
                found[..., held_out] = predictive.class_evidence(panel, settings, values)
        log_prior = held_out_log_prior(training, [inner for inner, _ in folds])
        weighed = [
            predictive.weigh(settings, found[..., training.rows], seen.codes, log_prior)
            for found in evidence
        ]
        best = int(np.argmax([log_evidence for _, log_evidence in weighed]))
        return ways[best], weighed[best][0]


def log_prior_of(training: Training) -> NDArray:
    """The (classes, all samples) log probabilities before any feature is seen."""
    seen, design = training.seen, training.design()
    if training.side is None:
        return np.repeat(np.log(seen.frequencies)[:, None], len(design), axis=1)
    logistic = ClassLogistic.fit(design[training.rows], seen.codes, len(seen.classes))
    return logistic.log_probabilities(design)


def held_out_log_prior(training: Training, folds: Sequence[Training]) -> NDArray:
    """The same for the training samples, with covariates' effects from the other inner folds."""
    log_prior = log_prior_of(training)
    for inner in [] if training.side is None else folds:
        log_prior[:, ~inner.rows] = log_prior_of(inner)[:, ~inner.rows]
    return log_prior[:, training.rows]


def inner_folds(training: Training) -> list[Training]:
    """The training rows without each inner fold, where those suffice for an F statistic."""
    members = np.flatnonzero(training.rows)
    groups = None if training.groups is None else training.groups[members]
    folds = assign_folds(training.seen.codes, groups=groups)
    found = []
    for fold in np.unique(folds):
        rows = training.rows.copy()
        rows[members[folds == fold]] = False
        if rows.sum() > len(np.unique(training.outcome.codes[rows])) > 1:
            found.append(training._replace(rows=rows))
    return found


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
