"""The groups of a sequence model: the path-compressed tree of reversed histories.

A pattern is a suffix of a history. Lengthening a suffix can only lose cases, so a group is a
stretch of orders over which none is lost, and n cases have at most 2n - 1 groups.
"""

from typing import NamedTuple

import numpy as np

from hdbayes.compression.matching import Families, Match, indicator, look_up, pair_key
from hdbayes.core.archive import record
from hdbayes.core.types import NDArray


@record("compression.context_tree")
class ContextTree(NamedTuple):
    """The nodes, sorted by depth, then by parent, then by their first symbol.

    Attributes
    ----------
    parent : ndarray of int
        The node above, or -1 for the root.
    layer : ndarray of int
        The depth.
    shortest, longest : ndarray of int
        The orders of the node's first and last pattern.
    example : ndarray of int
        A training case that matches the node.
    """

    parent: NDArray
    layer: NDArray
    shortest: NDArray
    longest: NDArray
    example: NDArray

    def counts(self, order: int) -> NDArray:
        """Each group's number of patterns of each order."""
        return stretches(self.shortest, self.longest, order)

    def items(self, group: int, training: NDArray) -> list[tuple[int, int]]:
        """The (column, code) pairs of a group's shortest pattern."""
        columns = range(training.shape[1] - self.shortest[group], training.shape[1])
        return [(column, int(training[self.example[group], column])) for column in columns]

    def walk(
        self, codes: NDArray, training: NDArray, order: int
    ) -> tuple[NDArray, NDArray, list[tuple[NDArray, NDArray]]]:
        """Take each row down the tree until it leaves it.

        Return its last node, the order that it reached, and the (rows, nodes) matched wholly.
        """
        children = np.arange(1, len(self.parent))
        keys = pair_key(self.parent[1:], training[self.example[1:], -self.shortest[1:]])
        node, reached = np.zeros((2, len(codes)), np.intp)
        rows, passed = np.arange(len(codes)), []
        for step in range(1, order + 1):
            here, symbol = node[rows], codes[rows, -step]
            ended = self.longest[here] < step
            passed.append((rows[ended], here[ended]))
            stays = np.where(training[self.example[here], -step] == symbol, here, -1)
            onward = np.where(ended, look_up(keys, children, pair_key(here, symbol), -1), stays)
            rows = rows[onward >= 0]
            node[rows], reached[rows] = onward[onward >= 0], step
        return node, reached, [*passed, (rows, node[rows])]

    def leaves(self, training: NDArray, order: int) -> NDArray:
        """The last node of each training case. This is quicker than `walk`."""
        by_history = np.lexsort(training[:, -order:].T)
        leaves = np.flatnonzero(self.longest == order)
        opened = np.full(len(training), -1)
        opened[self.example[leaves]] = leaves  # A node's example is its first case in this order.
        opened = opened[by_history]
        leaf = np.empty(len(training), np.intp)
        leaf[by_history] = opened[opened >= 0][np.cumsum(opened >= 0) - 1]
        return leaf

    def sizes(self, training: NDArray, order: int) -> NDArray:
        """The number of cases that match each node."""
        sizes = np.bincount(self.leaves(training, order), minlength=len(self.parent))
        for nodes in self.depths()[:0:-1]:
            np.add.at(sizes, self.parent[nodes], sizes[nodes])
        return sizes

    def depths(self) -> list[NDArray]:
        """The nodes at each depth, from the root down."""
        return np.split(np.arange(len(self.layer)), np.flatnonzero(np.diff(self.layer)) + 1)

    def match(self, codes: NDArray, training: NDArray, order: int) -> Match:
        """Find each row's groups. At most one is split."""
        node, reached, passed = self.walk(codes, training, order)
        whole_rows, whole_groups = map(np.concatenate, zip(*passed, strict=True))
        split = np.flatnonzero(reached < self.longest[node])
        return Match(
            indicator(whole_rows, whole_groups, (len(codes), len(self.parent))),
            split,
            node[split],
            stretches(self.shortest[node[split]], reached[split], order),
            stretches(reached + 1, np.full(len(codes), order), order),
        )

    def families(self, training: NDArray, order: int) -> list[Families]:
        """Each inner node with its children: the even depths in one round, the odd in another."""
        rounds = []
        for parity in (0, 1):
            children = np.flatnonzero((self.parent >= 0) & (self.layer % 2 != parity))
            parents, first, sizes = np.unique(
                self.parent[children], return_index=True, return_counts=True
            )
            rounds.append(Families(np.insert(children, first, parents), sizes + 1))
        return rounds


def grow_tree(codes: NDArray, order: int) -> ContextTree:
    """Group the suffixes of the rows, in O(n order) time after one sort."""
    by_history = np.lexsort(codes[:, -order:].T)
    latest_first = codes[by_history, ::-1][:, :order]
    differs = np.c_[latest_first[1:] != latest_first[:-1], np.ones(len(codes) - 1, bool)]
    shared = np.r_[-1, differs.argmax(axis=1)]  # the suffix in common with the row before

    # A node is a run of sorted rows. Depth by depth, cut each where its rows first differ.
    start, stop = np.array([0]), np.array([len(codes)])
    parent, shortest = np.array([-1]), np.array([0])
    layers: list[tuple[NDArray, ...]] = []
    n_nodes = 0
    while len(start):
        rows, node = _rows_of_runs(start, stop)
        inner = np.where(rows == start[node], order, shared[rows])
        longest = np.minimum.reduceat(inner, np.flatnonzero(rows == start[node]))
        depth = np.full(len(start), len(layers))
        layers.append((parent, depth, shortest, longest, by_history[start]))
        opens = (longest[node] < order) & (shared[rows] <= longest[node])
        above, first = node[opens], rows[opens]
        stop = np.minimum(np.r_[first[1:], len(codes)][: len(first)], stop[above])
        parent, shortest = n_nodes + above, longest[above] + 1
        n_nodes, start = n_nodes + len(start), first
    return ContextTree(*(np.concatenate(f).astype(np.int32) for f in zip(*layers, strict=True)))


def _rows_of_runs(start: NDArray, stop: NDArray) -> tuple[NDArray, NDArray]:
    """Every row of the runs, and the run that it is in."""
    sizes = stop - start
    run = np.repeat(np.arange(len(start)), sizes)
    return np.arange(len(run)) + (stop - np.cumsum(sizes))[run], run


def stretches(first: NDArray, last: NDArray, order: int) -> NDArray:
    """The counts of groups that hold one pattern of each order from `first` to `last`."""
    orders = np.arange(order + 1)
    return ((first[:, None] <= orders) & (orders <= last[:, None])).astype(np.float64)
