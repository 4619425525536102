"""Two classic predictors of sequences, tuned on the last fifth of the training windows."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from hdbayes.experiments import TrainAndTest


class Level(NamedTuple):
    """The contexts of one length: their shorter contexts, their counts, and each test case's."""

    parent: np.ndarray
    counts: np.ndarray
    test: np.ndarray


def context_tree_weighting(split: TrainAndTest) -> float:
    """The test log loss, with even odds of a cut and a Dirichlet prior at each node."""
    return _tuned(_weigh, split, [(0.03,), (0.1,), (0.5,), (1.0,)])


def kneser_ney(split: TrainAndTest) -> float:
    """The test log loss of interpolated Kneser-Ney smoothing."""
    settings = product((1, 2, 3, 4, 5, 6, 8, 12), (0.5, 0.75, 0.9, 1.0))
    return _tuned(_interpolate, split, list(settings))


def _tuned(predict: Callable[..., np.ndarray], split: TrainAndTest, settings: list[Any]) -> float:
    def losses(split: TrainAndTest, settings: list[Any]) -> list[float]:
        levels, truth = _levels(split)
        own = (predict(levels, *each)[np.arange(len(truth)), truth] for each in settings)
        return [float(-np.log(each).mean()) for each in own]

    inner = TrainAndTest.first(4 * len(split.y) // 5, split.X, split.y)
    return losses(split, [settings[np.argmin(losses(inner, settings))]])[0]


def _levels(split: TrainAndTest) -> tuple[list[Level], np.ndarray]:
    rows = np.c_[np.r_[split.X, split.X_test], np.r_[split.y, split.y_test]]
    symbols, codes = np.unique(rows, return_inverse=True)
    y, *history = codes.reshape(rows.shape).T[::-1]
    levels, context, n = [], np.zeros(len(y), int), len(split.y)
    for symbol in [0, *history]:
        keys, context = np.unique(context * len(symbols) + symbol, return_inverse=True)
        counts = np.zeros((len(keys), len(symbols)))
        np.add.at(counts, (context[:n], y[:n]), 1)
        levels.append(Level(keys // len(symbols), counts, context[n:]))
    return levels, y[n:]


def _weigh(levels: list[Level], alpha: float) -> np.ndarray:
    cut, predicted = None, 0.0
    for parent, counts, test in reversed(levels):
        counts = counts + alpha
        total, prior = counts.sum(axis=1), alpha * counts.shape[1]
        own = (gammaln(counts) - gammaln(alpha)).sum(axis=1) + gammaln(prior) - gammaln(total)
        both = own if cut is None else np.logaddexp(own, cut)
        share = np.exp(own - both)[test, None]
        predicted = share * counts[test] / total[test, None] + (1 - share) * predicted
        cut = np.bincount(parent, own if cut is None else both - np.log(2))
    return predicted


def _interpolate(levels: list[Level], order: int, discount: float) -> np.ndarray:
    predicted = np.full(levels[0].counts.shape[1], 1 / levels[0].counts.shape[1])
    for length, (_, counts, test) in enumerate(levels[: order + 1]):
        if length < order:  # A shorter context counts the longer ones in which a symbol occurs.
            longer, counts = levels[length + 1], np.zeros_like(counts)
            np.add.at(counts, longer.parent, 1.0 * (longer.counts > 0))
        seen, total = counts[test], counts[test].sum(axis=1, keepdims=True)
        kept = np.maximum(seen - discount, 0)
        rest = total - kept.sum(axis=1, keepdims=True)
        predicted = np.where(total > 0, (kept + rest * predicted) / np.maximum(total, 1), predicted)
    return predicted
