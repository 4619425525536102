"""Run the mixture's chains: where they start, how they learn from each other, what they leave."""

import jax
import numpy as np
from scipy import special

from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64, to_numpy
from hdbayes.core.types import NDArray
from hdbayes.kernels.chain import Brief, Schedule, run_chains
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.binary.collapsed import (
    MISSING,
    MixtureProblem,
    MixtureState,
    tally,
    theta_log_weights,
)
from hdbayes.models.binary.gibbs import START, Anchors, step, vague_anchors
from hdbayes.models.binary.mixture_factor import MixtureDrop, no_drop
from hdbayes.models.binary.predictive import MixtureDraws, mean_rates, spread_evenly
from hdbayes.models.binary.program import ALPHAS
from hdbayes.selection.beta_binomial import theta_rule

# Prediction averages over at most this many draws, evenly spread over the chains.
_PREDICTIVE_DRAWS = 256
_MIN_SCOUTING_STEPS = 8
_FEATURES_AT_ONCE = 4096
_BRIEF_CELLS = 2**16  # Up to here, compiling quickly saves more than it costs a default run.


@in_float64
def sample_mixture(
    x: NDArray,
    y: NDArray,
    log_drop: MixtureDrop | None,
    n_dropped: float,
    sampling: Sampling,
    whole: dict[str, NDArray] | None = None,
) -> tuple[dict[str, NDArray], MixtureDraws]:
    """Sample the mixture of `x`, which holds 0, 1 or `MISSING`, and the classes `y`.

    The chains scout from different starts for half of the warm-up. From then on each may jump to
    where any of them has been, so that none stays in a poor mode. Return the draws and a predictor.

    An inner fold starts from the alphas of the `whole` fit's draws, and uses its compiled code.
    """
    _, schedule, num_chains, seed, *_ = sampling
    log_alpha = np.log([np.median(whole[name]) for name in ALPHAS]) if whole else np.array(START)
    room = whole["component"].shape[-1] if whole else None
    key, problem = jax.random.key(seed), padded_problem(x, y, log_drop, n_dropped, room)
    starts = _starting_labels(np.random.default_rng(seed), x, y, num_chains)
    starts = pad(starts.astype(np.int8), num_chains, len(problem.y))
    states, anchors = (
        [MixtureState(*jax.device_put([labels, log_alpha])) for labels in starts],
        vague_anchors(starts),
    )

    move = Brief(step) if problem.bits.size <= _BRIEF_CELLS else step

    def run(schedule: Schedule, start: int) -> tuple[MixtureState, list[MixtureState]]:
        data = problem, anchors
        return run_chains(move, key, states, data, schedule, start=start, **sampling.running)[:2]

    scouting = schedule.num_warmup // 2 if schedule.num_warmup >= 2 * _MIN_SCOUTING_STEPS else 0
    if scouting:
        scouted, states = run(Schedule(scouting // 2, scouting - scouting // 2), 0)
        anchors = _anchors(scouted, len(y))
    draws, _ = run(schedule, scouting)
    return _describe(draws, y), _predictor(draws, to_numpy(problem), x.shape[1])


def padded_problem(
    x: NDArray, y: NDArray, log_drop: MixtureDrop | None, n_dropped: float, room: int | None = None
) -> MixtureProblem:
    """The sampler's data, in one of a few shapes; with `room`, in that of so many samples."""
    room = room or len(y)
    n_rows = bucket(room, smallest=64, steps_per_doubling=2)
    width = bucket(x.shape[1] + 1, smallest=64, steps_per_doubling=1 if x.shape[1] < 1024 else 4)
    bits = pad(x.astype(np.int8), n_rows, width, value=MISSING)
    bits[: len(y), -1] = y
    table, places = no_drop() if log_drop is None else log_drop
    padded = MixtureDrop(table, pad(places, 2, n_rows + 1))
    power = np.float64(0 if log_drop is None else n_dropped)
    return MixtureProblem(
        *jax.device_put([bits, padded, power, theta_rule(room), np.ones(2, bool)])
    )


def _starting_labels(rng: np.random.Generator, x: NDArray, y: NDArray, num_chains: int) -> NDArray:
    """Start chains in turn from the classes, the features' main split, blurred classes, chance."""
    noise = rng.random((num_chains, len(y)))
    division = _leading_direction(rng, x) > 0
    return np.array(
        [[y == 1, division, (y == 1) ^ (u < 0.25), u < 0.5][i % 4] for i, u in enumerate(noise)]
    )


def _leading_direction(rng: np.random.Generator, x: NDArray) -> NDArray:
    """The samples' scores on the first principal component of the standardised features."""
    gram = np.zeros((len(x), len(x)), np.float32)
    for start in range(0, x.shape[1], _FEATURES_AT_ONCE):
        block = x[:, start : start + _FEATURES_AT_ONCE]
        rate = ((block == 1).sum(axis=0) + 0.5) / ((block != MISSING).sum(axis=0) + 1)
        scaled = np.where(block == MISSING, 0, block - rate) / np.sqrt(rate * (1 - rate))
        gram += scaled @ scaled.T
    direction = rng.standard_normal(len(x), np.float32)
    for _ in range(100):
        direction = gram @ direction
        direction /= np.linalg.norm(direction) + 1e-30
    return direction


def _aligned(labels: NDArray, pivot: NDArray) -> NDArray:
    """Swap the components in some (draws, samples) labels, so that all agree as best they can."""
    signs = 2.0 * labels - 1
    for _ in range(10):
        swapped = signs @ pivot < 0
        pivot = np.where(swapped, -1, 1) @ signs
    return labels ^ swapped[:, None]


def _anchors(scouted: MixtureState, n_samples: int) -> Anchors:
    """One anchor for each chain, a little wider than its draws."""
    labels, log_alpha = np.asarray(scouted.labels), np.asarray(scouted.log_alpha)
    real = labels[..., :n_samples]
    ones = np.array([_aligned(chain, chain[-1] - 0.5).sum(axis=0) for chain in real])
    membership = pad((ones + 0.25) / (labels.shape[1] + 0.5), *labels.shape[::2], value=0.5)
    centre, scale = log_alpha.mean(axis=1), 0.7 * log_alpha.std(axis=1) + 0.01
    return Anchors(*jax.device_put([membership, centre, scale]))


def _describe(draws: MixtureState, y: NDArray) -> dict[str, NDArray]:
    """Name the draws. Component 1 is the one that is richer in the second class, on average."""
    labels = np.asarray(draws.labels)[..., : len(y)]
    contrast = np.where(y == 1, 1 / max(y.sum(), 1), -1 / max(len(y) - y.sum(), 1))
    flat = labels.reshape(-1, len(y))
    flat = _aligned(flat, flat[-1] - 0.5)
    labels = (flat ^ (flat.mean(axis=0) @ contrast < 0)).reshape(labels.shape)
    share, alphas = labels.mean(axis=-1), np.exp(draws.log_alpha)
    return {
        "alpha": alphas[..., 0],
        "class_alpha": alphas[..., 1],
        "separation": np.abs(labels @ contrast).round(12),
        "smaller_share": np.minimum(share, 1 - share).round(12),
        "component": labels,
    }


def _predictor(draws: MixtureState, problem: MixtureProblem, n_features: int) -> MixtureDraws:
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, leaf.shape[-1]), draws)
    chosen = spread_evenly(len(flat.labels), _PREDICTIVE_DRAWS)
    each = [_theta_means(MixtureState(flat.labels[i], flat.log_alpha[i]), problem) for i in chosen]
    counts, theta = (np.stack(leaves) for leaves in zip(*each, strict=True))
    alpha, class_alpha = np.exp(flat.log_alpha[chosen].T)
    counts = counts.swapaxes(0, 1)
    sizes = counts[..., -1].sum(axis=2)
    return MixtureDraws(
        shares=(sizes + 1) / (sizes.sum(axis=0) + 2),
        rates=mean_rates(alpha, theta[:, :n_features], counts[..., :n_features]),
        class_rates=mean_rates(class_alpha, theta[:, -1:], counts[..., -1:])[..., 0],
    )


def _theta_means(state: MixtureState, problem: MixtureProblem) -> tuple[NDArray, NDArray]:
    """A draw's counts, and the mean of each theta given them."""
    counts = tally(state.labels, problem)
    weights = special.softmax(theta_log_weights(state, counts, problem), axis=1)
    return np.asarray(counts), weights @ problem.rule.nodes
