"""`compress`: the groups of patterns that the same training cases match."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hdbayes.compression.context_tree import ContextTree, grow_tree, stretches
from hdbayes.compression.itemsets import Itemsets, find_itemsets
from hdbayes.compression.matching import Families, Match
from hdbayes.compression.symbols import Alphabet
from hdbayes.core.archive import record
from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_choice, check_integer
from hdbayes.core.types import Data, Matrix, NDArray

MAX_GROUPS = 50_000
_PAIRS_AT_ONCE = 2**21


class TooManyGroupsError(InputError):
    """A table's groups pass the limit. `fitting_order` is the highest order whose do not."""

    def __init__(self, message: str, fitting_order: int = 0) -> None:
        super().__init__(message)
        self.fitting_order = fitting_order


@record("compression.groups")
@dataclass(frozen=True, eq=False, repr=False)
class Compression:
    """The groups of a training set, as `compress` returns them. Group 0 holds the intercept.

    Attributes
    ----------
    order : int
        The most symbols that a pattern fixes.
    n_patterns : int
        The patterns that at least one case matches, the intercept included.
    """

    alphabet: Alphabet
    codes: NDArray
    order: int
    n_patterns: int
    index: ContextTree | Itemsets

    @property
    def kind(self) -> str:
        """Either "sequence" or "table"."""
        return "sequence" if isinstance(self.index, ContextTree) else "table"

    @property
    def n_groups(self) -> int:
        """The number of distinct sets of cases that the patterns match."""
        return len(self.index.layer)

    @property
    def counts(self) -> NDArray:
        """Each group's number of patterns of order 0, 1 and so on: (groups, order + 1)."""
        return self.index.counts(self.order)

    @property
    def cases(self) -> Matrix:
        """Which cases each group's patterns match, as a sparse (groups, cases) array of bool."""
        return sparse.vstack([match.whole for match in self.matches(self.codes)]).T.tocsr()

    @property
    def layers(self) -> NDArray:
        """`cases` for array code: a case's group in each layer, or `n_groups` if it has none.

        The groups of one layer share no case, so they can be updated together.
        """
        groups, cases = self.cases.tocoo().coords
        layers = np.full((self.index.layer.max() + 1, len(self.codes)), self.n_groups, np.int32)
        layers[self.index.layer[groups], cases] = groups
        return layers

    def name(self, group: int) -> str:
        """A group's shortest pattern, in words."""
        return self.alphabet.describe(self.index.items(group, self.codes), self.kind)

    def match(self, X: Data) -> Match:
        """Find the groups that new rows match wholly or in part, and their unseen patterns."""
        return self.index.match(self.alphabet.encode(X), self.codes, self.order)

    def matches(self, codes: NDArray) -> Iterator[Match]:
        """`match` for encoded rows, in blocks that bound the memory in use."""
        pairs_of_a_row = (int(self.index.layer.max()) + 1) * (self.order + 1)
        size = max(16, _PAIRS_AT_ONCE // pairs_of_a_row) if self.kind == "table" else 2**16
        for start in range(0, len(codes), size):
            yield self.index.match(codes[start : start + size], self.codes, self.order)

    def families(self) -> list[Families]:
        """Rounds of groups that other groups partition."""
        return self.index.families(self.codes, self.order)

    def __repr__(self) -> str:
        return (
            f"Compression(kind={self.kind!r}, order={self.order}, "
            f"n_patterns={self.n_patterns}, n_groups={self.n_groups})"
        )


def compress(
    X: Data, order: int | None = None, kind: str = "sequence", *, max_groups: int = MAX_GROUPS
) -> Compression:
    """Group the patterns of a training set by the cases that match them, without listing them.

    Parameters
    ----------
    X : array-like or DataFrame, (cases, columns)
        Symbols of any type. 1, 1.0 and "1" are one symbol, and a missing cell is another.
    order : int, optional
        The most symbols that a pattern fixes. By default, as many as there are columns.
    kind : {"sequence", "table"}
        A sequence's patterns are the suffixes of a row, whose last column is the latest symbol.
        A table's patterns fix any columns.
    max_groups : int
        The limit for a table. A sequence has fewer than two groups for each case.

    Raises
    ------
    InputError
        If a table has too many groups. The message says which order would fit.

    Examples
    --------
    The example of Li and Neal (2008, figure 2):

    >>> groups = compress([[1, 2, 1], [2, 1, 2], [1, 1, 2]], order=3)
    >>> groups.n_patterns, groups.n_groups
    (8, 5)
    >>> groups.name(2), groups.cases[[2]].toarray()
    ('"2"', array([[False,  True,  True]]))
    """
    alphabet = Alphabet.of(X)
    return compress_codes(alphabet, alphabet.encode(X), order, kind, max_groups)


def compress_codes(
    alphabet: Alphabet, codes: NDArray, order: int | None, kind: str, max_groups: int
) -> Compression:
    """`compress`, for rows that are already encoded."""
    check_integer("max_groups", max_groups)
    order = check_order(order, codes.shape[1], kind)
    if kind == "sequence":
        tree = grow_tree(codes, order)
        n_patterns = int(np.sum(tree.longest - tree.shortest + 1, dtype=np.int64))
        return Compression(alphabet, codes, order, n_patterns, tree)
    itemsets = find_itemsets(codes, order, max_groups)
    if itemsets is None:
        raise _too_many(codes, order, max_groups)
    total = itemsets.counts(order).sum()
    n_patterns = int(total if total < 2**53 else itemsets.counts(order, object).sum())
    return Compression(alphabet, codes, order, n_patterns, itemsets)


def census(groups: Compression, chosen: NDArray) -> tuple[NDArray, NDArray]:
    """Some groups' rows of ``counts``, and their numbers of cases, without building all of them."""
    index = groups.index
    if isinstance(index, ContextTree):
        counts = stretches(index.shortest[chosen], index.longest[chosen], groups.order)
        return counts, index.sizes(groups.codes, groups.order)[chosen]
    return groups.counts[chosen], index.cases(groups.codes, chosen).sum(axis=1)


def check_order(order: int | None, n_columns: int, kind: str) -> int:
    """The order in effect. A table has no patterns longer than its rows, so any order will do."""
    check_choice("kind", kind, ("sequence", "table"))
    order = n_columns if order is None else check_integer("order", order)
    if kind == "sequence" and order > n_columns:
        raise InputError(
            f"order={order} needs histories of {order} symbols, but X has {n_columns} feature(s). "
            "Lower the order, or cut longer windows."
        )
    return min(order, n_columns)


def _too_many(codes: NDArray, order: int, max_groups: int) -> TooManyGroupsError:
    fits, n_groups = 0, 0
    while fits + 1 < order and (found := find_itemsets(codes, fits + 1, max_groups)) is not None:
        fits, n_groups = fits + 1, len(found.layer)
    remedy = (
        f"order={fits} would fit, with {counted(n_groups, 'group')}."
        if fits
        else "No order would fit: use fewer columns, or fewer distinct symbols in each."
    )
    return TooManyGroupsError(
        f"At order={order}, a table of {counted(len(codes), 'row')} and "
        f"{counted(codes.shape[1], 'column')} has too many groups of patterns: they pass "
        f"max_groups={max_groups:,}, or would not fit in memory. {remedy}",
        fits,
    )
