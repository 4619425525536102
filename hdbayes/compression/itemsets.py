"""The groups of a table: the closed itemsets that some pattern of at most `order` items generates.

A group is a set of cases, held as the bits of an integer. The search takes one column at a time
and cuts every group found so far by that column's symbols. Each cut is a step from one group to
another, and patterns are counted, never listed, by passing counts along the steps. The counts
need no subtraction, and a new row finds its groups by walking the same steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import comb
from typing import NamedTuple

import numpy as np

from hdbayes.compression.matching import Families, Match, indicator, look_up, pair_key
from hdbayes.core.archive import record
from hdbayes.core.types import NDArray

#: Besides the groups, these bound the time and memory of the search and of a sampler's sweep.
MAX_STEPS = 3_000_000
MAX_MEMBERSHIPS = 2**26
MAX_PATTERNS_OF_A_CASE = 10**100


@record("compression.itemsets")
class Itemsets(NamedTuple):
    """The groups in the order in which the search met them; the first holds every case.

    Attributes
    ----------
    layer : ndarray of int
        Groups of one layer share no case. The layers of the lowest orders come first.
    shortest : ndarray of int, (groups, longest, 2)
        The (column, code) pairs of each group's shortest pattern, padded with -1.
    steps : ndarray of int, (steps, 4)
        Sorted rows of column, group, code, and the group that is left when that item is added.
    """

    layer: NDArray
    shortest: NDArray
    steps: NDArray

    def counts(self, order: int, dtype: type = np.float64) -> NDArray:
        """Each group's number of patterns of each order. As `object`, they are exact."""
        counts: NDArray = np.zeros((len(self.layer), order + 1), dtype)
        counts[0, 0] = 1
        for source, _, target in self._by_column():
            np.add.at(counts[:, 1:], target, counts[source, :-1])
        return counts

    def items(self, group: int, training: NDArray) -> list[tuple[int, int]]:
        """The (column, code) pairs of a group's shortest pattern."""
        return [(column, code) for column, code in self.shortest[group].tolist() if column >= 0]

    def cases(self, training: NDArray, groups: NDArray | slice = slice(None)) -> NDArray:
        """Which cases match some groups' shortest patterns, as a dense (groups, cases) array."""
        shortest = self.shortest[groups]
        matched = np.ones((len(shortest), len(training)), bool)
        items, which = np.unique(shortest.reshape(-1, 2), axis=0, return_inverse=True)
        having = (training.T[items[:, 0]] == items[:, 1:]) | (items[:, :1] < 0)
        for item in which.reshape(shortest.shape[:2]).T:
            matched &= having[item]
        return matched

    def match(self, codes: NDArray, training: NDArray, order: int) -> Match:
        """Count each row's patterns in each group, with one more group for the unseen ones."""
        nowhere = len(self.layer)
        pairs = np.arange(len(codes)) * (nowhere + 1)  # row * (groups + 1) + group
        counts = np.tile(np.eye(1, order + 1), (len(codes), 1))
        finished = []
        for column, (source, code, target) in zip(codes.T, self._by_column(), strict=True):
            rows, groups = np.divmod(pairs, nowhere + 1)
            onward = look_up(
                pair_key(source, code), target, pair_key(groups, column[rows]), nowhere
            )
            longer = np.pad(counts[:, :-1], ((0, 0), (1, 0)))
            moved, growing = pairs - groups + onward, longer[:, :-1].any(axis=1)
            finished.append((moved[~growing], longer[~growing]))
            pairs, counts = _merge([(pairs, counts), (moved[growing], longer[growing])])
        pairs, counts = _merge([(pairs, counts), *finished])
        rows, groups = np.divmod(pairs, nowhere + 1)
        unseen, seen = np.zeros((len(codes), order + 1)), groups < nowhere
        unseen[rows[~seen]] = counts[~seen]
        rows, groups, counts = rows[seen], groups[seen], counts[seen]
        whole = (counts >= (1 - 1e-12) * self.counts(order)[groups]).all(axis=1)
        matched = indicator(rows[whole], groups[whole], (len(codes), nowhere))
        return Match(matched, rows[~whole], groups[~whole], counts[~whole], unseen)

    def families(self, training: NDArray, order: int) -> list[Families]:
        """For each column, groups with the parts into which it cuts them."""
        search = _Search.of(training, order)
        for column in range(training.shape[1]):
            search.add(column)
        return [search.families(column) for column in range(training.shape[1])]

    def _by_column(self) -> Iterator[NDArray]:
        for steps in np.split(self.steps, np.flatnonzero(np.diff(self.steps[:, 0])) + 1):
            yield steps[:, 1:].T


