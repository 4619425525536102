"""The absolute correlation of every feature with a continuous response."""

from typing import Any

import numpy as np
from scipy import special

from hdbayes.core.columns import INFINITE, BadValueError, dense
from hdbayes.core.errors import InputError, counted
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, Matrix, NDArray

# A sum of squares below this share of the one that it was subtracted from is rounding error.
_ROUNDING = 1e-12


def check_response(y: Data, n_samples: int) -> NDArray:
    """Return the centred response, which must leave a correlation some freedom."""
    values = numeric_target(y, n_samples)
    if n_samples < 3 or np.ptp(values) == 0:
        raise InputError(
            f"A correlation needs three samples and a y that varies, but y has "
            f"{counted(len(np.unique(values)), 'value')} in {counted(n_samples, 'sample')}."
        )
    return values - values.mean()


class PearsonScorer:
    """Scores a block by its absolute correlation with a centred response, over all the rows.

    A constant feature is no candidate. A feature with gaps is ranked by its own p-value, mapped
    to the correlation of complete data, because raw correlations favour features with few values.
    """

    def __init__(self, y: NDArray) -> None:
        self.y = y / np.abs(y).max()

    def __call__(self, block: Matrix, depth: int | None = None) -> NDArray:
        values = np.array(dense(block), np.float64)
        gappy = np.flatnonzero(~np.isfinite(values.sum(axis=0)))
        if np.isinf(values[:, gappy]).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise BadValueError(int(row), int(column), INFINITE)
        with np.errstate(divide="ignore", invalid="ignore"):
            with_gaps = self._with_gaps(values[:, gappy])
            scores = _correlations(_centre(values), self.y, self.y @ self.y)
        scores[gappy] = with_gaps
        return scores[None]

    def _with_gaps(self, values: NDArray) -> NDArray:
        seen = ~np.isnan(values)
        counts, raw = seen.sum(axis=0), self.y**2 @ seen
        squares = raw - (self.y @ seen) ** 2 / counts
        squares[(counts < 3) | (squares <= _ROUNDING * raw)] = np.nan
        shifted = np.where(seen, values - values[seen.argmax(axis=0), np.arange(len(counts))], 0)
        centred = np.where(seen, shifted - shifted.sum(axis=0) / counts, 0)
        unexplained = 1 - _correlations(centred, self.y, squares) ** 2

        own_df, full_df = counts - 2, len(self.y) - 2
        p_value = special.betainc(own_df / 2, 0.5, unexplained)
        mapped = special.betaincinv(full_df / 2, 0.5, p_value)
        # Where the p-value underflows, its leading term gives the same map.
        return np.sqrt(1 - np.where(p_value > 1e-290, mapped, unexplained ** (own_df / full_df)))


def _centre(values: NDArray) -> NDArray:
    values -= values[0].copy()  # This makes a constant column exactly zero.
    values -= values.mean(axis=0)
    return values


def _correlations(centred: NDArray, y: NDArray, y_squares: Any) -> NDArray:
    squares = np.einsum("ij,ij->j", centred, centred)
    return np.minimum(np.abs(y @ centred) / np.sqrt(squares * y_squares), 1.0)
