"""The two samplers of the compressed model, each a short composition of moves."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from hdbayes.kernels.clock import Clock
from hdbayes.models.interactions import scale_moves, sum_moves
from hdbayes.models.interactions.exchange import exchange
from hdbayes.models.interactions.problem import PatternProblem, PatternState


def gibbs_step(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, clock: Clock
) -> tuple[PatternState, Array]:
    """One sweep of the default sampler. Return the state and its log likelihood."""
    draw_key, scale_key, last_key, mix_key = jax.random.split(key, 4)
    response, tree = problem.response, problem.tree
    if tree is not None and response.n_outputs == 1:
        state = scale_moves.move_marginally(scale_key, state, problem, tree, clock)
    else:
        logits = problem.logits(state.sums)
        sums, logits = sum_moves.draw_sums(draw_key, state.sums, logits, state.scales, problem)
        state = state._replace(sums=sums)
        if tree is None:
            state = scale_moves.move_with_sums(scale_key, state, logits, problem, clock)
        else:
            state = scale_moves.move_whitened(scale_key, state, problem, tree, clock)
    if problem.hyperprior.spread is None and not response.continuous:
        state = scale_moves.leap(jax.random.fold_in(key, 4), state, problem)
    logits = problem.logits(state.sums)
    if tree is None and response.continuous:
        state = state._replace(
            scales=scale_moves.draw_noise(last_key, state.scales, logits, response)
        )
    elif tree is None:
        state, logits = scale_moves.rescale(last_key, state, logits, problem)
    sums, logits = _mix_sums(mix_key, state.sums, logits, state.scales, problem)
    return state._replace(sums=sums), response.log_likelihood(logits, state.scales)


def update_sums(key: PRNGKeyArray, sums: Array, scales: Array, problem: PatternProblem) -> Array:
    """The part of `gibbs_step` that leaves the scales alone."""
    draw_key, mix_key = jax.random.split(key)
    sums, logits = sum_moves.draw_sums(draw_key, sums, problem.logits(sums), scales, problem)
    return _mix_sums(mix_key, sums, logits, scales, problem)[0]


def slice_engine_step(
    key: PRNGKeyArray, state: PatternState, problem: PatternProblem, clock: Clock
) -> tuple[PatternState, Array]:
    """One sweep of the papers' sampler. Return the state and its log likelihood."""
    sum_key, scale_key, noise_key = jax.random.split(key, 3)
    logits = problem.logits(state.sums)
    sums, logits = sum_moves.slice_sums(sum_key, state.sums, logits, state.scales, problem)
    scales = scale_moves.slice_scales(scale_key, sums, state.scales, problem)
    if problem.response.continuous:
        scales = scale_moves.draw_noise(noise_key, scales, logits, problem.response)
    return state._replace(sums=sums, scales=scales), problem.response.log_likelihood(logits, scales)


def _mix_sums(
    key: PRNGKeyArray, sums: Array, logits: Array, scales: Array, problem: PatternProblem
) -> tuple[Array, Array]:
    """The moves that reach where Gaussian conditionals seldom go."""
    jump_key, exchange_key = jax.random.split(key)
    if not problem.response.continuous:
        sums, logits = sum_moves.jump_sums(jump_key, sums, logits, scales, problem)
    if problem.tree is None or problem.law.index == 1:  # A Gaussian tree is drawn exactly.
        sums = exchange(exchange_key, sums, problem.widths(scales), problem.law, problem.rounds)
    return jnp.where(problem.real, sums, 0), logits
