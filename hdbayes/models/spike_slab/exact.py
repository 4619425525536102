"""The exact posterior of a few groups, by summing over every model: a check on both engines."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.errors import InputError
from hdbayes.core.types import NDArray
from hdbayes.models.spike_slab.problem import Hyperparameters

MAX_GROUPS = 12


class Exact(NamedTuple):
    """Each group's probability, the coefficients' moments, and the log marginal likelihood."""

    inclusion: NDArray
    mean: NDArray
    covariance: NDArray
    log_evidence: float


def enumerate_models(X: NDArray, y: NDArray, groups: NDArray, hyper: Hyperparameters) -> Exact:
    """Average over all sets of groups, with no intercept. `groups` numbers them from 0."""
    n_groups, (noise, slab, prior) = groups.max() + 1, hyper
    if n_groups > MAX_GROUPS:
        raise InputError(f"Enumeration takes at most {MAX_GROUPS} groups, not {n_groups}.")
    models = np.array(list(itertools.product([False, True], repeat=n_groups)))
    active = models[:, groups]
    identity = np.eye(len(groups))

    # With unit prior variance, an excluded coefficient adds nothing to a determinant or a fit.
    pairs = active[:, :, None] & active[:, None, :]
    precisions = identity + pairs * (X.T @ X * slab / noise)
    shifts = active * (y @ X * np.sqrt(slab) / noise)
    covariances = np.linalg.inv(precisions) * pairs
    means = np.einsum("mij,mj->mi", covariances, shifts)

    log_joint = np.log(np.where(models, prior, 1 - np.asarray(prior))).sum(axis=1)
    log_joint += (np.sum(shifts * means, axis=1) - np.linalg.slogdet(precisions).logabsdet) / 2
    log_joint -= (len(y) * np.log(2 * np.pi * noise) + y @ y / noise) / 2
    weights = special.softmax(log_joint)
    mean = weights @ means
    second = np.tensordot(weights, covariances, 1) + (means.T * weights) @ means
    covariance = slab * (second - np.outer(mean, mean))
    return Exact(weights @ models, np.sqrt(slab) * mean, covariance, special.logsumexp(log_joint))
