"""Metropolis moves that change many labels at once, which Gibbs updates of one label cannot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import logistic
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.models.binary.collapsed import Problem, State, log_density

#: A proposed state, and the log of the reverse over the forward probability of proposing it.
Proposal = tuple[State, Float[Array, ""]]


class Anchors(NamedTuple):
    """Places where chains have been, each as independent labels and logistic log alphas."""

    membership: Float[Array, "anchors samples"]  # the probability of label 1
    centre: Float[Array, "anchors 2"]
    scale: Float[Array, "anchors 2"]


def vague_anchors(labels: Int[Array, "anchors samples"]) -> Anchors:
    """Anchors around some labels, before anything is known of the posterior."""
    ones = np.ones((len(labels), 2))
    return Anchors(0.1 + 0.8 * labels, np.array([4.0, 1.5]) * ones, ones)


def metropolis(
    key: PRNGKeyArray, state: State, problem: Problem, anchors: Anchors, count: Int[Array, ""]
) -> State:
    """Try one `jump` and then `shift` moves, `count` in all."""

    # Move 0 proposes the state itself, so that the density is compiled only once.
    def move(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        propose_key, accept_key = jax.random.split(jax.random.fold_in(key, index))
        state, current = carry
        proposed, log_ratio = jax.lax.switch(
            index,
            [
                lambda: (state, jnp.zeros_like(current)),
                lambda: jump(propose_key, state, problem, anchors),
                lambda: shift(propose_key, state, problem),
            ],
        )
        new = log_density(proposed, problem)
        accept = jnp.log(jax.random.uniform(accept_key)) < new - current + log_ratio
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), (proposed, new), carry)

    unknown = jnp.array(-jnp.inf, state.log_alpha.dtype)
    return jax.lax.fori_loop(0, count + 1, move, (state, unknown))[0]


def jump(key: PRNGKeyArray, state: State, problem: Problem, anchors: Anchors) -> Proposal:
    """Propose afresh from one anchor: this weighs the modes that different chains have found."""
    uniform = jax.random.uniform(key, (len(state.labels) + 4,), state.log_alpha.dtype)
    chosen = (uniform[0] * len(anchors.centre)).astype(int)
    membership, centre, scale = (field[chosen] for field in anchors)
    labels = (uniform[4:] < membership) ^ (uniform[1] < 0.5)
    log_alpha = jnp.where(problem.free, logistic.ppf(uniform[2:4], centre, scale), state.log_alpha)
    proposed = State(labels.astype(state.labels.dtype), log_alpha)

    def log_proposal(at: State) -> Array:
        either_way = jnp.stack([at.labels == 1, at.labels == 0])[:, None]
        each = jnp.log(jnp.where(either_way, anchors.membership, 1 - anchors.membership))
        alphas = logistic.logpdf(at.log_alpha, anchors.centre, anchors.scale)
        return jax.nn.logsumexp(
            each.sum(-1, where=problem.real) + alphas.sum(-1, where=problem.free)
        )

    return proposed, log_proposal(state) - log_proposal(proposed)


def shift(key: PRNGKeyArray, state: State, problem: Problem) -> Proposal:
    """Move a random set of each class's samples to the other component.

    With weak features the split wanders slowly under Gibbs updates, and is tied to the alphas:
    the screen fixes separation^2 / alpha, and the class's alpha falls as the separation grows.
    So each alpha follows the separation, half of the time.
    """
    uniform = jax.random.uniform(key, (len(state.labels) + 5,), state.log_alpha.dtype)
    classes = jnp.stack([problem.y == 0, problem.y == 1])
    sizes, split = classes.sum(axis=1), jnp.sum(classes & (state.labels == 1), axis=1)
    reach = sizes ** (0.4 + 0.6 * uniform[0])
    change = jnp.round(reach * (2 * uniform[1:3] - 1)).astype(split.dtype)
    possible = jnp.all((split + change >= 0) & (split + change <= sizes))
    change = jnp.where(possible, change, 0)

    # Each class moves those of its eligible samples that drew the smallest numbers.
    eligible = classes & (state.labels == (change < 0)[:, None])
    order = jnp.argsort(uniform[5:])
    ranks = jnp.cumsum(eligible[:, order], axis=1)
    moving = jnp.any(eligible[:, order] & (ranks <= jnp.abs(change)[:, None]), axis=0)
    labels = state.labels ^ jnp.zeros_like(moving).at[order].set(moving)

    def log_ways(split: Array) -> Array:
        return -jnp.sum(gammaln(split + 1.0) + gammaln(sizes - split + 1.0))

    def log_strength(split: Array) -> Array:
        return jnp.log(jnp.diff(split / jnp.maximum(sizes, 1))[0] ** 2 + 4 / sizes.sum())

    follows = problem.free & (uniform[3:5] < 0.5)
    growth = log_strength(split + change) - log_strength(split)
    log_alpha = state.log_alpha + jnp.where(follows, jnp.stack([growth, -growth]), 0.0)
    log_ratio = jnp.where(possible, log_ways(split + change) - log_ways(split), -jnp.inf)
    return State(labels, log_alpha), log_ratio
