"""Refits to part of the samples, which show what one fit cannot.

Where the chosen features have look-alikes, the posterior has a mode for each way to choose among
them. EP settles on one, and knows nothing of the others. Refits land in other modes, and their
errors on the other samples show how much is missing. Those errors also expose a wild response,
which a fit that has seen it may explain away.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from hdbayes.core.folds import assign_folds
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.models.spike_slab.ep import prior_sites
from hdbayes.models.spike_slab.posterior import Approximation
from hdbayes.models.spike_slab.problem import Hyperparameters, Measurements, build_problem
from hdbayes.models.spike_slab.solver import FIRST_PACE, Solver

N_FOLDS = 5
_LIKELY, _MOST_CHECKED, _ALIKE = 0.1, 50, 0.5
# A rough fit is enough to predict.
_TOLERANCE, _MOST_SWEEPS = 0.02, 40
_WILD, _PULLED = 5.0, 3.0  # In robust standard deviations.
_MOST_WILD = 0.02  # More than this share, and one more, are a long tail.


class Refits(NamedTuple):
    """Each fold's coefficients and probabilities of inclusion, and each sample's held-out error."""

    means: NDArray
    inclusions: NDArray
    errors: NDArray


def has_lookalikes(X: NDArray, groups: NDArray, inclusion: NDArray) -> bool:
    """Whether, a likely feature resembles one of another group beyond chance."""
    n_samples, chance = len(X), inclusion[groups]
    likely = np.argsort(-chance, kind="stable")[: min(_MOST_CHECKED, np.sum(chance > _LIKELY))]
    if n_samples < 2 * N_FOLDS or len(likely) == 0:
        return False
    lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-150)
    cosines = X[:, likely].T @ X / lengths / lengths[likely, None]
    closest = np.abs(cosines).max(where=groups[likely, None] != groups, initial=0)
    # Independent columns pass r with a probability below (1 - r^2)^((n - 2) / 2).
    by_chance = np.sqrt(1 - (100 * cosines.size) ** (-2 / (n_samples - 2)))
    return bool(closest > max(_ALIKE, by_chance))


@in_float64
def refit(
    X: NDArray, y: NDArray, groups: NDArray, hyper: Hyperparameters, data: Measurements
) -> Refits:
    """Run EP afresh without each fold, at the given hyperparameters."""
    means, inclusions, errors = [], [], np.empty(len(y))
    centred, together = data.centred, data.together
    together = together if together is not None and np.ptp(together) > 0 else None
    folds = assign_folds(np.zeros(len(y), int), N_FOLDS, groups=together)
    for fold in np.unique(folds):
        seen = folds != fold
        Z, response = X - centred * X[seen].mean(axis=0), y - centred * y[seen].mean()
        # Rows of zeros say nothing, and keep the shape that is compiled.
        problem = build_problem(Z * seen[:, None], response * seen, groups)
        problem = problem._replace(n_samples=np.float64(seen.sum() - centred))  # type: ignore[arg-type]
        padded = hyper.padded(len(problem.groups))
        run = Solver(problem).propagate(
            padded, prior_sites(problem, padded), _TOLERANCE, _MOST_SWEEPS, pace=FIRST_PACE / 2
        )
        means.append(run.last.mean[: len(groups)])
        inclusions.append(run.last.inclusion[: groups.max() + 1])
        errors[~seen] = response[~seen] - Z[~seen] @ means[-1]
    return Refits(np.array(means), np.array(inclusions), errors)


def averaged(whole: Approximation, refits: Refits) -> Approximation:
    """Give the fit to all the samples, and each refit, one vote."""
    means = np.vstack([whole.mean, refits.means])
    return whole._replace(
        mean=means.mean(axis=0),
        inclusion=np.vstack([whole.inclusion, refits.inclusions]).mean(axis=0),
        scatter=(means - means.mean(axis=0)) / np.sqrt(len(means)),
    )


def held_out_widening(whole: Approximation, data: Measurements, errors: NDArray) -> float:
    """The mean squared held-out error, over the variance of each sample given the others."""
    noise = whole.hyper.noise_variance
    leverage = whole.predictive(data.X, data.intercept_share).scale[0] ** 2 / noise - 1
    return float(np.mean(errors**2 * (1 - leverage)) / noise)


def pulled_in(
    X: NDArray, y: NDArray, groups: NDArray, hyper: Hyperparameters, data: Measurements
) -> NDArray:
    """Move a response towards its held-out prediction, if it is wild in `data` and as an error."""
    if not (among_others := _excess(data.y)).any():
        return y
    excess = _excess(refit(X, y, groups, hyper, data).errors)
    return y - excess * (excess * among_others > 0)


def _excess(values: NDArray) -> NDArray:
    """How far to pull in each wild value, and 0 for the others."""
    gaps, spread = values - np.median(values), stats.median_abs_deviation(values, scale="normal")
    wild = np.abs(gaps) > _WILD * spread
    if len(values) < 4 * N_FOLDS or spread == 0 or wild.sum() > 1 + _MOST_WILD * len(values):
        return np.zeros(len(values))
    return wild * (gaps - np.sign(gaps) * _PULLED * spread)
