"""The mixture's sampler (after Li 2007, section 2.4.2), with the factor in every update.

A step may jump to another mode, and draws every theta. Then it takes turns: the alphas, shifts of
many labels, and each label alone. Jumps and shifts are Metropolis moves, which go where Gibbs
updates of one label cannot.

Theta is drawn on the nodes of its quadrature rule. The rule is exact, so the labels and the alphas
have the posterior that a continuous theta gives.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import logistic
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_index
from hdbayes.kernels.slice import SliceState, slice_step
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
from hdbayes.models.binary.program import log_prior

#: The first log alphas. From above, the features' alpha settles within a few steps.
START = (6.0, 1.5)

# The alphas settle for this many steps before a label moves. Under an alpha that is far too
# small, many features would herd all samples into one component.
_SETTLING_STEPS = 10
_STEPS_PER_JUMP = 4
T = TypeVar("T")


class Anchors(NamedTuple):
    """Places where chains have been, each as independent labels and logistic log alphas."""

    membership: Float[Array, "anchors samples"]  # the probability of label 1
    centre: Float[Array, "anchors 2"]
    scale: Float[Array, "anchors 2"]


def step(
    key: PRNGKeyArray, state: MixtureState, data: tuple[MixtureProblem, Anchors], clock: Clock
) -> tuple[MixtureState, MixtureState]:
    """One transition, in the form that `run_chains` takes."""
    problem, anchors = data
    jump_key, theta_key, round_key = jax.random.split(key, 3)
    settled = clock.iteration >= jnp.minimum(_SETTLING_STEPS, clock.num_warmup // 4)
    jumping = settled & (clock.iteration % _STEPS_PER_JUMP == 0)
    state, counts, log_weights = jump(jump_key, state, problem, anchors, jumping)
    nodes = draw_index(theta_key, log_weights)
    theta = jnp.asarray(problem.rule.nodes)[nodes]
    rounds, shifts, sweeps = _effort(problem.bits.shape[1])

    def one_round(
        carry: tuple[MixtureState, Counts], keys: PRNGKeyArray
    ) -> tuple[tuple[MixtureState, Counts], None]:
        state, counts = carry
        state = update_alphas(keys[0], state, counts, nodes, problem)

        def relabel() -> tuple[MixtureState, Counts]:
            shifted = shift(keys[1], state, counts, theta, problem, shifts)
            return update_labels(keys[2], *shifted, theta, problem, sweeps)

        return jax.lax.cond(settled, relabel, lambda: (state, counts)), None

    (state, _), _ = jax.lax.scan(
        one_round, (state, counts), jax.random.split(round_key, (rounds, 3))
    )
    return state, state


def _effort(width: int) -> tuple[int, int, int]:
    """How many rounds a step takes, and shifts and sweeps a round: fewer with many features."""
    return (2, 5, 4) if width <= 256 else (2, 1, 1) if width <= 2048 else (1, 1, 1)


def update_alphas(
    key: PRNGKeyArray,
    state: MixtureState,
    counts: Counts,
    nodes: Int[Array, " columns"],
    problem: MixtureProblem,
) -> MixtureState:
    """Slice-sample both log alphas, given the labels and theta."""
    features = _alpha_likelihood(counts[..., :-1], nodes[:-1], problem)
    classes = _alpha_likelihood(counts[..., -1:], nodes[-1:], problem)
    log_drop = problem.log_drop.given_split(split_of(counts))

    def log_density(log_alpha: Array) -> Array:
        log_factor = problem.n_dropped * log_drop(jnp.exp(log_alpha[0]))
        likelihood = jnp.stack([features(log_alpha[0]) + log_factor, classes(log_alpha[1])])
        return log_prior(log_alpha) + likelihood

    start = SliceState(state.log_alpha, log_density(state.log_alpha))
    moved, _ = slice_step(key, start, log_density, width=2.0)
    return MixtureState(state.labels, jnp.where(problem.free, moved.position, state.log_alpha))


def _alpha_likelihood(
    counts: Counts, nodes: Int[Array, " columns"], problem: MixtureProblem
) -> Callable[[Array], Array]:
    """The log likelihood of log alpha, at a cost that does not grow with the columns.

    Every rising product is made of terms ``base + i / alpha``, where the base is 1 - theta, theta
    or 1. So find once the power to which each such term is raised.
    """
    theta, length = jnp.asarray(problem.rule.nodes), len(problem.bits)
    bases = jnp.append(theta, 1.0)
    which = jnp.stack([len(theta) - 1 - nodes, nodes, jnp.full_like(nodes, len(theta))])
    if which.size < len(bases):  # The class alone uses only three.
        bases, which = bases[which.ravel()], jnp.arange(which.size).reshape(which.shape)
    lengths = jnp.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)
    ending = jnp.zeros((length + 1, len(bases)), theta.dtype)
    ending = ending.at[lengths, which].add(jnp.array([[1], [1], [-1]], theta.dtype))
    powers = jax.lax.cumsum(ending[1:], reverse=True)
    ratios = (jnp.arange(length, dtype=theta.dtype)[:, None] / bases).astype(jnp.float32)

    def log_likelihood(log_alpha: Array) -> Array:
        # Each term is divided by its base, a constant. float32 is then ample, and much faster.
        return jnp.sum(powers * jnp.log1p(ratios * jnp.exp(-log_alpha).astype(jnp.float32)))

    return log_likelihood


def update_labels(
    key: PRNGKeyArray,
    state: MixtureState,
    counts: Counts,
    theta: Float[Array, " columns"],
    problem: MixtureProblem,
    sweeps: int,
) -> tuple[MixtureState, Counts]:
    """Draw each label in turn, with phi and psi integrated out (equation 2.74, with the factor)."""
    prior = problem.alphas(state) * jnp.stack([1 - theta, theta])
    layer = problem.log_drop.given_alpha(state.log_alpha[0])
    n_samples = problem.real.sum()

    def log_factor(*split: Array) -> Array:
        return -problem.n_dropped * jnp.exp(problem.log_drop.read(layer, *split))

    # This loop is the largest cost. Scalars, where there is a choice, let XLA fuse it.
    def sweep(carry: tuple[Array, Counts], thresholds: Array) -> tuple[tuple[Array, Counts], None]:
        def update(i: Array, labels_and_counts: tuple[Array, Counts]) -> tuple[Array, Counts]:
            labels, counts = labels_and_counts
            others = counts - problem.share(i, carry[0][i])
            a, b, code = others[1, 0, -1], others[1, 1, -1], problem.y[i]
            log_odds = (
                _log_likelihood_ratio(problem.bits[i], others + prior)
                + jnp.log((a + b + 1) / (n_samples - a - b))
                + (log_factor(a + 1 - code, b + code) - log_factor(a, b))
            )
            label = (log_odds > thresholds[i]).astype(labels.dtype)
            labels = jax.lax.dynamic_update_index_in_dim(labels, label, i, 0)
            return labels, others + problem.share(i, label)

        return jax.lax.fori_loop(0, n_samples, update, carry), None

    thresholds = jax.random.logistic(key, (sweeps, len(state.labels)), theta.dtype)
    (labels, counts), _ = jax.lax.scan(sweep, (state.labels, counts), thresholds)
    return MixtureState(labels, state.log_alpha), counts


def _log_likelihood_ratio(
    bits: Int[Array, " columns"], urns: Float[Array, "components 2 columns"]
) -> Float[Array, ""]:
    """How much likelier a sample is in component 1, from the weights of 0 and 1 in each."""
    first, second = (jnp.where(bits == 1, urn[1], urn[0]) for urn in urns)
    ratio = second * (urns[0, 0] + urns[0, 1]) / (first * (urns[1, 0] + urns[1, 1]))
    # float32 is ample for the logarithm of a ratio, and several times as fast.
    return jnp.sum(jnp.log(jnp.where(bits < 0, 1.0, ratio).astype(jnp.float32)))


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
