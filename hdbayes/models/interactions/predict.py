"""The predictive law of new rows' logits, as an even mixture of Gaussians.

A row adds up the sums of the groups that it matches wholly, a split of those that it matches in
part, and one prior draw for all its unseen patterns (Li and Neal 2008, section 3.5). Every row
gets the same random numbers, so a prediction depends on no other row.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy import special

from hdbayes.compression import Compression
from hdbayes.compression.matching import Match
from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.process import Rows, condition
from hdbayes.models.interactions.sampling import PatternDraws
from hdbayes.models.predictive import Predictive

_COMPONENTS = 512  # Few stored draws are each used several times, with fresh splits.
_VALUES_AT_ONCE = 2**18
_ROWS_AT_ONCE = 1024


class LogitLaw(NamedTuple):
    """Gaussians with the axes (rows, components, outputs)."""

    mean: NDArray
    variance: NDArray


def class_probabilities(
    training: Compression | Rows, posterior: PatternDraws, codes: NDArray
) -> NDArray:
    """Average the softmax over the mixture.

    A few hundred draws cannot show that a class is far less likely than one in their number, yet
    under Cauchy priors all of them may round it to zero. So one more draw favours no class.
    """
    blocks = []
    for mean, variance in logit_mixtures(training, posterior, codes):
        logits = mean + np.sqrt(variance) * special.ndtri(_strata(0, *mean.shape[1:]))
        if logits.shape[2] == 1:
            logits = np.concatenate([np.zeros_like(logits), logits], axis=2)
        _, n_components, n_classes = logits.shape
        total = special.softmax(logits, axis=2).sum(axis=1)
        blocks.append((total + 1 / n_classes) / (n_components + 1))
    return np.concatenate(blocks)


def response_mixtures(
    training: Compression | Rows, posterior: PatternDraws, codes: NDArray
) -> Iterator[Predictive]:
    """The predictive law of a standardised response, for consecutive blocks of rows."""
    assert posterior.log_noise is not None
    noise = np.exp(2 * posterior.log_noise.ravel()[posterior.stored])[_draws(posterior), None]
    for mean, variance in logit_mixtures(training, posterior, codes):
        yield Predictive.of_draws(mean[..., 0].T, (variance + noise)[..., 0].T)


def logit_mixtures(
    training: Compression | Rows, posterior: PatternDraws, codes: NDArray
) -> Iterator[LogitLaw]:
    """The predictive law of the logits, for consecutive blocks of rows."""
    if isinstance(training, Rows):
        for start in range(0, len(codes), _ROWS_AT_ONCE):
            yield _from_process(training, posterior, codes[start : start + _ROWS_AT_ONCE])
        return
    size = max(1, _VALUES_AT_ONCE // (len(_draws(posterior)) * posterior.values.shape[2]))
    counts = training.counts
    for match in training.matches(codes):
        rest = np.maximum(counts[match.groups] - match.matched, 0)
        for start in range(0, len(match.unseen), size):
            splits = slice(*np.searchsorted(match.rows, [start, start + size]))
            block = Match(
                match.whole[start : start + size],
                match.rows[splits] - start,
                match.groups[splits],
                match.matched[splits],
                match.unseen[start : start + size],
            )
            yield _from_groups(block, rest[splits], posterior, size)


@in_float64
def _from_groups(match: Match, rest: NDArray, posterior: PatternDraws, size: int) -> LogitLaw:
    law, draws, sums = LAWS[posterior.prior], _draws(posterior), posterior.values
    powers = posterior.powers(law)[draws].T
    whole = match.whole.astype(np.float32) @ sums.reshape(len(sums), -1)
    mean = whole.reshape(-1, *sums.shape[1:])[:, draws].astype(np.float64)
    variance = np.broadcast_to((match.unseen @ powers)[..., None], mean.shape).copy()
    if law.index == 1:
        variance = variance**2 / special.ndtri(0.5 + _strata(1, *mean.shape[1:]) / 2) ** 2
    # A row's first split, its second and so on each have their own random numbers.
    turn = np.arange(len(match.rows)) - np.searchsorted(match.rows, match.rows)
    for number in range(turn.max(initial=-1) + 1):
        now = np.flatnonzero(turn == number)
        parts = sums[match.groups[now]][:, draws], match.matched[now] @ powers, rest[now] @ powers
        length = min(size, bucket(len(now), smallest=max(1, size // 8), steps_per_doubling=1))
        moments = _split(law, number, *(pad(part, length, value=1) for part in parts))
        mean[match.rows[now]] += np.asarray(moments[0])[: len(now)]
        variance[match.rows[now]] += np.asarray(moments[1])[: len(now)]
    return LogitLaw(mean, variance)


@partial(jax.jit, static_argnums=0)
def _split(law: Law, number: Array, sums: Array, kept: Array, rest: Array) -> tuple[Array, Array]:
    key: PRNGKeyArray = jax.random.fold_in(jax.random.key(0), number)
    return law.split(key, sums.shape[1:], sums.astype(float), kept[..., None], rest[..., None])


@in_float64
def _from_process(rows: Rows, posterior: PatternDraws, codes: NDArray) -> LogitLaw:
    own = jnp.asarray(rows.agreement(rows.codes, rows.length))
    agreement = rows.agreement(codes, bucket(len(codes), smallest=64))
    by_agreement = posterior.powers(LAWS["gaussian"]) @ rows.shared.T
    logits = pad(posterior.values, rows.length).astype(np.float64)
    moments = [
        condition(each, own, logits[:, draw], each[agreement], each[-2])
        for draw, each in enumerate(by_agreement)
    ]
    mean, variance = (
        np.stack(part, axis=1)[: len(codes), _draws(posterior)]
        for part in zip(*moments, strict=True)
    )
    return LogitLaw(mean, np.broadcast_to(variance[..., None], mean.shape))


def _draws(posterior: PatternDraws) -> NDArray:
    """The stored draw behind each component."""
    n_stored = len(posterior.stored)
    return np.tile(np.arange(n_stored), max(1, round(_COMPONENTS / n_stored)))


def _strata(stream: int, n_components: int, n_outputs: int) -> NDArray:
    """Uniform numbers that cover their range evenly, in a fixed shuffled order for each output."""
    shuffle = np.random.RandomState(stream)  # Its stream is frozen across NumPy's releases.
    ranks = np.stack([shuffle.permutation(n_components) for _ in range(n_outputs)], axis=1)
    return (ranks + 0.5) / n_components
