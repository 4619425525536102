"""Updates of the scales.

Given thousands of sums, a sigma is known to a few per cent, though the data leave it vague. So
every move here but the papers' own integrates the sums out, or carries them along.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from hdbayes.core.types import PyTree
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_variance
from hdbayes.kernels.hmc import hmc_step
from hdbayes.kernels.slice import SliceState, slice_step, slice_sweep
from hdbayes.models.interactions.hyperprior import NOISE_DF, NOISE_VARIANCE
from hdbayes.models.interactions.problem import PatternProblem, PatternState
from hdbayes.models.interactions.response import Response, Sites
from hdbayes.models.interactions.tree import Tree, ascend, colour, log_evidence, whiten

_SWAPS = 8
_LEAPS, _LONGEST_LEAP = 4, 6.0
_SLICE_SWEEPS = 3
_SMALLEST_TYPICAL = 1e-8
_TOLERATED_EXCESS = 3.0
_LINEAR_BEYOND = 40.0
# Per standard error of a sum. It minimises what `move_with_sums` learns of a Cauchy width.
_FIRMNESS = 2.4


def move_marginally(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, tree: Tree, clock: Clock
) -> PatternState:
    """For a tree with one output: move the scales with every sum integrated out, then draw all."""
    variance_key, site_key, move_key, noise_key = jax.random.split(key, 4)
    response, logits = problem.response, tree.logits(state.sums)
    variances = _variances(variance_key, state, state.typical, problem)
    sites = Sites(
        *(part[:, None] for part in response.draw_sites(site_key, logits, 0, state.scales))
    )
    sites = tree.at_leaves(sites)

    def integrate(scales: Array, variance: Array) -> Sites:
        factor = jnp.exp(2 * (state.scales[-1] - scales[-1])) if response.continuous else 1.0
        return ascend(tree, variance, Sites(*(factor * part for part in sites)))

    def log_density(scales: Array) -> Array:
        variance, log_prior = variances(scales)
        at_zero = response.log_likelihood(0 * logits, scales) if response.continuous else 0.0
        return log_prior + log_evidence(variance, integrate(scales, variance)) + at_zero

    moved = _move_scales(move_key, state, log_density, problem, clock)
    variance, noise = variances(moved.scales)[0], jax.random.normal(noise_key, state.sums.shape)
    return moved._replace(
        sums=colour(tree, variance, integrate(moved.scales, variance), noise)[0],
        typical=_learn(state.typical, response.curvature(logits, state.scales), clock),
    )


def move_whitened(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, tree: Tree, clock: Clock
) -> PatternState:
    """For a tree with several outputs: move the scales with the sums' whitened values held fixed.

    The whitening is by the posterior under a fixed quadratic approximation of the log likelihood.
    If that were exact, this would integrate the sums out; its error enters the target.
    """
    variance_key, site_key, move_key = jax.random.split(key, 3)
    response, logits = problem.response, tree.logits(state.sums)
    variances = _variances(variance_key, state, state.typical * jnp.abs(1 - state.typical), problem)
    sites, error = _softmax_sites(site_key, response, state.typical, logits)
    sites, variance = tree.at_leaves(sites), variances(state.scales)[0]
    noise = whiten(tree, variance, ascend(tree, variance, sites), state.sums)

    def follow(scales: Array) -> tuple[Array, Array]:
        variance, log_prior = variances(scales)
        below = ascend(tree, variance, sites)
        sums, logits = colour(tree, variance, below, noise)
        return sums, log_prior + log_evidence(variance, below) + error(logits)

    moved = _move_scales(move_key, state, lambda scales: follow(scales)[1], problem, clock)
    return moved._replace(
        sums=follow(moved.scales)[0],
        typical=_learn(state.typical, response.probabilities(logits), clock),
    )


def _variances(
    key: PRNGKeyArray, state: PatternState, curvature: Array, problem: PatternProblem
) -> Callable[[Array], tuple[Array, Array]]:
    """Draw variances that make the priors Gaussian. Return how they follow the scales.

    The function gives the variances, and their log prior density with its Jacobian.
    """
    if problem.law.index == 2:
        ones = jnp.ones_like(state.sums)
        return lambda scales: (problem.widths(scales) ** 2 * ones, jnp.zeros(()))
    start = problem.widths(state.scales)
    deviation = start * jnp.sqrt(problem.draw_stretch(key, state.sums, state.scales))
    follow = warp(deviation, jnp.sqrt(problem.layers.totals(curvature, len(start))))

    def variances(scales: Array) -> tuple[Array, Array]:
        widths = problem.widths(scales)
        deviation, log_slope = follow(widths / start)
        variance = deviation**2  # It is a squared width over a chi-squared variate.
        log_prior = jnp.log(widths / variance) - widths**2 / (2 * variance) + log_slope
        return variance, jnp.sum(log_prior, where=problem.real)

    return variances


def _softmax_sites(
    key: PRNGKeyArray, response: Response, typical: Array, logits: Array
) -> tuple[Sites, Callable[[Array], Array]]:
    """Sites from the log likelihood's expansion at the typical probabilities p, and their error.

    The Hessian, diag(p) - pp', ties the classes together. Observing p'f with unit noise unties
    them. A quadratic also falls far too fast where a Cauchy sum has made a logit huge, so each
    case tosses a coin, and such a case is likely to go without a site.
    """
    normal_key, coin_key = jax.random.split(key)
    typical /= typical.sum(axis=1, keepdims=True)

    def mean(logits: Array) -> Array:
        return jnp.sum(typical * logits, axis=1, keepdims=True)

    def compare(logits: Array) -> tuple[Array, Array]:
        """Each case's log likelihood, and its excess over the expansion."""
        step = logits - jnp.log(typical)
        step -= mean(step)
        excess = jnp.sum(typical * step**2, axis=1) / 2 - jax.nn.logsumexp(step, 1, typical)
        return jnp.sum(response.targets * step, axis=1) - jax.nn.logsumexp(step, 1, typical), excess

    odds_against = compare(logits)[1] - _TOLERATED_EXCESS
    used = jax.random.logistic(coin_key, odds_against.shape) > odds_against

    def error(logits: Array) -> Array:
        fit, excess = compare(logits)
        odds_against = excess - _TOLERATED_EXCESS
        each = jnp.where(used, excess, fit + odds_against) - jax.nn.softplus(odds_against)
        return each @ response.weight

    observed = mean(logits) + jax.random.normal(normal_key, (len(logits), 1))
    centre = jnp.log(typical) - mean(jnp.log(typical)) + observed
    weight = (response.weight * used)[:, None]
    return Sites(weight * typical, weight * (response.targets - typical + typical * centre)), error


