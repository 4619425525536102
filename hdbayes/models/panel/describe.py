"""A fitted panel in words, tables and a formula."""

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.errors import counted
from hdbayes.core.types import NDArray
from hdbayes.models.covariates import Covariates
from hdbayes.models.panel.state import LinearPanel, Noise
from hdbayes.models.state import Fit
from hdbayes.outcomes.scale import ResponseScale

PROJECTION = (
    "Piironen, J., Paasiniemi, M. and Vehtari, A. (2020). Projective inference in high-dimensional "
    "problems: prediction and feature selection. Electronic Journal of Statistics 14, 2155-2197."
)
COX = (
    "Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical "
    "Society, Series B 34, 187-220."
)
_TERMS_SHOWN = 100
_NEGLIGIBLE = 1e-4  # in standard deviations: the mean of data that were centred and then rounded
_DOUBTFUL = 0.1  # the chance that the slope is 0


def covariate_coef(fit: Fit) -> pd.Series:
    """The covariates' coefficients in their own units, by the labels of their columns."""
    coding = _coding(fit)
    return pd.Series(fit.learned.covariate_coef / coding.scales, coding.labels, dtype=float)


def intercept(fit: Fit) -> float:
    """The score where every feature and covariate is 0, were nothing clipped."""
    panel, covariates = fit.learned, covariate_coef(fit).to_numpy() @ _coding(fit).means
    return float(panel.level - _as_given(fit, panel.means) @ panel.coef - covariates)


def panel_table(fit: Fit, names: NDArray) -> pd.DataFrame:
    """Each feature's coefficient, its effect for a standard deviation, and its bounds."""
    assert fit.inputs.profile is not None
    panel, spread = fit.learned, fit.inputs.profile.spread
    means = _as_given(fit, panel.means)
    words = ("higher response", "lower response")
    words = words if isinstance(panel.law, Noise) else ("higher risk", "lower risk")
    direction = np.select([panel.coef > 0, panel.coef < 0], words, "none")
    errors = None if panel.is_reference else _errors(panel)[len(panel.covariate_coef) :] * spread
    return pd.DataFrame(
        {
            "feature": names,
            "direction": direction,
            "coefficient": panel.coef,
            **_effects(panel, panel.coef * spread, errors, " per sd"),
            "mean": np.where(abs(means) < _NEGLIGIBLE * spread, 0.0, means),
            "clipped below": _as_given(fit, panel.low),
            "clipped above": _as_given(fit, panel.high),
        }
    )


def covariate_table(fit: Fit) -> pd.DataFrame | None:
    """The effect of a unit of each covariate, or of a level, with the panel held fixed."""
    coef, panel = covariate_coef(fit), fit.learned
    if coef.empty:
        return None
    errors = _errors(panel)[: len(coef)] / _coding(fit).scales
    return pd.DataFrame({"covariate": coef.index, **_effects(panel, coef.to_numpy(), errors, "")})


def formula(fit: Fit, names: NDArray) -> str:
    """The score as a sum of terms, one to a line."""
    panel = fit.learned
    terms = [*covariate_coef(fit).items(), *zip(names, panel.coef, strict=True)]
    left = "log relative hazard"
    if isinstance(panel.law, Noise):
        left = (
            f"log(prediction / {panel.law.response.smearing:.6g})"
            if panel.is_logged
            else "prediction"
        )
    lines = [f"{left} = {intercept(fit):.6g}"]
    lines += [f"  {'-+'[int(c >= 0)]} {abs(c):.6g} * [{name}]" for name, c in terms[:_TERMS_SHOWN]]
    if len(terms) > _TERMS_SHOWN:
        lines.append(f"  and {len(terms) - _TERMS_SHOWN:,} more terms")
    return "\n".join(lines)


