"""A fitted panel: a short formula, which holds no training sample's features."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.types import Matrix, NDArray


@record("panel.state")
class LinearPanel(NamedTuple):
    """The score is ``(clip(x, low, high) - means) @ coef + design @ adjustment``.

    A gap in x counts as its mean. `design` is that of `Covariates`. The link's gain scales it.

    Attributes
    ----------
    adjustment : ndarray
        Takes the covariates' share out of the features.
    feature_covariance, coef_covariance : ndarray
        Of the features' values; and of the covariates' coefficients and then `coef`. Without a
        panel, the first is only its diagonal, and the second covers only the covariates.
    n_samples, n_candidates : int
        What the fit learned from, and chose among.
    choice_variance : ndarray
        What the choice of the panel adds to the variance of each of `coef`.
    """

    coef: NDArray
    adjustment: NDArray
    means: NDArray
    low: NDArray
    high: NDArray
    feature_covariance: NDArray = np.empty(0)
    coef_covariance: NDArray = np.empty((0, 0))
    n_samples: int = 0
    n_candidates: int = 0
    seed: int = 0
    choice_variance: NDArray | float = 0.0

    @property
    def is_reference(self) -> bool:
        """Whether this is the model of all the features."""
        return self.feature_covariance.ndim == 1

    def centred(self, values: NDArray) -> NDArray:
        """Dense values, clipped, less their means, and with 0 in a gap."""
        centred = np.clip(values, self.low, self.high)
        centred -= self.means
        centred[np.isnan(centred)] = 0
        return centred

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        features = np.concatenate([self.centred(rows) @ self.coef for rows in _by_rows(values)])
        return features + design @ self.adjustment

    def gap_variance(self, values: Matrix) -> NDArray:
        """The variance of the part of each row's score that its gaps leave unknown."""
        unknown = (np.isnan(rows) * self.coef for rows in _by_rows(values))
        if self.is_reference:
            return np.concatenate([part**2 @ self.feature_covariance for part in unknown])
        return np.concatenate([np.sum(u @ self.feature_covariance * u, axis=1) for u in unknown])

    def plain_score(self) -> dict[str, Any]:
        score = {name: getattr(self, name) for name in ("coef", "means", "low", "high")}
        return score | {"covariate_coef": self.adjustment}

    def plain(self) -> dict[str, Any]:
        """docs/export.md gives the formulas."""
        covariance = (
            np.diag(self.feature_covariance) if self.is_reference else self.feature_covariance
        )
        return self.plain_score() | {"kind": "linear", "covariance": covariance}


def _by_rows(values: Matrix) -> Iterator[NDArray]:
    step = max(1, BLOCK_VALUES // max(1, values.shape[1]))
    return (dense(values[start : start + step]) for start in range(0, values.shape[0], step))
