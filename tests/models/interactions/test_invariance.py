"""Every move must leave the joint law of parameters and data as it is."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hdbayes.compression import compress
from hdbayes.compression.splitting import LAWS
from hdbayes.kernels import Clock, check_invariance
from hdbayes.kernels.hmc import HMCTuning
from hdbayes.models.interactions import sampling, scale_moves, sum_moves
from hdbayes.models.interactions.exchange import exchange
from hdbayes.models.interactions.hyperprior import NOISE_DF, NOISE_VARIANCE, Hyperprior
from hdbayes.models.interactions.problem import PatternProblem, PatternState
from hdbayes.models.interactions.process import Process, Rows, process_step

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("x64")]

X = np.array([[0, 0], [0, 0], [0, 1], [1, 1], [1, 1], [2, 1], [1, 2]])
CLOCK = Clock(np.int32(0), np.int32(0))
HYPERPRIOR = Hyperprior(np.zeros(1), np.array([0.0, -0.5]), 1.1)


def on_sums(move):
    def update(key, state, problem):
        logits = problem.logits(state.sums)
        return state._replace(sums=move(key, state.sums, logits, state.scales, problem)[0])

    return update


MOVES = {
    "marginally": lambda key, s, p: scale_moves.move_marginally(key, s, p, p.tree, CLOCK),
    "whitened": lambda key, s, p: scale_moves.move_whitened(key, s, p, p.tree, CLOCK),
    "with sums": lambda key, s, p: scale_moves.move_with_sums(key, s, p.logits(s.sums), p, CLOCK),
    "leap": scale_moves.leap,
    "rescale": lambda key, s, p: scale_moves.rescale(key, s, p.logits(s.sums), p)[0],
    "noise": lambda key, s, p: s._replace(
        scales=scale_moves.draw_noise(key, s.scales, p.logits(s.sums), p.response)
    ),
    "slice_scales": lambda key, s, p: s._replace(
        scales=scale_moves.slice_scales(key, s.sums, s.scales, p)
    ),
    "draw": on_sums(sum_moves.draw_sums),
    "jump": on_sums(sum_moves.jump_sums),
    "slice_sums": on_sums(sum_moves.slice_sums),
    "exchange": lambda key, s, p: s._replace(
        sums=exchange(key, s.sums, p.widths(s.scales), p.law, p.rounds)
    ),
    "gibbs": lambda key, s, p: sampling.gibbs_step(key, s, p, CLOCK)[0],
    "slice": lambda key, s, p: sampling.slice_engine_step(key, s, p, CLOCK)[0],
    "process": lambda key, s, p: process_step(key, s, p, CLOCK)[0],
}


def build(kind, prior, n_classes):
    groups, y = compress(X, 2, "sequence" if kind == "sequence" else "table"), np.zeros(len(X), int)
    if kind != "process":
        return PatternProblem.of(groups, y, n_classes, LAWS[prior], HYPERPRIOR, rounded=False)
    process = Process.of(Rows(groups.alphabet, groups.codes, 2), y, n_classes, HYPERPRIOR)
    kept = len(X) + 1  # One case of padding is enough.
    response = jax.tree.map(lambda leaf: leaf[:kept], process.response)
    return replace(process, response=response, agreement=process.agreement[:kept, :kept])


def invariance(update, problem):
    """All the random numbers of the prior and the data come from two calls, to compile fast."""
    response, process = problem.response, isinstance(problem, Process)
    shape = (len(problem.agreement if process else problem.counts), response.n_outputs)
    real = np.ones(shape[0], bool) if process else problem.real[:, 0]
    typical = np.random.default_rng(0).uniform(0.1, 0.4, response.targets.shape)
    tuning = HMCTuning(np.log(0.7), np.full(2 + response.continuous, 2.0))

    def logits(sums):
        return sums if process else problem.logits(sums)

    def padded(sums):
        return jnp.zeros(shape).at[: real.sum()].set(sums)

    def draw_prior(key):
        scores = jax.random.normal(key, (3 + np.prod(shape),))
        scales, white = HYPERPRIOR.centre + 1.1 * scores[:2], scores[3:].reshape(shape)
        if response.continuous:  # With one degree of freedom, chi-squared is a squared normal.
            scales = jnp.append(scales, jnp.log(NOISE_DF * NOISE_VARIANCE / scores[2] ** 2) / 2)
        if process:
            return scales, jnp.linalg.cholesky(problem.covariance(scales)) @ white
        return scales, (problem.widths(scales) * problem.law.from_normal(white))[real]

    def draw_data(key, parameters):
        scales, f = parameters[0], logits(padded(parameters[1]))
        if response.continuous:
            y = f + jnp.exp(scales[-1]) * jax.random.normal(key, f.shape)
        elif response.n_outputs == 1:
            y = 1.0 * (jax.random.logistic(key, f.shape) < f)
        else:
            y = jax.nn.one_hot(jax.random.categorical(key, f), response.n_outputs)
        return replace(response, targets=y * response.weight[:, None])

    def move(key, parameters, data):
        state = PatternState(padded(parameters[1]), parameters[0], tuning, jnp.asarray(typical))
        state = update(key, state, replace(problem, response=data))
        return state.scales, state.sums[real]

    def statistics(parameters, data):
        scales, sums = parameters[0], padded(parameters[1])
        standard = sums if process else sums / problem.widths(scales)
        sizes = jnp.log(jnp.abs(standard[real])).sum()
        return data.log_likelihood(logits(sums), scales), sizes

    return check_invariance(
        jax.random.key(0), draw_prior, draw_data, move, statistics=statistics, num_replicates=2500
    )


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("move", "kind", "prior", "n_classes"),
    [
        slow("marginally", "sequence", "cauchy", 2),
        ("whitened", "sequence", "cauchy", 3),
        ("with sums", "table", "cauchy", 2),
        slow("draw", "table", "cauchy", 3),
        slow("jump", "table", "cauchy", 3),
        ("exchange", "table", "cauchy", 2),
        slow("rescale", "table", "cauchy", 2),
        slow("leap", "sequence", "cauchy", 2),
        slow("noise", "table", "cauchy", None),
        slow("slice_sums", "sequence", "cauchy", 3),
        slow("slice_scales", "sequence", "cauchy", 2),
        slow("draw", "sequence", "cauchy", 3),
        slow("jump", "sequence", "gaussian", 2),
        slow("exchange", "table", "gaussian", 2),
        slow("gibbs", "sequence", "cauchy", None),
        slow("gibbs", "sequence", "gaussian", 3),
        slow("gibbs", "table", "gaussian", 3),
        slow("gibbs", "table", "cauchy", None),
        slow("slice", "table", "gaussian", None),
        slow("process", "process", "gaussian", 2),
        slow("process", "process", "gaussian", 3),
        slow("process", "process", "gaussian", None),
    ],
)
def test_move_is_invariant(move, kind, prior, n_classes):
    result = invariance(MOVES[move], build(kind, prior, n_classes))
    assert result.passed, result
    assert result.moved > 0.8


@pytest.mark.slow
def test_a_forgotten_jacobian_is_caught(monkeypatch):
    warp = scale_moves.warp
    monkeypatch.setattr(scale_moves, "warp", lambda *a: lambda ratio: (warp(*a)(ratio)[0], 0.0))
    assert not invariance(MOVES["with sums"], build("table", "cauchy", 2)).passed
