"""Every pattern listed, for programs that are written in the original coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hdbayes.compression.groups import compress
from hdbayes.compression.symbols import Alphabet
from hdbayes.core.errors import InputError
from hdbayes.core.types import Data, NDArray

MAX_CELLS = 200_000_000
_FREE = -2


@dataclass(frozen=True, eq=False, repr=False)
class Patterns:
    """The patterns that at least one training case matches, from the lowest order up.

    Attributes
    ----------
    groups : ndarray of int, (patterns,)
        Equal for patterns that the same cases match. This is what `CompressedReparam` takes.
    """

    alphabet: Alphabet
    kind: str
    codes: NDArray
    groups: NDArray

    @property
    def orders(self) -> NDArray:
        """The number of symbols that each pattern fixes."""
        return np.sum(self.codes != _FREE, axis=1)

    @property
    def names(self) -> list[str]:
        """Each pattern in words."""
        items = ([item for item in enumerate(row) if item[1] != _FREE] for row in self.codes)
        return [self.alphabet.describe(each, self.kind) for each in items]

    def indicators(self, X: Data) -> NDArray:
        """The (rows, patterns) matrix that is 1 where a row matches a pattern."""
        return _matches(self.alphabet.encode(X), self.codes).astype(np.float32)

    def __len__(self) -> int:
        return len(self.codes)

    def __repr__(self) -> str:
        return f"Patterns({len(self)} patterns in {self.groups.max() + 1} groups)"


def list_patterns(X: Data, order: int | None = None, kind: str = "sequence") -> Patterns:
    """List the patterns of a small training set. The arguments are those of `compress`.

    Examples
    --------
    >>> patterns = list_patterns([["a", "b"], ["b", "b"]])
    >>> patterns.names, patterns.groups
    (['intercept', '"b"', '"ab"', '"bb"'], array([0, 0, 1, 2]))
    >>> patterns.indicators([["b", "b"]])
    array([[1., 1., 0., 1.]], dtype=float32)
    """
    found = compress(X, order, kind)
    if found.n_patterns * len(found.codes) > MAX_CELLS:
        raise InputError(
            f"{found.n_patterns:,} patterns of {len(found.codes):,} cases are too many to list. "
            "Lower the order, or work with the groups that compress gives."
        )
    listed = []
    for columns in _column_sets(found.codes.shape[1], found.order, kind):
        fixed = np.isin(np.arange(found.codes.shape[1]), columns)
        listed.append(np.unique(np.where(fixed, found.codes, _FREE), axis=0))
    codes = np.concatenate(listed)
    numbers: dict[bytes, int] = {}
    cases = np.packbits(_matches(found.codes, codes).T, axis=1)
    groups = [numbers.setdefault(bits.tobytes(), len(numbers)) for bits in cases]
    return Patterns(found.alphabet, kind, codes, np.array(groups))


def _column_sets(n_columns: int, order: int, kind: str) -> Iterator[tuple[int, ...]]:
    for size in range(order + 1):
        first = n_columns - size if kind == "sequence" else 0
        yield from combinations(range(first, n_columns), size)


def _matches(rows: NDArray, patterns: NDArray) -> NDArray:
    matches = np.ones((len(rows), len(patterns)), bool)
    for symbols, wanted in zip(rows.T, patterns.T, strict=True):
        matches &= (wanted == _FREE) | (symbols[:, None] == wanted)
    return matches
