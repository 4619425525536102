"""Lay training sets out as the padded blocks that a sweep takes, and read the answers back."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hdbayes.compression import Compression
from hdbayes.compression.context_tree import stretches
from hdbayes.compression.splitting import Law
from hdbayes.core.padding import bucket, pad
from hdbayes.core.types import NDArray
from hdbayes.models.interactions.ep.designs import Agreements, FewCases, FewGroups, Forest
from hdbayes.models.interactions.ep.moments import (
    CaseMoments,
    GroupMoments,
    Moments,
    TreeMoments,
    incidence,
)
from hdbayes.models.interactions.process import MAX_CASES, Rows
from hdbayes.models.interactions.tree import Tree, padded_size

#: The most cells in a table's dense matrix of groups by cases.
MAX_CELLS = 2**26

# A table's sweep is cubic, and soon costs more than its compilation.
_table_size = partial(bucket, smallest=128, steps_per_doubling=16)


class Layout(NamedTuple):
    """A design, its kinds' counts, its padded number of cases, and how to read what it keeps."""

    design: Any
    counts: NDArray
    n_cases: int
    read: Callable[..., list[Moments]]


def can_approximate(training: Compression | Rows, law: Law) -> bool:
    """Whether a table's matrices are small enough. A sequence needs none."""
    n_cases = len(training.codes)
    if isinstance(training, Compression) and training.kind == "sequence":
        return True
    if law.index == 2 and n_cases <= MAX_CASES:
        return True
    if isinstance(training, Rows):
        return False
    return min(n_cases, training.n_groups) <= MAX_CASES and n_cases * training.n_groups <= MAX_CELLS


def lay_out_table(training: Compression | Rows, law: Law, *, continuous: bool) -> Layout:
    """Solve for the groups or for the cases, whichever are fewer."""
    n_cases = len(training.codes)
    length = _table_size(n_cases)

    def read_cases(weights: NDArray, root: NDArray, precision: NDArray, *prior: NDArray) -> Any:
        cut = weights[:n_cases], root[:n_cases, :n_cases].copy(), precision[:n_cases]
        return [CaseMoments(*cut, *(part[:n_groups] for part in prior))]

    def read_groups(mean: NDArray, root: NDArray) -> list[Moments]:
        return [GroupMoments(mean[:n_groups], root[:n_groups, :n_groups].copy())]

    if isinstance(training, Rows) or (law.index == 2 and training.n_groups > n_cases):
        rows = Rows(training.alphabet, training.codes, training.order)
        kind = rows.agreement(rows.codes, rows.length)[:n_cases, :n_cases]
        counts = pad(rows.shared, bucket(len(rows.shared)))
        design = Agreements(pad(kind, length, length, value=len(counts) - 1))
        return Layout(design, counts, length, read_cases)
    n_groups, size = training.n_groups, _table_size(training.n_groups)
    counts, kind = _padded_kinds(*np.unique(training.counts, axis=0, return_inverse=True), size)
    matrix = pad(incidence(training), size, length)
    if n_groups <= n_cases:
        return Layout(FewGroups(matrix.astype(np.float64), kind), counts, length, read_groups)
    # A class says little of its logit, so float32 is ample. A response may have almost no noise.
    matrix = np.ascontiguousarray(matrix.T, np.float64 if continuous else np.float32)
    return Layout(FewCases(matrix, kind), counts, length, read_cases)


def lay_out_trees(trainings: Sequence[Compression]) -> Layout:
    """Join trees into a forest, so that all the splits of the classes compile and run as one."""
    trees: list[Any] = [each.index for each in trainings]
    order, firsts = trainings[0].order, np.cumsum([0, *(each.n_groups for each in trainings)])
    layer = np.concatenate([tree.layer for tree in trees])
    by_depth = np.argsort(layer, kind="stable")
    place = np.full(len(layer) + 1, -1, np.int32)  # A root's parent, -1, stays so.
    place[by_depth] = np.arange(len(layer))
    parents, leaves = [], []
    for first, tree, training in zip(firsts, trees, trainings, strict=False):
        parents.append(place[np.where(tree.parent < 0, -1, tree.parent + first)])
        leaves.append(place[tree.leaves(training.codes, order) + first])
    leaf, size = np.concatenate(leaves), padded_size(len(layer))
    length = bucket(len(leaf), smallest=256, steps_per_doubling=4)
    forest = Tree.padded(
        np.concatenate(parents)[by_depth], layer[by_depth], leaf, order, size, length
    )

    spans = np.concatenate([tree.shortest * (order + 1) + tree.longest for tree in trees])
    spans, kind = np.unique(spans[by_depth], return_inverse=True)
    counts, kind = _padded_kinds(stretches(*np.divmod(spans, order + 1), order), kind, size)

    def read(*kept: NDArray) -> list[Moments]:
        places = np.split(place[:-1], firsts[1:-1])
        return [TreeMoments(*(part[nodes] for part in kept)) for nodes in places]

    return Layout(Forest(forest, kind), counts, length, read)


def _padded_kinds(counts: NDArray, kind: NDArray, size: int) -> tuple[NDArray, NDArray]:
    """A group that pads is of the last kind. It holds one intercept and no case."""
    counts = pad(counts, bucket(len(counts) + 1, smallest=256))
    counts[-1, 0] = 1
    return counts, pad(kind.ravel().astype(np.int32), size, value=len(counts) - 1)
