"""The linear algebra of a model's evidence, and of the change when columns come or go."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hdbayes.core.types import NDArray

# A column counts as a combination of others if they leave less than this share of it.
_LEAST_PIVOT = 1e-9


class SingularError(ArithmeticError):
    """A model's columns are collinear, so it has no prior and gets probability zero."""


class System(NamedTuple):
    """A block of the prior precision P and the posterior precision M, and b for its columns."""

    prior: NDArray
    precision: NDArray
    moment: NDArray

    def take(self, rows: NDArray, columns: NDArray) -> "System":
        grid = np.ix_(rows, columns)
        return System(self.prior[grid], self.precision[grid], self.moment[columns])


class Gain(NamedTuple):
    """The two numbers through which columns enter the evidence (1.10)."""

    occam: float  # (log|P| - log|M|) / 2
    explained: float  # b' M^-1 b


def cholesky(matrix: NDArray, diagonal: NDArray | None = None) -> NDArray:
    """The lower factor. With `diagonal`, pivots that are negligible beside it are refused too."""
    # LAPACK is called directly: on matrices this small, SciPy's checks cost more than the work.
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or (
        diagonal is not None and (factor.diagonal() ** 2 <= _LEAST_PIVOT * diagonal).any()
    ):
        raise SingularError
    return factor


def whiten(factor: NDArray, values: NDArray, *, transpose: bool = False) -> NDArray:
    """L^-1 values for a lower factor L, or with `transpose` L'^-1 values."""
    if not values.size:
        return values
    return lapack.dtrtrs(factor, values, lower=True, trans=transpose)[0]


def half_log_determinant(factor: NDArray) -> float:
    """Half the log determinant of the matrix that has this Cholesky factor."""
    return float(np.log(factor.diagonal()).sum())


def _gain(prior: NDArray, precision: NDArray, white_moment: NDArray) -> Gain:
    occam = np.log(prior.diagonal() / precision.diagonal()).sum()
    return Gain(float(occam), float(white_moment @ white_moment))


class Factored:
    """One model's system, factorised."""

    def __init__(self, system: System) -> None:
        self.prior = cholesky(system.prior, system.prior.diagonal())
        self.precision = cholesky(system.precision)
        self.white_moment = whiten(self.precision, system.moment)
        self.gain = _gain(self.prior, self.precision, self.white_moment)

    @cached_property
    def mean(self) -> NDArray:
        """The coefficients' posterior mean, M^-1 b."""
        return whiten(self.precision, self.white_moment, transpose=True)


class Neighbourhood:
    """The gains of models that differ from one model by a few columns.

    `system` is that model's own, and `border` has its columns against all that might be added.
    """

    def __init__(self, system: System, border: System) -> None:
        self._system, self._border = system, border
        self.base = base = Factored(system)
        self._white_prior = whiten(base.prior, border.prior).T
        self._white_precision = whiten(base.precision, border.precision).T
        self._residual = border.moment - self._white_precision @ base.white_moment

    def add(self, added: NDArray, corner: System) -> Gain:
        """By Schur complements. `corner` has the added columns against themselves."""
        p, m = self._white_prior[added], self._white_precision[added]
        prior = cholesky(corner.prior - p @ p.T, corner.prior.diagonal())
        precision = cholesky(corner.precision - m @ m.T)
        step = _gain(prior, precision, whiten(precision, self._residual[added]))
        return Gain(self.base.gain.occam + step.occam, self.base.gain.explained + step.explained)

    def drop(self, dropped: NDArray) -> Gain:
        """By blocks of the inverses."""
        p, m = (inverse[dropped] for inverse in self._inverse_roots)
        prior, precision = cholesky(p @ p.T), cholesky(m @ m.T)
        step = _gain(prior, precision, whiten(precision, self.base.mean[dropped]))
        return Gain(self.base.gain.occam + step.occam, self.base.gain.explained - step.explained)

    def exchange(self, dropped: NDArray, added: NDArray, corner: System) -> Gain:
        """By `add` if nothing is dropped, and otherwise by a fresh factorisation."""
        if not len(dropped):
            return self.add(added, corner)
        kept = np.delete(np.arange(len(self._system.moment)), dropped)
        own, edge = self._system.take(kept, kept), self._border.take(kept, added)
        prior = np.block([[own.prior, edge.prior], [edge.prior.T, corner.prior]])
        precision = np.block(
            [[own.precision, edge.precision], [edge.precision.T, corner.precision]]
        )
        return Factored(System(prior, precision, np.concatenate([own.moment, edge.moment]))).gain

    @cached_property
    def _inverse_roots(self) -> list[NDArray]:
        """For P and for M, a matrix J with JJ' as the inverse."""
        return [lapack.dtrtri(L, lower=True)[0].T for L in (self.base.prior, self.base.precision)]
