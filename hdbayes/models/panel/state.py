"""A fitted panel: a short formula, which holds no training sample's features."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.outcomes.hazard import Baseline
from hdbayes.outcomes.scale import ResponseScale


@record("panel.noise")
class Noise(NamedTuple):
    """The t law of a new response about its score, on the scale `response`."""

    scale: float
    df: float
    response: ResponseScale = ResponseScale()


@record("panel.slope")
class Slope(NamedTuple):
    """The posterior, on a grid, of the factor by which held-out samples scale a panel's score."""

    values: NDArray
    weights: NDArray

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def chance_of_zero(self) -> float:
        return float(self.weights[self.values == 0].sum())


@record("panel.state")
class LinearPanel(NamedTuple):
    """The score is ``level + (clip(x, low, high) - means) @ coef + design @ covariate_coef``.

    A gap in x counts as its mean. `design` is that of `Covariates`.

    Attributes
    ----------
    adjustment : ndarray
        The part of `covariate_coef` that takes the covariates' share out of the features. It
        grows and shrinks with `coef`.
    law : Noise or Baseline
        What turns a score into a distribution of the outcome.
    feature_covariance, coef_covariance : ndarray or None
        Of the features' values; and of ``[*covariate_coef, *coef]``. Without a panel, the first is
        only its diagonal, and the second covers only the covariates.
    n_samples, n_candidates : int
        What the fit learned from, and chose among.
    n_recalibrated : int
        The samples of another cohort on which the level, slope and law were learned again.
    """

    level: float
    coef: NDArray
    covariate_coef: NDArray
    adjustment: NDArray
    means: NDArray
    low: NDArray
    high: NDArray
    law: Noise | Baseline
    slope: Slope
    feature_covariance: NDArray
    coef_covariance: NDArray
    n_samples: int
    n_candidates: int
    seed: int = 0
    n_recalibrated: int = 0

    @property
    def is_reference(self) -> bool:
        """Whether this is the model of all the features."""
        return self.feature_covariance.ndim == 1

    @property
    def is_logged(self) -> bool:
        """Whether the score is of a response's logarithm."""
        return isinstance(self.law, Noise) and self.law.response.logged

    def centred(self, values: NDArray) -> NDArray:
        """Dense values, clipped, less their means, and with 0 in a gap."""
        return np.nan_to_num(np.clip(values, self.low, self.high) - self.means)

    def score(self, values: Matrix, design: NDArray) -> NDArray:
        """Each row's mean response on the law's scale, or its log relative hazard."""
        features = np.concatenate([self.centred(rows) @ self.coef for rows in _by_rows(values)])
        return self.level + features + design @ self.covariate_coef

    def gap_variance(self, values: Matrix) -> NDArray:
        """The variance of the part of each row's score that its gaps leave unknown."""
        unknown = (np.isnan(rows) * self.coef for rows in _by_rows(values))
        if self.is_reference:
            return np.concatenate([part**2 @ self.feature_covariance for part in unknown])
        return np.concatenate([np.sum(u @ self.feature_covariance * u, axis=1) for u in unknown])


def _by_rows(values: Matrix) -> Iterator[NDArray]:
    step = max(1, BLOCK_VALUES // max(1, values.shape[1]))
    return (dense(values[start : start + step]) for start in range(0, values.shape[0], step))
