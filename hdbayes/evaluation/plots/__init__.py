"""Plots. Each takes an optional ``ax``, and returns the axes that it drew on."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.evaluation.plots.binary import plot_membership
    from hdbayes.evaluation.plots.bwise import (
        plot_effect,
        plot_interaction,
        plot_residual_quantiles,
        plot_residuals,
        plot_terms,
    )
    from hdbayes.evaluation.plots.interactions import plot_patterns, plot_sigma
    from hdbayes.evaluation.plots.screened import plot_correction, plot_panel
    from hdbayes.evaluation.plots.spike_slab import plot_coefficients, plot_inclusion
    from hdbayes.evaluation.plots.validation import plot_by_k, plot_predictions, plot_reliability
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "binary": ["plot_membership"],
            "bwise": [
                "plot_effect",
                "plot_interaction",
                "plot_residual_quantiles",
                "plot_residuals",
                "plot_terms",
            ],
            "interactions": ["plot_patterns", "plot_sigma"],
            "screened": ["plot_correction", "plot_panel"],
            "spike_slab": ["plot_coefficients", "plot_inclusion"],
            "validation": ["plot_by_k", "plot_predictions", "plot_reliability"],
        },
    )

__all__ = [
    "plot_by_k",
    "plot_coefficients",
    "plot_correction",
    "plot_effect",
    "plot_inclusion",
    "plot_interaction",
    "plot_membership",
    "plot_panel",
    "plot_patterns",
    "plot_predictions",
    "plot_reliability",
    "plot_residual_quantiles",
    "plot_residuals",
    "plot_sigma",
    "plot_terms",
]
