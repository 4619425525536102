"""The predictor as plain numbers, for other languages. docs/export.md gives the formulas."""

from typing import Any

import numpy as np

from hdbayes.models.gaussian.panel import correlation_root
from hdbayes.models.gaussian.state import GaussianState


def plain_predictor(state: GaussianState) -> dict[str, Any]:
    """It holds a correlation matrix, and never the residuals that are its root."""
    panel, (settings, scales, weights), adjustment = state.panel, state.settings, state.adjustment
    root, uncertainty = correlation_root(panel), panel.variance / panel.noise_variance
    prior = np.log(panel.class_sizes + 1.0)[:, None]
    return {
        "kind": "gaussian",
        "prior": prior if adjustment is None else adjustment.logistic.coefficients,
        "slopes": [] if adjustment is None else adjustment.slopes,
        "means": panel.mean,
        "units": np.sqrt(panel.noise_variance),
        "correlation": root.T @ root,
        "variances": 1 + uncertainty[panel.class_sizes > 0].mean(axis=0),
        "class_variances": 1 + uncertainty,
        "scales": scales,
        "settings": [
            {"shrinkage": shrinkage, "tail_df": None if np.isinf(df) else df, "weights": own}
            for (shrinkage, df), own in zip(settings, weights, strict=True)
        ],
    }
