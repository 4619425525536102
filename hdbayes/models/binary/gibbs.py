"""The mixture's sampler (after Li 2007, section 2.4.2), with the factor in every update.

A step makes moves that change many labels, draws every theta, and then alternates the alphas with
sweeps over the labels. Theta is drawn on the nodes of its quadrature rule. The rule is exact, so
the labels and the alphas have the posterior that a continuous theta gives.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_index
from hdbayes.kernels.slice import SliceState, slice_step
from hdbayes.models.binary.collapsed import Problem, State, Tally, tally, theta_log_weights
from hdbayes.models.binary.moves import Anchors, metropolis
from hdbayes.models.binary.program import log_prior

# The alphas settle for this many steps before a label moves. Under an alpha that is far too
# small, many features would herd all samples into one component.
_SETTLING_STEPS = 10

#: The first log alphas. From above, the features' alpha settles within a few steps.
START = np.array([6.0, 1.5])


def step(
    key: PRNGKeyArray, state: State, data: tuple[Problem, Anchors], clock: Clock
) -> tuple[State, State]:
    """One transition, in the form that `run_chains` takes."""
    problem, anchors = data
    move_key, theta_key, sweep_key = jax.random.split(key, 3)
    moves, sweeps = _effort(problem)
    settled = clock.iteration >= jnp.minimum(_SETTLING_STEPS, clock.num_warmup // 4)
    state = metropolis(move_key, state, problem, anchors, jnp.where(settled, moves, 0))
    counts = tally(state.labels, problem)
    nodes = draw_nodes(theta_key, state.log_alpha, counts, problem)
    log_alpha = update_alphas(jax.random.fold_in(sweep_key, 0), state, counts, nodes, problem)

    def sweep(index: Array, carry: tuple[State, Tally]) -> tuple[State, Tally]:
        return update_labels(jax.random.fold_in(sweep_key, index + 1), *carry, nodes, problem)

    start = state._replace(log_alpha=log_alpha), counts
    state, _ = jax.lax.fori_loop(0, jnp.where(settled, sweeps, 0), sweep, start)
    return state, state


def _effort(problem: Problem) -> tuple[int, int]:
    """The moves and the sweeps of a step. Many features pin the labels down, and need fewer."""
    width = problem.x.shape[1]
    return (5, 3) if width <= 256 else (2, 2) if width <= 2048 else (1, 1)


def draw_nodes(
    key: PRNGKeyArray, log_alpha: Float[Array, " 2"], counts: Tally, problem: Problem
) -> Int[Array, " features+1"]:
    """Draw the node of each feature's theta, and last the class's."""
    each = zip(log_alpha, counts.parts, strict=True)
    return draw_index(key, jnp.concatenate([theta_log_weights(*pair, problem) for pair in each]))


def update_alphas(
    key: PRNGKeyArray,
    state: State,
    counts: Tally,
    nodes: Int[Array, " features+1"],
    problem: Problem,
) -> Float[Array, " 2"]:
    """Slice-sample both log alphas, given the labels and theta."""
    features = _alpha_likelihood(counts.features, nodes[:-1], problem)
    classes = _alpha_likelihood(counts.classes[..., None], nodes[-1:], problem)
    log_drop = problem.log_drop.given_split(counts.split)

    def log_density(log_alpha: Array) -> Array:
        log_factor = problem.n_dropped * log_drop(jnp.exp(log_alpha[0]))
        likelihood = jnp.stack([features(log_alpha[0]) + log_factor, classes(log_alpha[1])])
        return log_prior(log_alpha) + likelihood

    start = SliceState(state.log_alpha, log_density(state.log_alpha))
    moved, _ = slice_step(key, start, log_density, width=2.0)
    return jnp.where(problem.free, moved.position, state.log_alpha)


def _alpha_likelihood(
    counts: Int[Array, "components 2 features"], nodes: Int[Array, " features"], problem: Problem
) -> Callable[[Array], Array]:
    """The log likelihood of log alpha, at a cost that does not grow with the features.

    Every rising product is made of terms theta + i / alpha. So count once how often each occurs.
    """
    theta, length = jnp.asarray(problem.rule.nodes), len(problem.y)
    ends = jnp.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)
    starts = jnp.stack([len(theta) - 1 - nodes, nodes, jnp.full_like(nodes, len(theta))])
    bases = jnp.append(theta, 1.0)
    if starts.size < len(bases):
        bases, starts = bases[starts.ravel()], jnp.arange(starts.size).reshape(starts.shape)
    ending = jnp.zeros((length + 1, len(bases)), theta.dtype)
    ending = ending.at[ends, starts].add(jnp.array([[1], [1], [-1]], theta.dtype))
    powers = jax.lax.cumsum(ending[1:], reverse=True)
    steps = jnp.arange(length, dtype=theta.dtype)[:, None]
    return lambda log_alpha: jnp.sum(powers * jnp.log(bases + steps * jnp.exp(-log_alpha)))


def update_labels(
    key: PRNGKeyArray,
    state: State,
    counts: Tally,
    nodes: Int[Array, " features+1"],
    problem: Problem,
) -> tuple[State, Tally]:
    """Draw each label in turn, with phi and psi integrated out (equation 2.74, with the factor)."""
    theta = jnp.asarray(problem.rule.nodes)[nodes]
    alpha, class_alpha = jnp.exp(state.log_alpha)
    prior = alpha * jnp.stack([1 - theta[:-1], theta[:-1]])
    class_prior = class_alpha * jnp.stack([1 - theta[-1], theta[-1]])
    layer = problem.log_drop.given_alpha(state.log_alpha[0])
    thresholds = jax.random.logistic(key, state.labels.shape, theta.dtype)

    def update(i: Array, carry: tuple[Array, Tally]) -> tuple[Array, Tally]:
        labels, counts = carry
        own = problem.bits(i)
        others = jax.tree.map(lambda all_, one: all_.at[labels[i]].add(-one), counts, own)
        splits = others.split, others.split + own.classes
        away, inside = (-jnp.exp(problem.log_drop.read(layer, split)) for split in splits)
        sizes = others.classes.sum(axis=1)
        log_odds = (
            jnp.log((sizes[1] + 1) / (sizes[0] + 1))
            + _log_odds(own.features, others.features + prior)
            + _log_odds(own.classes, others.classes + class_prior)
            + problem.n_dropped * (inside - away)
        )
        label = (log_odds > thresholds[i]).astype(labels.dtype)
        counts = jax.tree.map(lambda all_, one: all_.at[label].add(one), others, own)
        return labels.at[i].set(label), counts

    labels, counts = jax.lax.fori_loop(0, problem.real.sum(), update, (state.labels, counts))
    return state._replace(labels=labels), counts


def _log_odds(bits: Array, weights: Array) -> Float[Array, ""]:
    """How much likelier (2, ...) one-hot bits are in component 1, from each component's weights."""
    totals = weights[:, 0] + weights[:, 1]
    alike = jnp.where(bits[0], weights[:, 0], jnp.where(bits[1], weights[:, 1], totals))
    return jnp.sum(jnp.log(alike[1] * totals[0] / (alike[0] * totals[1])))
