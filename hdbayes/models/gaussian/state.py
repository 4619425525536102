"""What a fit learns, and the evidence for each class that follows from it."""

from typing import Any, NamedTuple

import numpy as np

from hdbayes.core.archive import record
from hdbayes.core.columns import dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.gaussian.contrasts import Contrasts
from hdbayes.models.gaussian.panel import Panel
from hdbayes.models.gaussian.posterior import Prior, Statistics
from hdbayes.models.gaussian.predictive import Setting, class_evidence


@record("gaussian.state")
class GaussianState(NamedTuple):
    """Summaries only. With covariates, the panel is of its values less what those explain."""

    prior: Prior
    seed: int
    panel: Panel
    draws: dict[str, NDArray]
    sample_stats: dict[str, NDArray]
    settings: NDArray  # (forms, 2): the fields of `Setting`
    threshold: float
    n_screened: int
    n_dropped: int
    contrasts: Contrasts
    statistics: Statistics | None  # None with covariates
    standardized: bool = False
    slopes: NDArray | None = None  # (columns of the design, features), within each class

    @property
    def forms(self) -> list[Setting]:
        return [Setting(*row) for row in self.settings]

    @property
    def log_ratio(self) -> float:
        return float(self.draws["log_ratio"].mean())

    @property
    def perfect_separators(self) -> NDArray:
        """Which features have no spread inside the classes, though replicates could show it."""
        replicated = self.contrasts.df > (self.contrasts.size > 0).sum(axis=0)
        # The root is scaled by a spread that is floored at a small share of the total.
        return ((self.panel.root**2).sum(axis=0) < 1e-6) & replicated

    def adjusted(self, values: Matrix, design: NDArray) -> NDArray:
        """The panel's values, less what the covariates explain."""
        values = dense(values)
        return values if self.slopes is None else values - design @ self.slopes

    def scores(self, values: Matrix, design: NDArray) -> NDArray:
        return class_evidence(self.panel, self.forms, self.adjusted(values, design))

    def plain(self) -> dict[str, Any]:
        """docs/export.md gives the formulas."""
        panel, root = self.panel, self.panel.root
        uncertainty = panel.variance / panel.noise_variance
        return {
            "kind": "gaussian",
            "slopes": [] if self.slopes is None else self.slopes,
            "means": panel.mean,
            "units": np.sqrt(panel.noise_variance),
            "correlation": root.T @ root,
            "variances": 1 + uncertainty[panel.class_sizes > 0].mean(axis=0),
            "class_variances": 1 + uncertainty,
            "settings": [form._asdict() for form in self.forms],
        }
