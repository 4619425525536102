"""The posterior in ArviZ's form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hdbayes.core.posterior import inference_data
from hdbayes.core.types import NDArray
from hdbayes.models.arviz_groups import CASE, class_groups
from hdbayes.models.gaussian import predictive
from hdbayes.models.gaussian.draws import Features, draw_panel
from hdbayes.models.gaussian.state import GaussianState
from hdbayes.models.links.logistic import with_intercept
from hdbayes.models.state import Fit

_DRAWS_AT_ONCE = 100
_DIMS = dict.fromkeys(Features._fields, ("feature",)) | {
    "class_mean": ("class", "feature"),
    "covariate_coef": ("class", "covariate"),
    "y": (CASE,),
}


def export(
    fit: Fit,
    features: NDArray,
    data: tuple[NDArray, NDArray, NDArray] | None,
    held_out: Callable[[dict[str, Any]], dict[str, Any]],
) -> Any:
    """Draws, with the likelihood of any `data`: the panel's values, the design and class codes."""
    state: GaussianState = fit.learned
    panel, shape = state.panel, state.draws["log_ratio"].shape
    rng = np.random.default_rng([state.seed, 1])
    posterior = {"log_ratio": state.draws["log_ratio"]}
    groups: dict[str, Any] = {}
    coords: dict[str, Any] = {"feature": features, "class": fit.classes}
    if len(features):
        posterior = state.draws | draw_panel(state)._asdict()
    coefficients = np.log(panel.class_sizes + 1.0)[:, None]
    if (covariates := fit.inputs.covariates) is not None:
        coefficients = fit.link.logistic.draw(rng, shape)
        if covariates.labels:
            slopes = coefficients[..., 1:] / covariates.scales
            posterior["covariate_coef"] = slopes - slopes[..., :1, :]
            coords["covariate"] = covariates.labels
    if data is not None:
        values, design, y = data
        logits = np.zeros((*shape, 1, 1)) + coefficients @ with_intercept(design).T
        if len(features):
            means = posterior["class_mean"]
            logits = logits + _evidence(fit, means, state.adjusted(values, design), rng)
        groups = held_out(class_groups(logits.swapaxes(-1, -2), y, state.seed))
    return inference_data(
        posterior, dims=_DIMS, coords=coords, sample_stats=state.sample_stats, **groups
    )


def _evidence(fit: Fit, class_mean: NDArray, values: NDArray, rng: np.random.Generator) -> NDArray:
    """(chain, draw, class, case), each draw with its own means, setting and scale."""
    state, means = fit.learned, class_mean.reshape(-1, *class_mean.shape[2:])
    settings, scales = fit.link.draw_settings(rng, len(means))
    found = np.empty((*means.shape[:2], len(values)))
    for index, setting in enumerate(state.forms):
        alike = np.flatnonzero(settings == index)
        for start in range(0, len(alike), _DRAWS_AT_ONCE):
            # The means of many draws pass as the classes of one panel, with no uncertainty left.
            draws = alike[start : start + _DRAWS_AT_ONCE]
            flat = means[draws].reshape(-1, values.shape[1])
            given = state.panel._replace(
                class_sizes=np.ones(len(flat)), mean=flat, variance=0 * flat
            )
            evidence = predictive.class_evidence(given, [setting], values)
            found[draws] = evidence.reshape(len(draws), -1, len(values))
    found *= scales[:, None, None]
    return found.reshape(*class_mean.shape[:3], len(values))
