"""Fit a pattern model by expectation propagation, and predict from the result."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hdbayes.compression import Compression
from hdbayes.compression.groups import compress_codes
from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.archive import record
from hdbayes.core.errors import ConvergenceWarning, InputError, counted, listing, warn
from hdbayes.core.precision import to_numpy
from hdbayes.core.types import NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.interactions.ep.layout import (
    MAX_CELLS,
    can_approximate,
    lay_out_table,
    lay_out_trees,
)
from hdbayes.models.interactions.ep.matching import (
    PROBIT_SLOPES,
    PROBIT_WEIGHTS,
    STRETCH_WEIGHTS,
    STRETCHES,
)
from hdbayes.models.interactions.ep.moments import Moments, TreeMoments
from hdbayes.models.interactions.ep.search import find_mode
from hdbayes.models.interactions.ep.sweep import SweepBlock
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.response import Response
from hdbayes.models.predictive import Predictive

_BALANCE = 0.01  # The worth of an even split, which keeps the tree shallow where classes are alike.

_TABLE_ROWS_AT_ONCE, _TREE_ROWS_AT_ONCE = 512, 2**14


@record("interactions.approximation")
class PatternMoments(NamedTuple):
    """A Gaussian posterior of the sums at the most probable scales, and one of the scales.

    Attributes
    ----------
    prior : str
    intercept : float
        The fixed log sigma of order 0.
    scales, covariance : ndarray
        Log sigma from order 1 up, and then a regression's log noise.
    sides : ndarray, (outputs, classes), or None
        From `split_classes`. A regression has one output and no sides.
    subsets : list
        The training cases of each split but the first, which has them all.
    moments : list
        The posterior of each output.
    n_sweeps : int
    shape, seed
        The (chain, draw) axes and the seed of any draws that are asked for.
    sharpening : float
        The factor on the predicted log odds of each split.
    """

    prior: str
    intercept: float
    scales: NDArray
    covariance: NDArray
    sides: NDArray | None
    subsets: list[Compression | Rows]
    moments: list[Moments]
    n_sweeps: int
    shape: tuple[int, int]
    seed: int
    sharpening: float = 1.0

    @property
    def log_sigma(self) -> NDArray:
        """From order 1 up."""
        return self.scales[:-1] if self.sides is None else self.scales

    @property
    def powers(self) -> NDArray:
        """sigma ** index, from order 0 up."""
        return np.exp(LAWS[self.prior].index * np.r_[self.intercept, self.log_sigma])

    def outputs(self, training: Compression | Rows) -> list[tuple[Any, Moments]]:
        """Each output's training cases and posterior."""
        return list(zip([training, *self.subsets], self.moments, strict=True))

    def draw_scales(self) -> NDArray:
        """Draws with the axes (chain, draw, scale), whose mean is the mode."""
        noise = np.random.default_rng([self.seed, 0]).standard_normal(
            (*self.shape, len(self.scales))
        )
        noise -= noise.mean(axis=(0, 1))
        return self.scales + noise @ np.linalg.cholesky(self.covariance).T

    def probabilities(self, training: Compression | Rows, codes: NDArray) -> NDArray:
        """Multiply the probabilities of the choices that lead to each class."""
        assert self.sides is not None
        probabilities = np.ones((len(codes), self.sides.shape[1]))
        for side, output in zip(self.sides, self.outputs(training), strict=True):
            chances = np.hstack([_chances(law) for law in self._logits(*output, codes)])
            chances **= self.sharpening
            chances /= chances.sum(axis=0)
            probabilities[:, side < 0] *= chances[0, :, None]
            probabilities[:, side > 0] *= chances[1, :, None]
        return probabilities

    def responses(self, training: Compression | Rows, codes: NDArray) -> Iterator[Predictive]:
        """The predictive law of a standardised response, for consecutive blocks of rows."""
        for law in self._logits(training, self.moments[0], codes):
            yield law._replace(scale=np.hypot(law.scale, np.exp(self.scales[-1])))

    def _logits(self, training: Any, moments: Moments, codes: NDArray) -> Iterator[Predictive]:
        size = _TREE_ROWS_AT_ONCE if isinstance(moments, TreeMoments) else _TABLE_ROWS_AT_ONCE
        law = LAWS[self.prior]
        for start in range(0, len(codes), size):
            block = codes[start : start + size]
            mean, variance, unseen = moments.rows(training, block, self.powers, law)
            if law.index == 2:
                yield Predictive.of_draws(mean[None], variance + unseen)
            else:
                scale = np.sqrt(variance + STRETCHES[:, None] * unseen**2)
                yield Predictive(STRETCH_WEIGHTS, np.broadcast_to(mean, scale.shape), scale)


