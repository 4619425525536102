"""The posterior of naive Bayes: by quadrature, or by NUTS on its program.

Quadrature integrates theta exactly, and alpha where its mass is. Its tables are small, and NumPy
builds them in less time than compiling would take.
"""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64
from hdbayes.core.types import Matrix, NDArray
from hdbayes.kernels.nuts import run_nuts
from hdbayes.kernels.quadrature import gauss_legendre
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.binary.predictive import NaiveBayes
from hdbayes.models.binary.program import ALPHA_SCALE, ALPHA_SHAPE, bernoulli_program
from hdbayes.selection.alpha_curve import HIGHEST, KNOTS, LOWEST, interpolation_matrix
from hdbayes.selection.beta_binomial import rising, theta_rule
from hdbayes.selection.correlation_probability import CorrelationDrop

N_NODES = 48
_GRID = np.linspace(LOWEST, HIGHEST, 2**15)
_FEATURES_AT_ONCE = 256
# The rule covers log densities this close to the highest.
_DEPTH = 25.0
# Every fifth knot is tried first. Then those within that stride and a stencil of the likely ones.
_STRIDE, _REACH = 5, 9


class AlphaPosterior(NamedTuple):
    """The posterior of log alpha, as log masses on a grid far finer than it."""

    log_mass: NDArray

    def quantiles(self, shares: NDArray) -> NDArray:
        """The values of log alpha that have these shares of the mass below them."""
        mass = np.exp(self.log_mass)
        return np.interp(shares, np.cumsum(mass) - mass / 2, _GRID)

    def rule(self) -> tuple[NDArray, NDArray]:
        """Nodes and log weights. They crowd at the median, and thin out along the long tail."""
        lower, median, upper = self.quantiles(np.array([0.25, 0.5, 0.75]))
        ends = _GRID[self.log_mass > self.log_mass.max() - _DEPTH][[0, -1]]
        first, last = np.arcsinh((ends - median) / (upper - lower))
        even = np.linspace(first, last, N_NODES)
        nodes = median + (upper - lower) * np.sinh(even)
        log_weights = np.interp(nodes, _GRID, self.log_mass) + np.log(np.cosh(even))
        return nodes, special.log_softmax(log_weights)


def rule_from_draws(log_alpha: NDArray) -> tuple[NDArray, NDArray]:
    """Nodes and log weights from draws: a Gauss rule on their quantiles, which minds the tails."""
    shares, weights = gauss_legendre(N_NODES)
    return np.quantile(log_alpha, shares), np.log(weights)


def weigh_evidence(counts: NDArray, knots: NDArray) -> tuple[NDArray, NDArray]:
    """At each log alpha, the kept features' log likelihood and each one's posterior mean theta.

    Features with equal counts share the work.
    """
    distinct, which, repeats = np.unique(counts, axis=2, return_inverse=True, return_counts=True)
    seen = counts.sum(axis=1)
    rule = theta_rule(int(seen.sum(axis=0).max(initial=0)))
    moments = np.column_stack([rule.weights, rule.weights * rule.nodes])
    log_likelihood, theta = np.zeros(len(knots)), np.empty((len(knots), len(repeats)))
    for knot, log_alpha in enumerate(knots):
        table = rising(log_alpha, rule.nodes, int(seen.max(initial=0)) + 1)
        for start in range(0, len(repeats), _FEATURES_AT_ONCE):
            part = slice(start, start + _FEATURES_AT_ONCE)
            each = table.log_likelihood(distinct[..., part])
            peak = each.max(axis=1)
            # The floor keeps the exponential out of its slow range.
            total, first = (np.exp(np.maximum(each - peak[:, None], -100)) @ moments).T
            log_likelihood[knot] += (peak + np.log(total)) @ repeats[part]
            theta[knot, part] = first / total
    return log_likelihood, theta[:, which.ravel()]


def alpha_posterior(
    counts: NDArray, log_drop: CorrelationDrop | None, n_dropped: float
) -> tuple[AlphaPosterior, NDArray]:
    """Combine the prior, the kept features and the dropped ones. Return theta at the knots too.

    With many samples each knot is costly and the posterior is narrow, so a few find it first.
    """
    log_mass, few = -ALPHA_SHAPE * _GRID - ALPHA_SCALE * np.exp(-_GRID), KNOTS[::_STRIDE]
    if log_drop is not None:
        log_mass -= n_dropped * np.exp(_to_grid() @ log_drop.table)
    heights = weigh_evidence(counts, few)[0] + np.interp(few, _GRID, log_mass)
    high = _STRIDE * np.flatnonzero(heights > heights.max() - _DEPTH)
    first, end = max(high[0] - _REACH, 0), min(high[-1] + _REACH + 1, len(KNOTS))
    log_likelihood, theta = weigh_evidence(counts, KNOTS[first:end])
    beyond = first, len(KNOTS) - end
    log_mass += _to_grid() @ np.pad(log_likelihood, beyond, constant_values=np.nan)
    posterior = AlphaPosterior(special.log_softmax(np.where(np.isnan(log_mass), -np.inf, log_mass)))
    return posterior, np.pad(theta, [beyond, (0, 0)], "edge")


def draw_rates(rng: np.random.Generator, model: NaiveBayes, alpha: NDArray, part: slice) -> NDArray:
    """Draw phi for a run of the features and each alpha, as (..., classes, features).

    Theta is drawn from a fine rule, at the posterior's nearest node in alpha.
    """
    counts = model.counts[..., part]
    rule = gauss_legendre(max(256, len(theta_rule(int(model.class_sizes.sum())).nodes)))
    nearest = np.abs(np.log(alpha)[..., None] - model.log_alpha).argmin(axis=-1)
    theta = np.empty((*alpha.shape, counts.shape[2]))
    for node in np.unique(nearest):
        table = rising(model.log_alpha[node], rule.nodes, int(model.class_sizes.max()) + 1)
        log_weights = table.log_likelihood(counts) + np.log(rule.weights)
        below = special.softmax(log_weights, axis=1).cumsum(axis=1)
        cuts = rng.random((np.sum(nearest == node), len(below), 1))
        theta[nearest == node] = rule.nodes[np.sum(below[:, :-1] < cuts, axis=-1)]
    alpha, theta = alpha[..., None, None], theta[..., None, :]
    return rng.beta(alpha * theta + counts[:, 1], alpha * (1 - theta) + counts[:, 0])


@cache
def _to_grid() -> Matrix:
    return interpolation_matrix(_GRID)


@in_float64
def sample_alpha(
    counts: NDArray,
    log_drop: CorrelationDrop | None,
    n_dropped: float,
    sampling: Sampling,
) -> tuple[NDArray, dict[str, NDArray]]:
    """Return (chain, draw) draws of alpha, and the sampler's statistics."""
    width = bucket(counts.shape[2], smallest=16, steps_per_doubling=2)
    padded = pad(counts.astype(np.float64), len(counts), 2, width)
    arguments = {
        "ones": padded[:, 1],
        "seen": padded.sum(axis=1),
        "log_drop": log_drop,
        "n_dropped": np.array(float(n_dropped)),
    }
    sites, stats = run_nuts(
        bernoulli_program,
        jax.random.key(sampling.seed),
        arguments,
        sampling.schedule,
        num_chains=sampling.num_chains,
        target_accept_prob=0.9,  # The prior of log alpha ends in a steep wall.
        **sampling.running,
    )
    return sites["alpha"], stats