def notes(estimator: str, fit: Fit) -> list[str]:
    """The sentences of the summary."""
    panel = fit.learned
    kept = f"{counted(len(panel.coef), 'feature')} kept of {panel.n_candidates:,} candidates"
    said = [f"{estimator}: {kept}, from {counted(panel.n_samples, 'sample')}."]
    if panel.n_recalibrated:
        said.append(_recalibration(panel))
    elif len(panel.coef) and panel.slope.chance_of_zero > _DOUBTFUL:
        beyond = " beyond the covariates" * bool(len(panel.covariate_coef))
        said.append(
            f"The inner folds show little or no signal in these features{beyond}, so their "
            f"coefficients were shrunk to {panel.slope.mean:.0%} of the fitted size. Do not read "
            "much into them."
        )
    elif len(panel.coef):
        said.append(f"Held-out samples scaled the coefficients by {panel.slope.mean:.2f}.")
    if isinstance(panel.law, Noise):
        half = _quantile(panel) * panel.law.scale
        said.append(_scale_and_interval(panel.law.response, half))
    else:
        said.append(f"Survival curves are flat after the last event, at {panel.law.times[-1]:.4g}.")
    if len(panel.coef) and not panel.is_reference:
        said.append(
            "The intervals of the effects take the panel as given. Other features may serve as "
            "well, and an effect is not a cause."
        )
    return said


def _scale_and_interval(scale: ResponseScale, half: float) -> str:
    if scale.logged:
        low, high = np.exp([-half, half]) / scale.smearing
        return (
            "The response is skewed, so the coefficients and effects are of its natural logarithm. "
            f"A 95% predictive interval runs from {low:.3g} to {high:.3g} times the prediction."
        )
    floor = " Neither goes below 0." * scale.positive
    return f"A 95% predictive interval is the prediction plus or minus {half:.3g}.{floor}"


def methods(fit: Fit) -> list[str]:
    """Sentences for a paper."""
    panel, is_number = fit.learned, isinstance(fit.learned.law, Noise)
    response = "the response" if is_number else "the martingale residuals of a Cox model (Cox 1972)"
    response = "the logarithm of the response" if panel.is_logged else response
    said = [
        f"Regressions of {response} on {counted(panel.n_candidates, 'standardised feature')}"
        ", with ridge and spike-and-slab priors, were averaged by their likelihood on inner folds."
    ]
    if labels := [covariate.name for covariate in _coding(fit).each]:
        said.append(
            f"The covariates ({', '.join(labels)}) were always in the model, and were first "
            "regressed out of every feature."
        )
    if not panel.is_reference:
        said.append(
            f"That model was projected onto {counted(len(panel.coef), 'feature')} by forward "
            "selection (after Piironen, Paasiniemi and Vehtari 2020)."
        )
    law = "spread of the predictive t distribution" if is_number else "Breslow baseline hazard"
    said.append(
        f"The scale of the score and the {law} were learned from the inner folds' held-out scores. "
        "Missing values were replaced by training means, and new values were clipped at one "
        "standard deviation beyond the training range."
    )
    return said + [_recalibration(panel)] * bool(panel.n_recalibrated)


def _recalibration(panel: LinearPanel) -> str:
    rest = "level and the spread" if isinstance(panel.law, Noise) else "baseline hazard"
    return (
        f"On {counted(panel.n_recalibrated, 'sample')} of another cohort, the coefficients were "
        f"scaled by {panel.slope.mean:.2f}, and the {rest} learned again."
    )


def _effects(
    panel: LinearPanel, effects: NDArray, errors: NDArray | None, per: str
) -> dict[str, NDArray]:
    """Columns of effects with their 95% intervals; for survival, as hazard ratios."""
    is_number = isinstance(panel.law, Noise)
    columns = {f"{'effect' if is_number else 'hazard ratio'}{per}": effects}
    if errors is not None:
        half = _quantile(panel) * errors
        columns |= {"2.5%": effects - half, "97.5%": effects + half}
    with np.errstate(over="ignore"):  # A covariate's unit may be far larger than its range.
        return columns if is_number else {name: np.exp(v) for name, v in columns.items()}


def _quantile(panel: LinearPanel) -> float:
    return float(stats.t.ppf(0.975, panel.law.df if isinstance(panel.law, Noise) else np.inf))


def _errors(panel: LinearPanel) -> NDArray:
    return np.sqrt(np.diag(panel.coef_covariance))


def _coding(fit: Fit) -> Covariates:
    return fit.inputs.covariates or Covariates(())


def _as_given(fit: Fit, values: NDArray) -> NDArray:
    """Values of the training cohort's features, in the terms of a cohort aligned with it."""
    return values if fit.inputs.shift is None else values - fit.inputs.shift