def approximate_posterior(
    training: Compression | Rows,
    y: NDArray,
    n_classes: int | None,
    law: Law,
    hyperprior: Hyperprior,
    sampling: Sampling,
) -> tuple[PatternMoments, bool]:
    """Fit a model, and say whether it converged. All the splits of the classes share the sigmas."""
    if not can_approximate(training, law):
        raise InputError(
            f"engine='ep' takes a table of up to {MAX_CASES:,} cases, or more if they have few "
            f"groups of patterns. With Cauchy priors or more cases, the cases times the groups "
            f"must be below {MAX_CELLS:,}. This one has {counted(len(y), 'case')} and "
            f"{counted(getattr(training, 'n_groups', 0), 'group')}. Lower the order, or use "
            + ("prior='gaussian'." if len(y) <= MAX_CASES else "engine='gibbs'.")
        )
    sequence = isinstance(training, Compression) and training.kind == "sequence"
    context = training.codes[:, -1:] if sequence else training.codes
    sides = None if n_classes is None else split_classes(y, n_classes, context)
    trainings: list[Any] = [training]
    targets: Sequence[NDArray] = [y]
    if sides is not None:
        trainings += [_subset(training, side[y] != 0) for side in sides[1:]]
        targets = [side[y][side[y] != 0] > 0 for side in sides]
    if sequence:
        layouts, targets = [lay_out_trees(trainings)], [np.concatenate(targets)]
    else:
        layouts = [lay_out_table(each, law, continuous=sides is None) for each in trainings]
    blocks = [
        SweepBlock(design, counts, Response.of(target, n_classes and 2, length), hyperprior, law)
        for (design, counts, length, _), target in zip(layouts, targets, strict=True)
    ]
    mode = find_mode(blocks)
    if not mode.converged:
        other = "prior='gaussian', " if law.index == 1 else ""
        warn(
            f"Expectation propagation has not converged in {mode.n_sweeps} sweeps. Try {other}a "
            "lower order, or engine='gibbs'.",
            ConvergenceWarning,
        )
    kept = zip(layouts, to_numpy(mode.kept), strict=True)
    approximation = PatternMoments(
        "cauchy" if law.index == 1 else "gaussian",
        float(hyperprior.intercept[0]),
        mode.scales,
        mode.covariance,
        sides,
        trainings[1:],
        [moments for layout, arrays in kept for moments in layout.read(*arrays)],
        mode.n_sweeps,
        sampling.shape,
        sampling.seed,
        mode.sharpening,
    )
    return approximation, mode.converged


def _subset(training: Compression | Rows, cases: NDArray) -> Compression | Rows:
    rows = Rows(training.alphabet, training.codes[cases], training.order)
    if isinstance(training, Rows):
        return rows
    return compress_codes(*rows, training.kind, training.n_groups)


def _chances(logit: Predictive) -> NDArray:
    """The mean probabilities of no and of yes, (2, rows). Each keeps its digits when small."""
    z = logit.location / np.hypot(logit.scale, 1 / PROBIT_SLOPES[:, None, None])
    weights = np.outer(PROBIT_WEIGHTS, logit.weights)[..., None]
    return np.stack([np.sum(weights * special.ndtr(sign * z), axis=(0, 1)) for sign in (-1, 1)])


def split_classes(y: NDArray, n_classes: int, context: NDArray) -> NDArray:
    """Part the classes in two, again and again, by the symbols of `context` that go with them.

    Classes that stay together share their coefficients for longer, so they should be alike. Each
    row of the result is a split: 1 for the classes that its logit favours, -1 for their rivals,
    and 0 for the rest. The first split holds every class.

    >>> split_classes(np.array([0, 1, 1, 2]), 3, np.array([[0], [1], [1], [0]])).tolist()
    [[1, -1, 1], [-1, 0, 1]]
    """
    tallies = []
    for symbols in context.T:
        cells = symbols.astype(np.intp) * n_classes + y
        tallies.append(np.bincount(cells, minlength=(symbols.max() + 1) * n_classes))
    together = np.concatenate(tallies).reshape(-1, n_classes).T
    sides, waiting = [], [np.arange(n_classes)]
    while waiting:
        classes = waiting.pop(0)
        favoured = _part(together[classes])
        favoured = favoured == favoured[-1]
        sides.append(np.zeros(n_classes, np.int8))
        sides[-1][classes] = np.where(favoured, 1, -1)
        waiting += [part for part in (classes[favoured], classes[~favoured]) if len(part) > 1]
    return np.array(sides)


def _part(table: NDArray) -> NDArray:
    """Rank a table's rows by correspondence analysis, and cut where most information is kept."""
    table = table[:, table.any(axis=0)]
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    expected = np.outer(rows, columns / columns.sum())
    axis = np.linalg.svd((table - expected) / np.sqrt(expected), full_matrices=False)[0][:, 0]
    ranked = np.argsort(axis / np.sqrt(rows), kind="stable")
    before = np.cumsum(table[ranked], axis=0)[:-1]
    worth = 0.0
    for part in (before, columns - before):
        size = part.sum(axis=1)
        worth += special.xlogy(part, part).sum(axis=1) - (1 + _BALANCE) * special.xlogy(size, size)
    return np.isin(np.arange(len(table)), ranked[: 1 + np.argmax(worth)])


def name_splits(sides: NDArray, classes: NDArray) -> NDArray:
    """Each split in words.

    >>> name_splits(np.array([[-1, 1, -1]]), np.array(["a", "b", "c"])).tolist()
    ["'b' vs 'a', 'c'"]
    """
    names = [
        f"{listing(classes[side > 0], 3)} vs {listing(classes[side < 0], 3)}" for side in sides
    ]
    return np.array(names, dtype=object)
