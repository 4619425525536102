from .classes import (
    plot_net_benefit as plot_net_benefit,
    plot_precision_recall as plot_precision_recall,
    plot_reliability as plot_reliability,
    plot_roc as plot_roc,
)
from .families import (
    plot_coefficients as plot_coefficients,
    plot_correction as plot_correction,
    plot_effect as plot_effect,
    plot_effects as plot_effects,
    plot_inclusion as plot_inclusion,
    plot_interaction as plot_interaction,
    plot_membership as plot_membership,
    plot_panel as plot_panel,
    plot_patterns as plot_patterns,
    plot_residual_quantiles as plot_residual_quantiles,
    plot_residuals as plot_residuals,
    plot_sigma as plot_sigma,
    plot_survival_curves as plot_survival_curves,
    plot_terms as plot_terms,
)
from .features import (
    plot_cohort as plot_cohort,
    plot_heat_map as plot_heat_map,
    plot_values as plot_values,
)
from .study import (
    plot_design as plot_design,
    plot_learning_curve as plot_learning_curve,
    plot_volcano as plot_volcano,
)
from .survival import (
    plot_auc_by_time as plot_auc_by_time,
    plot_brier as plot_brier,
    plot_risk_groups as plot_risk_groups,
)
from .validation import (
    plot_by_batch as plot_by_batch,
    plot_by_k as plot_by_k,
    plot_predictions as plot_predictions,
)