def find_itemsets(codes: NDArray, order: int, max_groups: int) -> Itemsets | None:
    """Group a table's patterns, or return None as soon as they prove too many."""
    n_columns = codes.shape[1]
    if comb(n_columns, min(order, n_columns // 2)) > MAX_PATTERNS_OF_A_CASE:
        return None
    search, steps = _Search.of(codes, order), []
    for column in range(n_columns):
        steps.append(search.add(column, max_groups))
        search.n_steps += len(steps[-1])
        if len(search.cases) > max_groups or search.too_costly:
            return None
    shortest = np.full((len(search.cases), max(1, *map(len, search.shortest)), 2), -1, np.int32)
    for group, items in enumerate(search.shortest[1:], start=1):
        shortest[group, : len(items)] = items
    lowest = np.full(search.n_layers, order)
    np.minimum.at(lowest, search.layer, [len(items) for items in search.shortest])
    layer = np.argsort(np.argsort(lowest, kind="stable"))[search.layer].astype(np.int32)
    return Itemsets(layer, shortest, np.concatenate(steps))


@dataclass
class _Search:
    codes: NDArray
    order: int
    cases: list[int]
    number: dict[int, int]
    shortest: list[tuple[tuple[int, int], ...]] = field(default_factory=lambda: [()])
    layer: list[int] = field(default_factory=lambda: [0])
    open: set[int] = field(default_factory=lambda: {0})  # groups with a pattern that can grow
    n_layers: int = 1
    n_steps: int = 0

    @classmethod
    def of(cls, codes: NDArray, order: int) -> "_Search":
        everyone = (1 << len(codes)) - 1
        return cls(codes, order, [everyone], {everyone: 0})

    @property
    def too_costly(self) -> bool:
        return self.n_steps > MAX_STEPS or self.n_layers * len(self.codes) > MAX_MEMBERSHIPS

    def add(self, column: int, max_groups: float = np.inf) -> NDArray:
        """Cut the open groups by one more column, and return the steps."""
        steps = []
        layers: dict[int, int] = {}  # The parts of disjoint groups are disjoint.
        before = {group: self.shortest[group] for group in self.open}
        for group, parts in self._cuts(column):
            for code, cases in parts:
                items = (*before[group], (column, code))
                part = self.number.setdefault(cases, len(self.cases))
                if part == len(self.cases):
                    self.cases.append(cases)
                    self.shortest.append(items)
                    self.layer.append(
                        layers.setdefault(self.layer[group], self.n_layers + len(layers))
                    )
                elif len(items) < len(self.shortest[part]):
                    self.shortest[part] = items
                if len(items) < self.order:
                    self.open.add(part)
                steps.append((column, group, code, part))
            if len(self.cases) > max_groups:
                break
        self.n_layers += len(layers)
        return np.array(steps, np.int32)

    def families(self, column: int) -> Families:
        members, sizes = [], []
        taken: set[int] = set()
        for group, parts in self._cuts(column):
            children = [self.number[cases] for _, cases in parts]
            if len(children) > 1 and taken.isdisjoint(children):
                taken.update(children)
                members += [group, *children]
                sizes.append(len(children) + 1)
        return Families(np.array(members, np.intp), np.array(sizes, np.intp))

    def _cuts(self, column: int) -> Iterator[tuple[int, list[tuple[int, int]]]]:
        """Each open group, with the code and the cases of each of its parts."""
        symbols = self.codes[:, column]
        code_of = symbols.tolist()
        having = {code: _bits(symbols == code) for code in set(code_of)}
        for group in sorted(self.open):
            rest, parts = self.cases[group], []
            while rest:
                code = code_of[rest.bit_length() - 1]
                parts.append((code, rest & having[code]))
                rest ^= parts[-1][1]
            yield group, sorted(parts)


def _bits(mask: NDArray) -> int:
    return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")


def _merge(parts: list[tuple[NDArray, NDArray]]) -> tuple[NDArray, NDArray]:
    """Add up the counts that have the same key."""
    keys, counts = map(np.concatenate, zip(*parts, strict=True))
    by_key = np.argsort(keys, kind="stable")
    keys = keys[by_key]
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[first], np.add.reduceat(counts[by_key], first)
