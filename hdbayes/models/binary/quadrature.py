"""The posterior of naive Bayes by quadrature: theta exactly, and alpha where its mass is."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import special

from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import Rule, gauss_legendre
from hdbayes.models.binary.predictive import NaiveBayes
from hdbayes.models.binary.program import log_prior
from hdbayes.selection.alpha_curve import HIGHEST, KNOTS, LOWEST, interpolate, stencil
from hdbayes.selection.beta_binomial import Rising, rising, theta_rule
from hdbayes.selection.correlation_probability import CorrelationDrop

N_NODES = 48
_GRID = np.linspace(LOWEST, HIGHEST, 2**15)
_FEATURES_AT_ONCE = 4096
# The rule covers log densities this close to the highest.
_DEPTH = 25.0


class AlphaEvidence(NamedTuple):
    """What the kept features say, with theta integrated out, at each knot in log alpha."""

    log_likelihood: NDArray  # (knots,)
    theta: NDArray  # (knots, features): the posterior mean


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


def _integrate_theta(
    table: Rising, counts: Int[Array, "groups 2 features"], rule: Rule
) -> tuple[Float[Array, " features"], Float[Array, " features"]]:
    """Each feature's log likelihood at one alpha, and the posterior mean of its theta."""
    log_likelihood = table.log_likelihood(counts)
    peak = log_likelihood.max(axis=1)
    masses = jnp.exp(log_likelihood - peak[:, None]) * rule.weights
    total = masses.sum(axis=1)
    return peak + jnp.log(total), masses @ rule.nodes / total


@in_float64
def weigh_evidence(counts: NDArray) -> AlphaEvidence:
    """Integrate every kept feature over theta. Features with equal counts share the work."""
    distinct, which, repeats = np.unique(counts, axis=2, return_inverse=True, return_counts=True)
    seen = counts.sum(axis=1)
    rule = theta_rule(int(seen.sum(axis=0).max(initial=0)))
    length = bucket(int(seen.max(initial=0)) + 1, smallest=128, steps_per_doubling=2)
    width = min(bucket(len(repeats), smallest=64), _FEATURES_AT_ONCE)
    log_likelihood, theta = np.zeros(len(KNOTS)), np.empty((len(KNOTS), len(repeats)))
    for start in range(0, len(repeats), width):
        part, size = slice(start, start + width), min(width, len(repeats) - start)
        padded = pad(distinct[..., part], len(counts), 2, width)
        each, means = (np.asarray(found)[:, :size] for found in _at_knots(padded, rule, length))
        log_likelihood += each @ repeats[part]
        theta[:, part] = means
    return AlphaEvidence(log_likelihood, theta[:, which.ravel()])


@in_float64
def alpha_posterior(
    evidence: AlphaEvidence, log_drop: CorrelationDrop | None, n_dropped: int
) -> AlphaPosterior:
    """Combine the prior, the kept features and the dropped ones."""
    log_drop = log_drop or CorrelationDrop(np.full(len(KNOTS), np.log(1e-300)))
    return AlphaPosterior(_log_mass(_GRID, evidence.log_likelihood, log_drop, n_dropped))


@in_float64
def naive_bayes(
    class_sizes: NDArray,
    counts: NDArray,
    evidence: AlphaEvidence,
    log_alpha: NDArray,
    log_weights: NDArray,
) -> NaiveBayes:
    """The predictor, from any weighted points that stand for the posterior of log alpha."""
    knots, weights = map(np.asarray, _stencil(log_alpha))
    blend = np.zeros((len(log_alpha), len(KNOTS)))
    np.put_along_axis(blend, knots, weights, axis=1)
    return NaiveBayes(class_sizes, counts, log_alpha, log_weights, blend @ evidence.theta)


@in_float64
def draw_rates(rng: np.random.Generator, model: NaiveBayes, alpha: NDArray, part: slice) -> NDArray:
    """Draw phi for a run of the features and each alpha, as (..., classes, features).

    Theta is drawn from a fine rule, at the posterior's nearest node in alpha.
    """
    counts = model.counts[..., part]
    length = bucket(int(model.class_sizes.max()) + 1, smallest=128, steps_per_doubling=2)
    rule = gauss_legendre(max(256, len(theta_rule(int(model.class_sizes.sum())).nodes)))
    nearest = np.abs(np.log(alpha)[..., None] - model.log_alpha).argmin(axis=-1)
    theta = np.empty((*alpha.shape, counts.shape[2]))
    for node in np.unique(nearest):
        below = np.asarray(_theta_cdf(model.log_alpha[node], counts, rule, length))
        cuts = rng.random((np.sum(nearest == node), len(below), 1))
        theta[nearest == node] = rule.nodes[np.sum(below[:, :-1] < cuts, axis=-1)]
    alpha, theta = alpha[..., None, None], theta[..., None, :]
    return rng.beta(alpha * theta + counts[:, 1], alpha * (1 - theta) + counts[:, 0])


_stencil = jax.jit(stencil)


@partial(jax.jit, static_argnames="length")
def _at_knots(
    counts: Int[Array, "groups 2 features"], rule: Rule, length: int
) -> tuple[Float[Array, "knots features"], Float[Array, "knots features"]]:
    theta = jnp.asarray(rule.nodes)
    return jax.lax.map(lambda at: _integrate_theta(rising(at, theta, length), counts, rule), KNOTS)


@jax.jit
def _log_mass(
    grid: Float[Array, " grid"],
    log_likelihood: Float[Array, " knots"],
    log_drop: CorrelationDrop,
    n_dropped: Int[Array, ""],
) -> Float[Array, " grid"]:
    log_factor = n_dropped * log_drop(jnp.exp(grid))
    return jax.nn.log_softmax(log_prior(grid) + interpolate(log_likelihood, grid) + log_factor)


@partial(jax.jit, static_argnames="length")
def _theta_cdf(
    log_alpha: Float[Array, ""], counts: Int[Array, "groups 2 features"], rule: Rule, length: int
) -> Float[Array, "features nodes"]:
    log_likelihood = rising(log_alpha, jnp.asarray(rule.nodes), length).log_likelihood(counts)
    return jax.nn.softmax(log_likelihood + jnp.log(rule.weights)).cumsum(axis=1)
