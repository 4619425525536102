"""Metropolis moves that change many labels at once, which Gibbs updates of one label cannot."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import logistic
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.core.types import NDArray, PyTree
from hdbayes.models.binary.collapsed import (
    Counts,
    MixtureProblem,
    MixtureState,
    log_density_given_theta,
    log_prior_and_factor,
    split_of,
    tally,
    theta_log_weights,
)

T = TypeVar("T")


class Anchors(NamedTuple):
    """Places where chains have been, each as independent labels and logistic log alphas."""

    membership: Float[Array, "anchors samples"]  # the probability of label 1
    centre: Float[Array, "anchors 2"]
    scale: Float[Array, "anchors 2"]


def vague_anchors(labels: Int[Array, "anchors samples"] | NDArray) -> Anchors:
    """Anchors around some labels, before anything is known of the posterior."""
    ones = np.ones((len(labels), 2))
    return Anchors(*jax.device_put([0.1 + 0.8 * labels, np.array([4.0, 1.5]) * ones, ones]))


def jump(
    key: PRNGKeyArray,
    state: MixtureState,
    problem: MixtureProblem,
    anchors: Anchors,
    attempt: ArrayLike = True,
) -> tuple[MixtureState, Counts, Float[Array, "columns nodes"]]:
    """Propose afresh from one anchor. This weighs the modes that different chains have found.

    Return the state with its counts and its `theta_log_weights`, which a step needs next even if
    it makes no `attempt`. They are thus compiled only once.
    """
    uniform = jax.random.uniform(key, (len(state.labels) + 5,), state.log_alpha.dtype)
    chosen = (uniform[0] * len(anchors.centre)).astype(int)
    membership, centre, scale = (field[chosen] for field in anchors)
    labels = (uniform[5:] < membership) ^ (uniform[1] < 0.5)
    log_alpha = jnp.where(problem.free, logistic.ppf(uniform[2:4], centre, scale), state.log_alpha)
    proposed = MixtureState(labels.astype(state.labels.dtype), log_alpha)

    def consider(i: Array, kept: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        at = _choose(i == 0, state, proposed)
        counts = tally(at.labels, problem)
        weights = theta_log_weights(at, counts, problem)
        either_way = jnp.stack([at.labels == 1, at.labels == 0])[:, None]
        each = jnp.log(jnp.where(either_way, anchors.membership, 1 - anchors.membership))
        alphas = logistic.logpdf(at.log_alpha, anchors.centre, anchors.scale)
        proposals = each.sum(-1, where=problem.real) + alphas.sum(-1, where=problem.free)
        new = jax.nn.logsumexp(weights, axis=1).sum() + log_prior_and_factor(at, counts, problem)
        new -= jax.nn.logsumexp(proposals)
        accept = (i == 0) | (jnp.log(uniform[4]) < new - kept[0])
        return _choose(accept, (new, (at, counts, weights)), kept)

    width, dtype = problem.bits.shape[1], uniform.dtype
    counts = jnp.zeros((2, 2, width), jnp.int32)
    unknown = state, counts, jnp.zeros((width, len(problem.rule.nodes)), dtype)
    return jax.lax.fori_loop(
        0, jnp.where(attempt, 2, 1), consider, (jnp.zeros((), dtype), unknown)
    )[1]


def shift(
    key: PRNGKeyArray,
    state: MixtureState,
    counts: Counts,
    theta: Float[Array, " columns"],
    problem: MixtureProblem,
    repeats: int,
) -> tuple[MixtureState, Counts]:
    """Propose, `repeats` times, to move some of each class's samples to the other component."""
    sizes = counts[..., -1].sum(axis=0)
    uniform = jax.random.uniform(key, (repeats + 1, 6 + len(state.labels)), theta.dtype)
    reach = 2 * sizes ** (0.4 + 0.5 * uniform[:, :1])
    changes = jnp.round(reach * (uniform[:, 1:3] - 0.5)).astype(sizes.dtype)
    # The first proposal changes nothing. It finds the density, which is thus compiled only once.
    changes, log_levels = changes.at[0].set(0), jnp.log(uniform[:, 3])
    follows = problem.free & (
        uniform[:, 4:6] < jnp.array([jnp.where(problem.n_dropped, 0.9, 0.1), 0.5])
    )

    def attempt(
        i: Array, carry: tuple[MixtureState, Counts, Array]
    ) -> tuple[MixtureState, Counts, Array]:
        state, counts, old = carry
        before, after = split_of(counts), split_of(counts) + changes[i]
        after = jnp.where(jnp.all((after >= 0) & (after <= sizes)), after, before)
        labels, counts = _move(uniform[i, 6:], state.labels, counts, after, problem)
        growth = _log_strength(after, sizes) - _log_strength(before, sizes)
        state = MixtureState(labels, state.log_alpha + follows[i] * jnp.stack([growth, -growth]))
        log_ways = -jnp.sum(gammaln(jnp.stack([after, sizes - after]).astype(float) + 1))
        new = log_density_given_theta(state, counts, theta, problem) + log_ways
        return _choose(log_levels[i] < new - old, (state, counts, new), carry)

    unknown = jnp.array(-jnp.inf, theta.dtype)
    return jax.lax.fori_loop(0, repeats + 1, attempt, (state, counts, unknown))[:2]


def _move(
    uniform: Float[Array, " samples"],
    labels: Int[Array, " samples"],
    counts: Counts,
    split: Int[Array, " 2"],
    problem: MixtureProblem,
) -> tuple[Int[Array, " samples"], Counts]:
    """Move samples, chosen at random, one at a time until the classes have the given split."""

    def move_one(moved: Array, carry: tuple[Array, Counts]) -> tuple[Array, Counts]:
        labels, counts = carry
        code = (split_of(counts)[0] == split[0]).astype(jnp.int32)
        source = (split_of(counts)[code] > split[code]).astype(labels.dtype)
        rank = jnp.floor(uniform[moved] * counts[source, code, -1])
        i = jnp.sum(jnp.cumsum((problem.y == code) & (labels == source)) <= rank)
        counts += problem.share(i, 1 - source) - problem.share(i, source)
        return labels.at[i].set(1 - source), counts

    return jax.lax.fori_loop(0, jnp.abs(split - split_of(counts)).sum(), move_one, (labels, counts))


def _log_strength(split: Int[Array, " 2"], sizes: Int[Array, " 2"]) -> Float[Array, ""]:
    """The log of the squared separation, kept away from zero by its own sampling noise.

    The screen fixes separation^2 / alpha far better than either, and the class's alpha falls as
    the separation grows. Updates of one at a time creep along that ridge; a shift follows it.
    """
    shares = split / jnp.maximum(sizes, 1).astype(float)
    return jnp.log((shares[1] - shares[0]) ** 2 + 4 / sizes.sum())


def _choose(accept: Array, proposed: T, current: T) -> T:
    return jax.tree.map(lambda new, old: jnp.where(accept, new, old), proposed, current)
