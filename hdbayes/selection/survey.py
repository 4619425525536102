"""The pass over the data: rank every feature for many sets of rows, and keep only the leaders."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from hdbayes.core.archive import record
from hdbayes.core.columns import BadValueError, Columns
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import Matrix, NDArray

#: Maps a (samples, features) block to (row sets, features) scores, with NaN for a feature that is
#: no candidate. Given a depth, only that many leaders of each row set need exact scores. It must
#: pickle, and must not use JAX: Dask runs it.
Scorer: TypeAlias = Callable[[Matrix, int | None], NDArray]
#: Scores this close, relative to their size, differ only by rounding.
TIE_TOLERANCE = 1e-10


@record("screen")
class Screen(NamedTuple):
    """What a screen kept, and all that a model needs to know of what it dropped.

    Attributes
    ----------
    kept : ndarray of int
        Column indices, best first.
    scores : ndarray
        The kept features' scores.
    threshold : float
        No dropped feature scored above this: the smallest kept score, or the user's threshold.
    n_dropped : int
        The candidates that were not kept.
    n_tied : int
        How many of those sit exactly on the smallest kept score; 0 under a user's threshold.
    class_sizes : ndarray of int
        The samples in each class; empty for a continuous response or a score of your own.
    """

    kept: NDArray
    scores: NDArray
    threshold: float
    n_dropped: int
    n_tied: int
    class_sizes: NDArray


class Leaders(NamedTuple):
    """The best features of one row set so far, with all that tie for the last place."""

    indices: NDArray
    scores: NDArray
    n_candidates: int


@dataclass(frozen=True)
class Survey:
    """The leaders of each row set, with their columns. Its size does not depend on the data's."""

    n_features: int
    leaders: dict[bytes, Leaders]
    indices: NDArray  # ascending: every column that leads in some row set, or was asked for
    columns: Matrix
    names: NDArray | None

    def screen(
        self,
        rows: NDArray,
        k: int | None,
        threshold: float | None = None,
        n_candidates: int | None = None,
    ) -> Screen:
        """Keep the features above `threshold` in a surveyed row set, and at most `k` of them."""
        leaders = self.leaders[rows.tobytes()]
        indices, scores, _ = _best(leaders, k, threshold)
        order, tiers = order_features(
            scores,
            lambda tied: self.values(indices[tied], rows),
            None if self.names is None else self.labels(indices),
        )
        kept = order[:k]
        cut_by_count = len(kept) > 0 and (threshold is None or len(kept) == k)
        cut = float(f"{scores[kept[-1]]:.12g}") if cut_by_count else float(threshold or 0.0)
        return Screen(
            kept=indices[kept],
            scores=scores[kept],
            threshold=cut,
            n_dropped=(n_candidates or leaders.n_candidates) - len(kept),
            n_tied=int(np.sum(tiers[order[len(kept) :]] == tiers[kept[-1]])) if cut_by_count else 0,
            class_sizes=np.empty(0, np.intp),
        )

    def values(self, indices: NDArray, rows: NDArray) -> Matrix:
        """The float64 values of surveyed columns in the given rows; sparse if the data are."""
        positions = np.searchsorted(self.indices, indices)
        if sparse.issparse(self.columns):
            return self.columns[:, positions][np.flatnonzero(rows)]
        return self.columns.take(positions, axis=1)[rows]

    def labels(self, indices: NDArray) -> NDArray:
        """The names of surveyed columns; ``x3`` for the fourth column of an array."""
        if self.names is None:
            return np.array([f"x{index}" for index in indices], dtype=object)
        return self.names[np.searchsorted(self.indices, indices)]


class SurveyPlan(NamedTuple):
    """What a pass must keep: the `depth` best above `threshold` in each row set, and `also`."""

    row_sets: NDArray
    depth: int | None
    threshold: float | None = None
    progress: bool = False
    also: Sequence[int] = ()


def survey_columns(
    columns: Columns,
    row_sets: NDArray,
    scorer: Scorer,
    *,
    depth: int | None,
    threshold: float | None = None,
    progress: bool = False,
) -> Survey:
    """Score all columns in one pass, then read the `depth` best of each row set in a second."""
    plan = SurveyPlan(row_sets, depth, threshold, progress)
    [survey], _ = survey_together(columns, plan, [scorer])
    return survey


