"""Where the notebooks of release 0.1.0 found B-WISE's plots, for programs copied from them."""

from hdbayes.evaluation.plots import (
    plot_effect,
    plot_interaction,
    plot_residual_quantiles,
    plot_residuals,
    plot_terms,
)

__all__ = [
    "plot_effect",
    "plot_interaction",
    "plot_residual_quantiles",
    "plot_residuals",
    "plot_terms",
]
