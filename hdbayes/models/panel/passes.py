"""The two passes over the data. Each serves many fits, and keeps only their leading features."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.columns import INFINITE, BadValueError, Columns, dense
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.panel.problem import PanelProblem, Scaling
from hdbayes.models.panel.references import AverageReference
from hdbayes.selection.survey import Survey


class _Ranking(NamedTuple):
    """The best columns so far, best first."""

    indices: NDArray
    scores: NDArray

    def best(self, depth: int) -> "_Ranking":
        # In single precision, rounding cannot tell two copies of a feature apart: the first wins.
        indices, scores = self.indices, self.scores.astype(np.float32)
        if len(scores) > depth:
            keep = scores >= np.partition(scores, -depth)[-depth]
            indices, scores = indices[keep], scores[keep]
        order = np.lexsort((indices, -scores))[:depth]
        return _Ranking(indices[order], scores[order])

    def join(self, other: "_Ranking", depth: int) -> "_Ranking":
        return _Ranking(*map(np.concatenate, zip(self, other, strict=True))).best(depth)


class PassResult(NamedTuple):
    """What a pass, or one block of it, found for one fit."""

    rankings: list[_Ranking]
    total: Any  # a sum over the features, if one was asked for
    n_candidates: int

    @property
    def leaders(self) -> list[NDArray]:
        return [ranking.indices for ranking in self.rankings]


class _Block(NamedTuple):
    """Some columns, as they are and as one training standardises them."""

    values: NDArray
    indices: NDArray
    features: NDArray
    scaling: Scaling


class ScreenPass(NamedTuple):
    """Rank the features by their correlation with each split's response, and sum x x'."""

    problem: PanelProblem
    depth: int
    with_gram: bool

    def __call__(self, block: _Block) -> tuple[NDArray, Any]:
        features = block.features
        z = np.stack([split.spread_out(split.response.z) for split in self.problem.splits])
        gram = features @ features.T if self.with_gram else None
        return abs(z @ features) / (abs(z).max() or 1), gram


class ReferencePass(NamedTuple):
    """Rank the features by their part in each split's reference, and sum every sample's score.

    A split has two rankings, one after the other: by coefficient, and by covariance.
    """

    problem: PanelProblem
    depth: int
    reference: AverageReference
    with_scores: bool

    def __call__(self, block: _Block) -> tuple[NDArray, Any]:
        values, indices, features, scaling = block
        parts = [target.on(features, indices) for target in self.reference.targets]
        design, coef = self.problem.design, parts[-1][0]
        scores = scaling.panel(coef).scores(values, design) if self.with_scores else None
        unit = abs(self.problem.response.z).max() or 1
        return abs(np.vstack(parts)) / unit, scores


def sweep(
    columns: Columns,
    jobs: Sequence[Any],
    included: NDArray,
    label: str,
    progress: bool,
) -> list[PassResult]:
    """Run every job in one pass. The `included` columns lead every ranking."""
    task = partial(_sweep_block, jobs=jobs, included=included)
    with_gram = [job for job in jobs if isinstance(job, ScreenPass) and job.with_gram]
    gram_size = sum(job.problem.n_samples**2 for job in with_gram)
    found: list[PassResult] = []
    with progress_bar(columns.shape[1], label, show=progress, unit=" features") as bar:
        try:
            for width, parts in columns.map_blocks(task, result_size=gram_size):
                found = list(map(_merge, found, parts, jobs)) if found else parts
                bar.update(width)
        except BadValueError as error:
            raise error.named(columns.names) from None
    return found


def gather(columns: Columns, wanted: Sequence[NDArray]) -> Survey:
    """Read some sets of columns at once."""
    indices = np.unique(np.concatenate(wanted))
    names = None if columns.names is None else columns.names[indices].astype(object)
    return Survey(columns.shape[1], {}, indices, columns.take(indices), names)


def _sweep_block(
    block: Matrix, start: int, *, jobs: Sequence[ScreenPass | ReferencePass], included: NDArray
) -> list[PassResult]:
    values, indices = dense(block), start + np.arange(block.shape[1])
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise BadValueError(int(row), start + int(column), INFINITE)
    forced, found = np.isin(indices, included), []
    for _, alike in groupby(jobs, lambda job: job.problem.key):
        first, *rest = alike
        standardised = _Block(values, indices, *first.problem.standardise(values))
        usable = standardised.scaling.factors > 0
        for job in (first, *rest):
            scores, total = job(standardised)
            scores[:, forced], ranked = np.inf, usable | forced
            rankings = [_Ranking(indices[ranked], row[ranked]).best(job.depth) for row in scores]
            found.append(PassResult(rankings, total, int(usable.sum())))
    return found


def _merge(so_far: PassResult, part: PassResult, job: ScreenPass | ReferencePass) -> PassResult:
    pairs = zip(so_far.rankings, part.rankings, strict=True)
    return PassResult(
        [left.join(right, job.depth) for left, right in pairs],
        None if part.total is None else np.add(so_far.total, part.total),
        so_far.n_candidates + part.n_candidates,
    )