def survey_together(
    columns: Columns,
    plan: SurveyPlan,
    scorers: Sequence[Scorer],
    tally: Callable[[Matrix], Any] | None = None,
) -> tuple[list[Survey], Any]:
    """A survey for each scorer, and the sum of `tally` over the blocks, from the same one pass."""
    row_sets, depth, threshold, progress, also = plan
    leaders = [Leaders(np.empty(0, np.intp), np.empty(0), 0)] * (len(scorers) * len(row_sets))
    task = partial(_block_leaders, scorers=scorers, tally=tally, depth=depth, threshold=threshold)
    total = 0
    with progress_bar(columns.shape[1], "Screening", show=progress, unit=" features") as bar:
        try:
            for width, (found, part) in columns.map_blocks(task, height=len(leaders)):
                leaders = [_best(both, depth, threshold) for both in map(_join, leaders, found)]
                total += part
                bar.update(width)
        except BadValueError as error:
            raise error.named(columns.names) from None
    indices = np.unique(np.concatenate([np.array(also, np.intp), *(b.indices for b in leaders)]))
    names = None if columns.names is None else columns.names[indices].astype(object)
    values, each = columns.take(indices), iter(leaders)
    by_scorer = [{rows.tobytes(): next(each) for rows in row_sets} for _ in scorers]
    return [Survey(columns.shape[1], best, indices, values, names) for best in by_scorer], total


def _block_leaders(
    block: Matrix,
    start: int,
    *,
    scorers: Sequence[Scorer],
    tally: Callable[[Matrix], Any] | None,
    depth: int | None,
    threshold: float | None,
) -> tuple[list[Leaders], Any]:
    try:
        scores = [row for scorer in scorers for row in scorer(block, depth)]
    except BadValueError as error:
        raise error.shifted(start) from None
    found = []
    for row in scores:
        candidates = np.flatnonzero(~np.isnan(row))
        everyone = Leaders(start + candidates, row[candidates], len(candidates))
        found.append(_best(everyone, depth, threshold))
    return found, 0 if tally is None else tally(block)


def _join(left: Leaders, right: Leaders) -> Leaders:
    return Leaders(
        np.concatenate([left.indices, right.indices]),
        np.concatenate([left.scores, right.scores]),
        left.n_candidates + right.n_candidates,
    )


def _best(leaders: Leaders, depth: int | None, threshold: float | None) -> Leaders:
    indices, scores, n_candidates = leaders
    keep = np.ones(len(scores), bool)
    if threshold is not None:
        keep &= scores > threshold + abs(threshold) * TIE_TOLERANCE
    if depth is not None and len(scores) > depth:
        last = np.partition(scores, -depth)[-depth]
        keep &= scores >= last - abs(last) * TIE_TOLERANCE
    return Leaders(indices[keep], scores[keep], n_candidates)


def order_features(
    scores: NDArray, read: Callable[[NDArray], Matrix], names: NDArray | None
) -> tuple[NDArray, NDArray]:
    """Sort by falling score, then by a hash of the training column, by name, and by position.

    So neither rounding nor the order of the columns decides a tie.

    `read` returns the training columns at given positions. The result is the order, and each
    feature's tier: equal tiers are ties.
    """
    by_score = np.argsort(-scores, kind="stable")
    falling = scores[by_score]
    tiers = np.zeros(len(scores), dtype=np.intp)
    tiers[by_score[1:]] = np.cumsum(falling[1:] < falling[:-1] - abs(falling[:-1]) * TIE_TOLERANCE)
    tied = np.flatnonzero(np.bincount(tiers)[tiers] > 1)
    hashes = np.zeros(len(scores), np.uint64)
    name_ranks = np.zeros(len(scores), np.intp)
    if len(tied):
        hashes[tied] = hash_columns(read(tied))
        if names is not None:
            name_ranks[tied] = np.unique(names[tied], return_inverse=True)[1]
    return np.lexsort((name_ranks, hashes, tiers)), tiers


def hash_columns(values: Matrix) -> NDArray:
    """A 64-bit hash of each column. Zeros add nothing, so sparse and dense columns agree."""
    row_weights = _scramble(np.arange(1, values.shape[0] + 1, dtype=np.uint64)) | np.uint64(1)
    if not sparse.issparse(values):
        return (row_weights[:, None] * _scramble(_bits(values))).sum(axis=0)
    cells = values.tocoo()
    hashes = np.zeros(values.shape[1], np.uint64)
    np.add.at(hashes, cells.col, row_weights[cells.row] * _scramble(_bits(cells.data)))
    return hashes


def _bits(values: NDArray) -> NDArray:
    # Adding zero turns -0.0 into 0.0; NaN has many bit patterns.
    return np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)


def _scramble(bits: NDArray) -> NDArray:
    """The finaliser of SplitMix64, which maps zero to zero."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
