"""Scaling a panel by its held-out scores: those of the training rows would be too sure."""

from dataclasses import replace

import numpy as np

from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.panel.problem import PanelProblem
from hdbayes.models.panel.responses import SlopePrior, response_of
from hdbayes.models.panel.state import LinearPanel, Noise
from hdbayes.outcomes import Continuous, Outcome

#: A panel may be of no use at all. That is likelier where covariates may say all that it could.
_SLOPE_PRIOR = SlopePrior(-0.2, 0.8, zero=0.25)
_SLOPE_PRIOR_BESIDE_COVARIATES = _SLOPE_PRIOR._replace(zero=0.5)
_NEW_COHORT_PRIOR = SlopePrior(-0.3, 1.0)
#: Two samples that agree by chance each predict the other, so folds count such luck twice.
_FOLD_POWER = 0.5


def calibrated_panel(
    problem: PanelProblem, values: NDArray, coef: NDArray, held_out: NDArray, *, is_reference: bool
) -> LinearPanel:
    """The formula in the features' own units, from the coefficients of their standardised form."""
    response, (_, scaling) = problem.response, problem.standardise(values)
    prior = _SLOPE_PRIOR_BESIDE_COVARIATES if problem.design.shape[1] else _SLOPE_PRIOR
    _, slope = response.weigh(held_out, prior, _FOLD_POWER)
    scores, own = slope.mean * held_out, slope.mean * coef * scaling.factors
    level, covariate_coef, law = response.settle(scores)
    adjustment = -scaling.loadings @ own

    shown = slice(0 if is_reference else None)
    centred = np.nan_to_num(values[problem.rows][:, shown] - scaling.means[shown])
    inverse = np.divide(1, scaling.spread, out=np.zeros(len(own)), where=scaling.factors > 0)[shown]
    units = np.append(np.ones(len(adjustment)), inverse)
    return LinearPanel(
        level=level,
        coef=own,
        covariate_coef=covariate_coef + adjustment,
        adjustment=adjustment,
        means=scaling.means,
        low=scaling.low,
        high=scaling.high,
        law=law,
        slope=slope,
        feature_covariance=scaling.spread**2 if is_reference else centred.T @ centred / len(scores),
        coef_covariance=response.covariance(centred * inverse, scores) * np.outer(units, units),
        n_samples=len(scores),
        n_candidates=len(own),
    )


def panel_of_scores(problem: PanelProblem, held_out: NDArray) -> LinearPanel:
    """A panel whose one feature is a score that is net of the covariates already."""
    nothing = np.empty((len(problem.rows), 0))
    panel = calibrated_panel(problem, nothing, np.empty(0), held_out, is_reference=True)
    zero, far = np.zeros(1), np.full(1, np.inf)
    coef = np.full(1, panel.slope.mean)
    return panel._replace(coef=coef, means=zero, low=-far, high=far, feature_covariance=zero)


def recalibrated_panel(
    panel: LinearPanel, values: NDArray, design: NDArray, outcome: Outcome
) -> LinearPanel:
    """Learn the level, the slope and the law again. The covariates' own effects are kept."""
    if isinstance(panel.law, Noise) and isinstance(outcome, Continuous):
        least = outcome.values.min()
        if panel.is_logged and least < 0:
            raise InputError(
                f"The model is of a positive response, but this one goes down to {least:g}. "
                "Give it in the units of training, and not as a logarithm."
            )
        outcome = replace(outcome, scale=panel.law.response._replace(positive=bool(least >= 0)))
    kept = panel.covariate_coef - panel.adjustment
    scores = panel.centred(values) @ panel.coef + design @ panel.adjustment
    response, centre = response_of(outcome, design[:, :0], design @ kept), scores.mean()
    _, slope = response.weigh(scores - centre, _NEW_COHORT_PRIOR)
    level, _, law = response.settle(slope.mean * (scores - centre))
    units = np.full(len(panel.coef_covariance), slope.mean)
    units[: len(kept)] = 1
    return panel._replace(
        level=level - slope.mean * centre,
        coef=slope.mean * panel.coef,
        covariate_coef=kept + slope.mean * panel.adjustment,
        adjustment=slope.mean * panel.adjustment,
        law=law,
        slope=slope,
        coef_covariance=panel.coef_covariance * np.outer(units, units),
        n_recalibrated=len(scores),
    )
