"""The uncompressed models' posteriors on a tiny problem, by importance sampling from the prior."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from hdbayes.compression import compress, list_patterns
from hdbayes.models.interactions.hyperprior import NOISE_VARIANCE
from hdbayes.models.interactions.program import priors_of

X = np.array([list(row) for row in ("aa", "aa", "ba", "cb", "cb", "cb", "ac")])
#: A training row, rows that need a split, and rows with symbols that training did not see.
NEW = np.array([list(row) for row in ("cb", "ab", "ca", "bc", "zb", "zz")])
RESPONSES = {
    2: np.array([1, 1, 0, 0, 0, 0, 1]),
    3: np.array([1, 1, 2, 0, 0, 2, 1]),
    None: np.array([2.0, 1.2, 0.3, -1.5, -0.7, -1.0, 1.0]),
}
_DRAWS = 100_000


class Exact(NamedTuple):
    """Posterior means, each with its standard error."""

    scales: tuple[np.ndarray, np.ndarray]
    predictions: tuple[np.ndarray, np.ndarray]  # Probabilities, or the density of y = 0.


def exact(kind, prior, n_classes, hyperprior="auto"):
    rng, y = np.random.default_rng(0), RESPONSES[n_classes]
    _, widths = priors_of(compress(X, 2, kind), prior, hyperprior, continuous=not n_classes)
    if widths.spread is None:
        scales = widths.centre + np.log(1.25 / rng.gamma(0.25, size=(_DRAWS, 2)))
    else:
        scales = rng.normal(widths.centre, widths.spread, (_DRAWS, 2))
    patterns = list_patterns(np.r_[X, NEW], 2, kind)
    design = patterns.indicators(np.r_[X, NEW]).astype(float)
    sigma = np.exp(np.insert(scales, 0, widths.intercept, axis=1))[:, patterns.orders]
    shape = (3 if n_classes == 3 else 1, *sigma.shape)
    sd = sigma / np.abs(rng.normal(size=shape)) if prior == "cauchy" else sigma * np.ones(shape)
    if n_classes:
        beta = sd * rng.normal(size=shape)
        beta[..., 0] = stats.cauchy.rvs(size=shape[:2], random_state=rng)  # Its prior is too wide.
        correction = stats.norm.pdf(beta[..., 0], scale=sd[..., 0]) / stats.cauchy.pdf(beta[..., 0])
        logits = beta @ design.T
        each = special.softmax(np.r_[0 * logits, logits] if n_classes == 2 else logits, axis=0)
        weights, predictions = each[y, :, np.arange(len(X))].prod(axis=0), each[:, :, len(X) :]
        weights *= correction.prod(axis=0)
        return Exact(_mean(weights, scales), _mean(weights, predictions.transpose(1, 2, 0)))
    noise = NOISE_VARIANCE / rng.normal(size=_DRAWS) ** 2
    sd = np.minimum(sd, 1e4)  # Wider priors act alike, and would make the covariance singular.
    covariance = (design * sd[0, :, None] ** 2) @ design.T + noise[:, None, None] * np.eye(13)
    values = (np.r_[y, np.zeros(len(NEW))] - y.mean()) / y.std()
    seen = list(range(len(X)))
    weights = _density(covariance, values, seen)
    joint = np.stack([_density(covariance, values, [*seen, i]) for i in range(7, 13)], axis=1)
    predictions = joint / np.maximum(weights, 1e-300)[:, None] / y.std()
    return Exact(_mean(weights, np.c_[scales, np.log(noise) / 2]), _mean(weights, predictions))


def _density(covariance, values, rows):
    block = covariance[:, rows][:, :, rows]
    distance = np.linalg.solve(block, values[rows]) @ values[rows]
    return np.exp(-(np.abs(distance) + np.linalg.slogdet(2 * np.pi * block)[1]) / 2)


def _mean(weights, values):
    weights = weights / weights.sum()
    mean = np.tensordot(weights, values, 1)
    return mean, np.sqrt(np.tensordot(weights**2, (values - mean) ** 2, 1))
