"""What a fit learns, and the class probabilities that follow from it."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import BLOCK_VALUES, dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.gaussian import predictive
from hdbayes.models.gaussian.logistic import ClassLogistic
from hdbayes.models.gaussian.panel import Panel
from hdbayes.models.gaussian.posterior import Prior
from hdbayes.models.gaussian.predictive import WeightedSettings
from hdbayes.models.gaussian.slope_prior import CovariateSlopePrior


@record("gaussian.adjustment")
class Adjustment(NamedTuple):
    """How the covariates bear on the classes, and on the panel within each class."""

    logistic: ClassLogistic
    slopes: NDArray  # (columns of the design, features)
    design: NDArray  # of the training samples
    slope_prior: CovariateSlopePrior | None  # None if no covariate varied


@record("gaussian.state")
class GaussianState(NamedTuple):
    """What a fit learned. With covariates, the panel's values are less what those explain."""

    prior: Prior
    seed: int
    panel: Panel
    draws: dict[str, NDArray]
    sample_stats: dict[str, NDArray]
    settings: WeightedSettings
    threshold: float
    log_ratio: float
    n_screened: int
    n_dropped: int
    evidence_scale: float
    standardized: bool = False
    adjustment: Adjustment | None = None
    recalibrated: bool = False

    def adjusted(self, values: Matrix, design: NDArray) -> NDArray:
        """The panel's values, less what the covariates explain."""
        values = dense(values)
        return values if self.adjustment is None else values - design @ self.adjustment.slopes

    def log_prior(self, design: NDArray) -> NDArray:
        """The (classes, samples) log probabilities before the panel is seen."""
        if self.adjustment is not None:
            return self.adjustment.logistic.log_probabilities(design)
        counts = self.panel.class_sizes + 1
        return np.repeat(np.log(counts / counts.sum())[:, None], len(design), axis=1)

    def probabilities(self, values: Matrix, design: NDArray) -> NDArray:
        """The (samples, classes) probabilities, a block of samples at a time."""
        panel, weighted, blocks = self.panel, self.settings, []
        root = predictive.root_for(panel, weighted.each)
        step = BLOCK_VALUES // (len(panel.mean) * max(values.shape[1], len(weighted.scales))) + 1
        for start in range(0, values.shape[0], step):
            rows = slice(start, start + step)
            adjusted = self.adjusted(values[rows], design[rows])
            evidence = predictive.class_evidence(panel, weighted.each, adjusted, root)
            blocks.append(predictive.average(weighted, evidence, self.log_prior(design[rows])))
        return np.concatenate(blocks)
