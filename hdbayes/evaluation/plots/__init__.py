"""Plots. Each takes an optional ``ax``, and returns the axes that it drew on."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.evaluation.plots.classes import (
        plot_net_benefit,
        plot_precision_recall,
        plot_reliability,
        plot_roc,
    )
    from hdbayes.evaluation.plots.features import plot_cohort, plot_heat_map, plot_values
    from hdbayes.evaluation.plots.survival import plot_brier, plot_risk_groups
    from hdbayes.evaluation.plots.validation import plot_by_k, plot_predictions
    from hdbayes.models.binary.plots import plot_membership
    from hdbayes.models.bwise.plots import (
        plot_effect,
        plot_interaction,
        plot_residual_quantiles,
        plot_residuals,
        plot_terms,
    )
    from hdbayes.models.interactions.plots import plot_patterns, plot_sigma
    from hdbayes.models.panel.plots import plot_effects, plot_survival_curves
    from hdbayes.models.pipeline.plots import plot_correction, plot_panel
    from hdbayes.models.spike_slab.plots import plot_coefficients, plot_inclusion
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "plot_brier",
    "plot_by_k",
    "plot_coefficients",
    "plot_cohort",
    "plot_correction",
    "plot_effect",
    "plot_effects",
    "plot_heat_map",
    "plot_inclusion",
    "plot_interaction",
    "plot_membership",
    "plot_net_benefit",
    "plot_panel",
    "plot_patterns",
    "plot_precision_recall",
    "plot_predictions",
    "plot_reliability",
    "plot_residual_quantiles",
    "plot_residuals",
    "plot_risk_groups",
    "plot_roc",
    "plot_sigma",
    "plot_survival_curves",
    "plot_terms",
    "plot_values",
]
