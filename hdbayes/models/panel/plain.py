"""The predictor as plain numbers, for other languages. docs/export.md gives the formulas."""

from typing import Any

import numpy as np
from scipy import stats

from hdbayes.models.panel.state import LinearPanel, Noise


def plain_predictor(panel: LinearPanel) -> dict[str, Any]:
    """The score, and the law that turns it into an interval or a survival curve."""
    names = ("level", "coef", "covariate_coef", "means", "low", "high")
    score = {"kind": "linear"} | {name: getattr(panel, name) for name in names}
    if not isinstance(law := panel.law, Noise):
        return score | {"event_times": law.times, "cumulative_hazard": law.cumulative}
    covariance = panel.feature_covariance
    if law.response.logged:
        score |= {"kind": "log-linear", "smearing": law.response.smearing}
    return score | {
        "positive": law.response.positive,
        "scale": law.scale,
        "df": law.df,
        "quantile": stats.t.ppf(0.975, law.df),
        "covariance": np.diag(covariance) if panel.is_reference else covariance,
    }
