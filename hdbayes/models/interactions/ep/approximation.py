"""Fit a pattern model by expectation propagation, and predict from the result."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hdbayes.compression import Compression
from hdbayes.compression.groups import compress_codes
from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.archive import record
from hdbayes.core.errors import ConvergenceWarning, InputError, counted, warn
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
from hdbayes.models.interactions.ep.splits import split_classes
from hdbayes.models.interactions.ep.sweep import SweepBlock
from hdbayes.models.interactions.hyperprior import Hyperprior
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.response import Response
from hdbayes.models.predictive import Predictive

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

    def scale_quantiles(self, levels: Sequence[float]) -> NDArray:
        """The axes are (level, scale)."""
        return self.scales + np.outer(special.ndtri(levels), np.sqrt(np.diag(self.covariance)))

    def probabilities(self, training: Compression | Rows, codes: NDArray) -> NDArray:
        """Multiply the probabilities of the choices that lead to each class."""
        assert self.sides is not None
        probabilities = np.ones((len(codes), self.sides.shape[1]))
        for side, output in zip(self.sides, self.outputs(training), strict=True):
            chances = np.hstack([_chances(law) for law in self._logits(*output, codes)])
            probabilities[:, side < 0] *= chances[0, :, None]
            probabilities[:, side > 0] *= chances[1, :, None]
        return probabilities / probabilities.sum(axis=1, keepdims=True)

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
