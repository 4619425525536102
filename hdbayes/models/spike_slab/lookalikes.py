"""Honest intervals where the chosen features have look-alikes.

The posterior then has a mode for each way to choose among them. EP settles on one, and its
variance knows nothing of the others. Refits to part of the samples land in other modes, so their
errors on the rest show how much is missing.
"""

import numpy as np

from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.models.spike_slab.ep import prior_sites
from hdbayes.models.spike_slab.problem import Hyperparameters, build_problem
from hdbayes.models.spike_slab.solver import FIRST_PACE, Solver

N_FOLDS = 5
_LIKELY, _MOST_CHECKED, _ALIKE = 0.1, 50, 0.5
# A rough fit is enough to predict.
_TOLERANCE, _MOST_SWEEPS = 0.02, 40


def has_lookalikes(X: NDArray, groups: NDArray, inclusion: NDArray) -> bool:
    """Whether, in wide data, a likely feature resembles one of another group beyond chance."""
    (n_samples, n_features), chance = X.shape, inclusion[groups]
    likely = np.argsort(-chance, kind="stable")[: min(_MOST_CHECKED, np.sum(chance > _LIKELY))]
    if not 2 * N_FOLDS <= n_samples <= n_features or len(likely) == 0:
        return False
    lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-150)
    cosines = X[:, likely].T @ X / lengths / lengths[likely, None]
    closest = np.abs(cosines).max(where=groups[likely, None] != groups, initial=0)
    # Independent columns pass r with a probability below (1 - r^2)^((n - 2) / 2).
    by_chance = np.sqrt(1 - (100 * cosines.size) ** (-2 / (n_samples - 2)))
    return bool(closest > max(_ALIKE, by_chance))


@in_float64
def held_out_widening(
    X: NDArray,
    y: NDArray,
    groups: NDArray,
    hyper: Hyperparameters,
    site_variance: NDArray,
    *,
    centred: bool,
) -> float:
    """The mean squared error of held-out samples, over the variance that the full fit claims.

    That is the variance of each sample given the others, under the fit's own sites.
    """
    (n_samples, n_features), noise = X.shape, hyper.noise_variance
    covariance = (X * site_variance) @ X.T + noise * np.eye(n_samples)
    precision = np.diag(np.linalg.inv(covariance)) - centred / (n_samples * noise)
    errors = np.empty(n_samples)
    for fold in range(N_FOLDS):
        seen = np.arange(n_samples) % N_FOLDS != fold
        Z, response = X - centred * X[seen].mean(axis=0), y - centred * y[seen].mean()
        # Rows of zeros say nothing, and keep the shape that is compiled.
        problem = build_problem(Z * seen[:, None], response * seen, groups)
        problem = problem._replace(n_samples=np.float64(seen.sum() - centred))  # type: ignore[arg-type]
        padded = hyper.padded(len(problem.groups))
        run = Solver(problem).propagate(
            padded, prior_sites(problem, padded), _TOLERANCE, _MOST_SWEEPS, pace=FIRST_PACE / 2
        )
        errors[~seen] = response[~seen] - Z[~seen] @ run.last.mean[:n_features]
    return float(np.mean(errors**2 * precision))
