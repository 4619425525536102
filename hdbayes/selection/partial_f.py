"""The partial F of the analysis of covariance: what a feature's classes add to covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.selection.f_score import FScorer, SumsOfSquares

#: A squared length under this, of a column that had a length of at least 1, is rounding error.
NEGLIGIBLE = 1e-9


class Comparison(NamedTuple):
    """The two linear models that an F statistic compares, as orthonormal columns."""

    nuisance: NDArray  # spans the intercept and the covariates
    tested: NDArray  # spans what the classes add to them
    eigenvalues: NDArray  # the positive ones of Z'(I - H)Z, one for each tested column

    @property
    def within_df(self) -> int:
        return len(self.tested) - self.nuisance.shape[1] - self.tested.shape[1]

    @property
    def is_possible(self) -> bool:
        """Whether the covariates leave any difference between classes, and any noise, to see."""
        return len(self.eigenvalues) > 0 and self.within_df > 0


def compare_models(y: NDArray, design: NDArray) -> Comparison:
    """Class codes, or a column of numbers, beside a (samples, columns) design of covariates.

    The covariates may be collinear.
    """
    nuisance, _ = _orthonormal(np.column_stack([np.ones(len(y)), design]))
    tested = y if y.ndim == 2 else (y[:, None] == np.unique(y)).astype(float)
    return Comparison(nuisance, *_orthonormal(tested - nuisance @ (nuisance.T @ tested)))


def _orthonormal(columns: NDArray) -> tuple[NDArray, NDArray]:
    basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    real = singular_values**2 > NEGLIGIBLE * len(columns)
    return basis[:, real], singular_values[real] ** 2


class PartialFScorer(FScorer):
    """Scores a block by the partial F, from one matrix product for every row set.

    `designs` holds each row set's own coding of the covariates, in its rows alone. A feature that
    the covariates explain wholly is no candidate. One with gaps is fitted to the rows that it has.
    """

    has_rough_pass = False  # Its bound on the rounding is that of class sums.

    def __init__(self, y: NDArray, row_sets: NDArray, designs: Sequence[NDArray]) -> None:
        super().__init__(y if y.ndim == 1 else np.zeros(len(y), np.intp), row_sets)
        each = [compare_models(y[rows], c) for rows, c in zip(row_sets, designs, strict=True)]
        self.n_nuisance = max(comparison.nuisance.shape[1] for comparison in each)
        n_tested = y.max() if y.ndim == 1 else y.shape[1]
        self.bases = np.zeros((len(row_sets), self.n_nuisance + n_tested, len(y)))
        for basis, rows, (nuisance, tested, _) in zip(self.bases, row_sets, each, strict=True):
            basis[: nuisance.shape[1], rows] = nuisance.T
            basis[self.n_nuisance :][: tested.shape[1], rows] = tested.T
        self.terms = self.bases.reshape(-1, len(y))
        self.possible = np.array([[comparison.is_possible] for comparison in each])
        self.between_df = np.array([[max(len(c.eigenvalues), 1)] for c in each])
        self.within_df = np.array([[max(c.within_df, 1)] for c in each])

    def _split(self, sums: NDArray, raw: NDArray) -> SumsOfSquares:
        sums *= sums
        total = np.where(self.possible, raw - sums[:, : self.n_nuisance].sum(axis=1), np.nan)
        return SumsOfSquares(raw, total, total - sums[:, self.n_nuisance :].sum(axis=1))

    def _split_with_gaps(
        self, sums: NDArray, raw: NDArray, seen: NDArray, counts: NDArray
    ) -> tuple[SumsOfSquares, NDArray]:
        real = np.array(
            [_orthogonalise(basis, own, seen) for basis, own in zip(self.bases, sums, strict=True)]
        )
        own_df = counts.sum(axis=1) - real.sum(axis=1)
        _, total, within = self._split(sums, raw)
        alike = (real[:, self.n_nuisance :].sum(axis=1) == self.between_df) & (own_df > 0)
        return SumsOfSquares(raw, np.where(alike, total, np.nan), within), own_df


def _orthogonalise(basis: NDArray, sums: NDArray, seen: NDArray) -> NDArray:
    """Turn `sums` into those of a basis that is orthonormal on each feature's own rows.

    This is a Cholesky factorisation for every feature at once, in place. It returns which of the
    (terms, features) are still independent of the earlier ones.
    """
    lower = np.zeros((len(basis), *sums.shape))
    for j, term in enumerate(basis):
        column = (basis[j:] * term) @ seen - np.einsum("ikf,kf->if", lower[j:, :j], lower[j, :j])
        scale = np.where(column[0] > NEGLIGIBLE, column[0] ** -0.5, 0.0)
        lower[j:, j] = column * scale
        sums[j] = (sums[j] - (lower[j, :j] * sums[:j]).sum(axis=0)) * scale
    return np.einsum("jjf->jf", lower) > 0
