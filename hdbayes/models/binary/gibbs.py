"""The mixture's sampler (after Li 2007, section 2.4.2), with the factor in every update.

A step may jump to another mode, and draws every theta. Then it takes turns: the alphas, shifts of
many labels, and each label alone. Theta is drawn on the nodes of its quadrature rule. The rule is
exact, so the labels and the alphas have the posterior that a continuous theta gives.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from hdbayes.kernels.clock import Clock
from hdbayes.kernels.conjugate import draw_index
from hdbayes.kernels.slice import SliceState, slice_step
from hdbayes.models.binary.collapsed import (
    Counts,
    MixtureProblem,
    MixtureState,
    split_of,
)
from hdbayes.models.binary.moves import Anchors, jump, shift
from hdbayes.models.binary.program import log_prior

#: The first log alphas. From above, the features' alpha settles within a few steps.
START = (6.0, 1.5)

# The alphas settle for this many steps before a label moves. Under an alpha that is far too
# small, many features would herd all samples into one component.
_SETTLING_STEPS = 10
_STEPS_PER_JUMP = 4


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
    first, second = (jnp.where(bits == 1, urn[1], urn[0]) / (urn[0] + urn[1]) for urn in urns)
    # float32 is ample for the logarithm of a ratio, and several times as fast.
    return jnp.sum(jnp.log(jnp.where(bits < 0, 1.0, second / first).astype(jnp.float32)))