def move_with_sums(
    key: PRNGKeyArray, state: PatternState, logits: Array, problem: PatternProblem, clock: Clock
) -> PatternState:
    """For a table: move the scales, and `warp` each sum with its width."""
    response, start = problem.response, problem.widths(state.scales)
    firmness = _FIRMNESS * jnp.sqrt(problem.layers.totals(state.typical, len(state.sums)))
    follow = warp(state.sums, firmness)

    def log_density(scales: Array) -> Array:
        widths = problem.widths(scales)
        sums, log_slope = follow(widths / start)
        prior = jnp.sum(problem.law.log_density(sums, widths) + log_slope, where=problem.real)
        return prior + response.log_likelihood(problem.logits(sums), scales)

    moved = _move_scales(key, state, log_density, problem, clock)
    return moved._replace(
        sums=follow(problem.widths(moved.scales) / start)[0],
        typical=_learn(state.typical, response.curvature(logits, state.scales), clock),
    )


def warp(values: Array, firmness: Array) -> Callable[[Array], tuple[Array, Array]]:
    """How values follow a change of their prior widths by some ratio, and the log Jacobian.

    ``exp(firmness * |value|) - 1`` grows in proportion. So a value too small for the data to
    notice stretches with its width, while a large one barely shifts. The Jacobian omits a constant.
    """
    firmness = firmness + 1e-8
    size = jnp.maximum(firmness * jnp.abs(values), 1e-20)
    beyond = jnp.maximum(size - _LINEAR_BEYOND, 0)  # There the map is a shift, and exp overflows.
    grown, unit = jnp.expm1(jnp.minimum(size, _LINEAR_BEYOND)), jnp.sign(values) / firmness

    def follow(ratio: Array) -> tuple[Array, Array]:
        new = grown * ratio
        size = jnp.log1p(new)
        return unit * (size + beyond), jnp.log(ratio) - size

    return follow


def rescale(
    key: PRNGKeyArray, state: PatternState, logits: Array, problem: PatternProblem
) -> tuple[PatternState, Array]:
    """Multiply every sigma and sum by one factor, which separable classes hardly constrain."""
    hyperprior, law = problem.hyperprior, problem.law
    is_sigma = jnp.arange(len(state.scales)) < hyperprior.order

    def log_density(log_factor: Array) -> Array:
        scales, factor = state.scales + is_sigma * log_factor, jnp.exp(log_factor)
        # Only the intercept's group has a width that does not grow in proportion.
        width = law.width(problem.counts[0] @ hyperprior.powers(scales, law))
        intercept = jnp.sum(law.log_density(factor * state.sums[0], width) + log_factor)
        fit = problem.response.log_likelihood(factor * logits, scales)
        return fit + intercept + hyperprior.log_density(scales)

    start = SliceState(jnp.zeros(()), log_density(jnp.zeros(())))
    log_factor = slice_step(key, start, log_density, width=0.5)[0].position
    scales, factor = state.scales + is_sigma * log_factor, jnp.exp(log_factor)
    return state._replace(sums=factor * state.sums, scales=scales), factor * logits


