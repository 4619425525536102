"""The plots that belong to the model families, under one name for the lazy loader."""

from hdbayes.models.binary.plots import plot_membership as plot_membership
from hdbayes.models.bwise.plots import (
    plot_effect as plot_effect,
    plot_interaction as plot_interaction,
    plot_residual_quantiles as plot_residual_quantiles,
    plot_residuals as plot_residuals,
    plot_terms as plot_terms,
)
from hdbayes.models.interactions.plots import (
    plot_patterns as plot_patterns,
    plot_sigma as plot_sigma,
)
from hdbayes.models.panel.plots import (
    plot_effects as plot_effects,
    plot_survival_curves as plot_survival_curves,
)
from hdbayes.models.pipeline.plots import (
    plot_correction as plot_correction,
    plot_panel as plot_panel,
)
from hdbayes.models.spike_slab.plots import (
    plot_coefficients as plot_coefficients,
    plot_inclusion as plot_inclusion,
)
