"""How alike two samples are, once what many samples share is taken away."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, stats

from hdbayes.core.columns import BLOCK_VALUES
from hdbayes.core.types import NDArray

_CLIP = 3.0
_PROBES = 256
_LINKS_OF_ONE, _FEWEST_DEPARTURES = 12, 25


class Links(NamedTuple):
    """Pairs of rows, the most alike first."""

    first: NDArray
    second: NDArray
    likeness: NDArray

    def above(self, limit: float) -> "Links":
        return Links(*(part[self.likeness > limit] for part in self))


class Likeness(NamedTuple):
    """Vectors whose inner products are the samples' partial correlations, given all the others.

    Those have this centre and spread by chance.
    """

    vectors: NDArray
    centre: float
    spread: float

    @classmethod
    def of(cls, values: NDArray) -> "Likeness":
        """Whiten the standardised samples, with a ridge.

        That shrinks the directions that many share, such as a class, and leaves those that two or
        three share, such as a patient.
        """
        rows = _standardised(values)
        rows -= rows.mean(axis=1, keepdims=True)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
        if rows.shape[1] > len(rows):  # The same inner products, in fewer dimensions.
            products = (rows @ rows.T).astype(np.float64) + 1e-4 * np.eye(len(rows))
            rows = linalg.cholesky(products, lower=True).astype(np.float32)
        root = linalg.cholesky(rows.T @ rows + np.eye(rows.shape[1], dtype=np.float32), lower=True)
        whitened = linalg.solve_triangular(root, rows.T, lower=True).T
        crowding = len(rows) / rows.shape[1]  # Beyond one sample a feature, all of them shrink.
        vectors = whitened * np.sqrt(crowding / (1 - np.sum(whitened**2, axis=1, keepdims=True)))
        some = vectors[:: 1 + len(vectors) // _PROBES]
        pairs = (some @ some.T)[np.triu_indices(len(some), 1)]
        spread = stats.median_abs_deviation(pairs, scale="normal")
        # Sparse rows that share one rare feature look alike by chance.
        usual = np.sort(values[:9], axis=0)[4]
        vectors[np.sum(values != usual, axis=1) < _FEWEST_DEPARTURES] = 0
        return cls(vectors, float(np.median(pairs)), max(float(spread), 1e-6))

    def within(self, groups: NDArray) -> float:
        """How far the mean likeness within groups exceeds chance, in standard errors."""
        n, sizes = len(groups), np.bincount(groups)
        members = sparse.csr_array((np.ones(n, np.float32), (groups, np.arange(n))))
        n_pairs = np.sum(sizes * (sizes - 1.0)) / 2
        mean = (np.sum((members @ self.vectors) ** 2) - np.sum(self.vectors**2)) / 2 / n_pairs
        return float((mean - self.centre) * np.sqrt(n_pairs) / self.spread)

    def links(self, limit: float, *, probe: bool = False) -> Links:
        """The pairs above a limit; with `probe`, only those of a few rows."""
        n = len(self.vectors)
        rows = np.arange(0, n, 1 + n // _PROBES if probe else 1)
        found = np.hstack(list(self._links_of(rows, limit)))
        first, second, likeness = found[:, np.argsort(-found[2], kind="stable")]
        return Links(first.astype(int), second.astype(int), likeness)

    def _links_of(self, rows: NDArray, limit: float) -> Iterator[NDArray]:
        most = min(_LINKS_OF_ONE, len(self.vectors) - 1)
        for block in np.array_split(rows, 1 + len(rows) * len(self.vectors) // BLOCK_VALUES):
            likeness = self.vectors[block] @ self.vectors.T
            likeness[np.arange(len(block)), block] = -1
            least = np.partition(likeness, -most - 1)[:, -most - 1, None]
            at = np.nonzero(likeness > np.maximum(least, limit))
            yield np.array([block[at[0]], at[1], likeness[at]])


def _standardised(values: NDArray) -> NDArray:
    gaps = np.isnan(values)
    counts = np.maximum(len(values) - gaps.sum(axis=0), 1)
    centred = values - values.sum(axis=0, where=~gaps) / counts
    np.putmask(centred, gaps, 0.0)
    centred /= np.sqrt(np.einsum("ij,ij->j", centred, centred) / counts)
    return centred.astype(np.float32).clip(-_CLIP, _CLIP)
