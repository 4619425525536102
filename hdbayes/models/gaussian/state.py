"""What a fit learns, and the evidence for each class that follows from it."""

from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.gaussian.contrasts import CovariateSlopePrior
from hdbayes.models.gaussian.panel import Panel, correlation_root
from hdbayes.models.gaussian.posterior import Prior
from hdbayes.models.gaussian.predictive import Setting, class_evidence


@record("gaussian.adjustment")
class Adjustment(NamedTuple):
    """How the covariates bear on the panel within each class."""

    slopes: NDArray  # (columns of the design, features)
    design: NDArray  # of the training samples
    slope_prior: CovariateSlopePrior | None  # None if no covariate varied


@record("gaussian.state")
class GaussianState(NamedTuple):
    """With covariates, the panel's values are less what those explain."""

    prior: Prior
    seed: int
    panel: Panel
    draws: dict[str, NDArray]
    sample_stats: dict[str, NDArray]
    settings: NDArray  # (forms, 2): the fields of `Setting`
    threshold: float
    n_screened: int
    n_dropped: int
    standardized: bool = False
    adjustment: Adjustment | None = None

    @property
    def forms(self) -> list[Setting]:
        return [Setting(*row) for row in self.settings]

    @property
    def log_ratio(self) -> float:
        return float(self.draws["log_ratio"].mean())

    def adjusted(self, values: Matrix, design: NDArray) -> NDArray:
        """The panel's values, less what the covariates explain."""
        values = dense(values)
        return values if self.adjustment is None else values - design @ self.adjustment.slopes

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        return class_evidence(self.panel, self.forms, self.adjusted(values, design))

    def plain(self) -> dict[str, Any]:
        """docs/export.md gives the formulas."""
        panel, root = self.panel, correlation_root(self.panel)
        uncertainty = panel.variance / panel.noise_variance
        return {
            "kind": "gaussian",
            "slopes": [] if self.adjustment is None else self.adjustment.slopes,
            "means": panel.mean,
            "units": np.sqrt(panel.noise_variance),
            "correlation": root.T @ root,
            "variances": 1 + uncertainty[panel.class_sizes > 0].mean(axis=0),
            "class_variances": 1 + uncertainty,
            "settings": [form._asdict() for form in self.forms],
        }