def leap(key: PRNGKeyArray, state: PatternState, problem: PatternProblem) -> PatternState:
    """Propose long steps of one log sigma, with every sum in proportion to its width.

    Where an order separates its cases, the posterior has the whole tail of the thesis's
    hyperprior. Polya-Gamma variates hold large logits too still for the other moves to cross it.
    """
    order, start = problem.hyperprior.order, problem.widths(state.scales)

    def follow(scales: Array) -> Array:
        return state.sums * (problem.widths(scales) / start)

    def log_density(scales: Array) -> Array:
        fit = problem.response.log_likelihood(problem.logits(follow(scales)), scales)
        return fit + problem.hyperprior.log_density(scales)

    def propose(current: PyTree, uniforms: Array) -> tuple[PyTree, None]:
        position, step, height = uniforms
        moved = current[0].at[(position * order).astype(int)].add(_LONGEST_LEAP * (2 * step - 1))
        proposal = (moved, log_density(moved))
        return _keep_or_take(current, proposal, height), None

    first = (state.scales, log_density(state.scales))
    scales = jax.lax.scan(propose, first, jax.random.uniform(key, (_LEAPS, 3)))[0][0]
    return state._replace(sums=follow(scales), scales=scales)


def draw_noise(key: PRNGKeyArray, scales: Array, logits: Array, response: Response) -> Array:
    """Draw a regression's noise, given its residuals."""
    squares = response.weight @ (response.targets - logits)[:, 0] ** 2
    variance = draw_variance(
        key, squares, response.weight.sum(), prior_df=NOISE_DF, prior_scale=NOISE_VARIANCE
    )
    return scales.at[-1].set(jnp.log(variance) / 2)


def slice_scales(key: PRNGKeyArray, sums: Array, scales: Array, problem: PatternProblem) -> Array:
    """The papers' update: slice sampling of each log sigma, given the sums."""
    order = problem.hyperprior.order

    def log_density(log_sigma: Array) -> Array:
        by_group = problem.law.log_density(sums, problem.widths(log_sigma))
        return by_group.sum() + problem.hyperprior.log_density(log_sigma)

    def sweep(state: SliceState, key: PRNGKeyArray) -> tuple[SliceState, None]:
        return slice_sweep(key, state, log_density, width=0.5, max_steps=10)[0], None

    start = SliceState(scales[:order], log_density(scales[:order]))
    end, _ = jax.lax.scan(sweep, start, jax.random.split(key, _SLICE_SWEEPS))
    return scales.at[:order].set(end.position)


def swap_orders(
    key: PRNGKeyArray, scales: Array, log_density_fn: Callable[[Array], Array], order: int
) -> Array:
    """Propose to exchange the sigmas of nearby orders, which can stand in for each other."""

    def propose(current: PyTree, uniforms: Array) -> tuple[PyTree, None]:
        (scales, log_density), (position, distance, height) = current, uniforms
        low = (position * (order - 1)).astype(int)
        high = jnp.minimum(low + 1 + (3 * distance**2).astype(int), order - 1)
        # The first proposal stands still and evaluates the start, so the density is compiled once.
        high = jnp.where(jnp.isneginf(log_density), low, high)
        swapped = scales.at[low].set(scales[high]).at[high].set(scales[low])
        return _keep_or_take(current, (swapped, log_density_fn(swapped)), height), None

    start = (scales, jnp.full((), -jnp.inf, scales.dtype))
    return jax.lax.scan(propose, start, jax.random.uniform(key, (_SWAPS + 1, 3)))[0][0]


def _keep_or_take(current: PyTree, proposal: PyTree, uniform: Array) -> PyTree:
    """Metropolis's choice between two pairs of scales and their log density."""
    accepted = jnp.log(uniform) < proposal[1] - current[1]
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, current)


def _move_scales(
    key: PRNGKeyArray,
    state: PatternState,
    log_likelihood_fn: Callable[[Array], Array],
    problem: PatternProblem,
    clock: Clock,
) -> PatternState:
    def log_density(scales: Array) -> Array:
        return log_likelihood_fn(scales) + problem.hyperprior.log_density(scales)

    hmc_key, swap_key = jax.random.split(key)
    order = problem.hyperprior.order
    num_steps = 2 if len(state.scales) <= 3 else 4
    scales, tuning, _ = hmc_step(
        hmc_key, state.scales, log_density, state.tuning, clock, num_steps=num_steps
    )
    if problem.tree is not None and problem.hyperprior.vague and order > 1:
        scales = swap_orders(swap_key, scales, log_density, order)
    return state._replace(scales=scales, tuning=tuning)


def _learn(typical: Array, value: Array, clock: Clock) -> Array:
    return typical + clock.gain.astype(typical.dtype) * (value + _SMALLEST_TYPICAL - typical)
