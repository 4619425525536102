"""Centred cross-products of columns, computed on demand in chunks of rows.

With 50 predictors there are 25,000 candidate columns, and their whole Gram matrix would take
5 GB. A search needs only the rows of that matrix for the columns of the models that it visits.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hdbayes.core.types import NDArray
from hdbayes.models.bwise.basis import Basis

_CHUNK_CELLS = 2**16
_FEWEST_ROWS = 128


def row_chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that, at this width, stay in the processor's cache."""
    size = max(_FEWEST_ROWS, _CHUNK_CELLS // max(width, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


class Gram:
    """A'WA and A'r, for the columns A centred at their means under the weights W.

    The `response` r must sum to zero. Without `weights`, W is the identity.
    """

    def __init__(
        self, basis: Basis, atoms: NDArray, response: NDArray, weights: NDArray | None = None
    ) -> None:
        self._basis, self._atoms, self._response = basis, atoms, response
        self._weights = np.ones(len(response)) if weights is None else weights
        self._root = None if weights is None else np.sqrt(weights)
        self.total_weight = float(self._weights.sum())
        # The table holds the product of every column in `_held` with every one in `_known`.
        self._held = self._known = pd.Index([], dtype=np.int64)
        self._table, self._moment = np.empty((0, 0)), np.empty(0)

    def means(self, columns: NDArray) -> NDArray:
        """The columns' weighted means."""
        sums = np.zeros(len(columns))
        for rows in row_chunks(len(self._response), len(columns)):
            sums += self._build(columns, rows) @ self._weights[rows]
        return sums / self.total_weight

    def square(self, columns: NDArray) -> tuple[NDArray, NDArray]:
        """A'WA and A'r for some columns, computed afresh."""
        gram, moment = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
        means = self.means(columns)[:, None]
        for rows in row_chunks(len(self._response), len(columns)):
            values = self._build(columns, rows)
            values -= means
            moment += values @ self._response[rows]
            if self._root is not None:
                values *= self._root[rows]
            gram += values @ values.T
        return gram, moment

    def cross(self, held: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        """H'WA and A'r for a few held columns H and many columns A, from a table that grows."""
        if len(new := columns[self._known.get_indexer(columns) < 0]):
            products, moment = self._products(self._held.to_numpy(), new)
            self._table = np.hstack([self._table, products])
            self._moment = np.concatenate([self._moment, moment])
            self._known = self._known.append(pd.Index(new))
        if len(new := held[self._held.get_indexer(held) < 0]):
            self._table = np.vstack([self._table, self._products(new, self._known.to_numpy())[0]])
            self._held = self._held.append(pd.Index(new))
        where = self._known.get_indexer(columns)
        return self._table[self._held.get_indexer(held)][:, where], self._moment[where]

    def _products(self, held: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        products, moment = np.zeros((len(held), len(columns))), np.zeros(len(columns))
        means = self.means(held)[:, None]
        for rows in row_chunks(len(self._response), len(held) + len(columns)):
            values = self._build(columns, rows)
            # To centre one side of a product is to centre both.
            products += ((self._build(held, rows) - means) * self._weights[rows]) @ values.T
            moment += values @ self._response[rows]
        return products, moment

    def _build(self, columns: NDArray, rows: slice) -> NDArray:
        return self._basis.build(self._atoms[:, rows], columns)
