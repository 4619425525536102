"""A fitted panel in words, tables and a formula."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.errors import counted
from hdbayes.core.summary import time_text
from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates
from hdbayes.models.links.responses import Noise
from hdbayes.models.own_reference import label_of, n_screened_of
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


def coef(fit: Fit) -> NDArray:
    """The features' coefficients in their own units."""
    return fit.link.gain * fit.learned.coef * _stretch(fit)


def covariate_coef(fit: Fit) -> pd.Series:
    """The covariates' coefficients in their own units, by the labels of their columns."""
    coding = _coding(fit)
    total = fit.link.covariate_coef + fit.link.gain * fit.learned.adjustment
    return pd.Series(total / coding.scales, coding.labels, dtype=float)


def intercept(fit: Fit) -> float:
    """The score where every feature and covariate is 0, were nothing clipped."""
    panel, covariates = fit.learned, covariate_coef(fit).to_numpy() @ _coding(fit).means
    means = panel.means - (0 if fit.inputs.shift is None else fit.inputs.shift)
    return float(fit.link.level - fit.link.gain * means @ panel.coef - covariates)


def panel_table(fit: Fit, names: NDArray) -> pd.DataFrame:
    """Each feature's coefficient, its effect for a standard deviation, and its bounds."""
    assert fit.inputs.profile is not None
    panel, spread = fit.learned, fit.inputs.profile.spread
    means = _as_given(fit, panel.means)
    words = ("higher response", "lower response")
    words = words if isinstance(fit.link.law, Noise) else ("higher risk", "lower risk")
    direction = np.select([coef(fit) > 0, coef(fit) < 0], words, "none")
    variance = np.diag(panel.coef_covariance)[len(panel.adjustment) :] + panel.choice_variance
    errors = None if panel.is_reference else np.sqrt(variance) * spread * fit.link.gain
    return pd.DataFrame(
        {
            "feature": names,
            "direction": direction,
            "coefficient": coef(fit),
            **_effects(fit, fit.link.gain * panel.coef * spread, errors, " per sd"),
            "mean": np.where(abs(means) < _NEGLIGIBLE * spread, 0.0, means),
            "clipped below": _as_given(fit, panel.low),
            "clipped above": _as_given(fit, panel.high),
        }
    )


def covariate_table(fit: Fit) -> pd.DataFrame | None:
    """The effect of a unit of each covariate, or of a level, with the panel held fixed."""
    effects = covariate_coef(fit)
    if effects.empty:
        return None
    errors = np.sqrt(np.diag(fit.learned.coef_covariance))[: len(effects)] / _coding(fit).scales
    return pd.DataFrame(
        {"covariate": effects.index, **_effects(fit, effects.to_numpy(), errors, "")}
    )


def formula(fit: Fit, names: NDArray) -> str:
    """The score as a sum of terms, one to a line."""
    terms = [*covariate_coef(fit).items(), *zip(names, coef(fit), strict=True)]
    left = "log relative hazard"
    if isinstance(fit.link.law, Noise):
        left = (
            f"log(prediction / {fit.link.law.response.smearing:.6g})"
            if fit.link.is_logged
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
    kept = f"{counted(len(panel.means), 'feature')} kept of {panel.n_candidates:,} candidates"
    said = [f"{estimator}: {kept}, from {counted(panel.n_samples, 'sample')}."]
    if fit.link.n_recalibrated:
        said.append(_recalibration(fit))
    elif len(panel.means) and fit.link.slope.chance_of_zero > _DOUBTFUL:
        beyond = " beyond the covariates" * bool(len(panel.adjustment))
        said.append(
            f"The inner folds show little or no signal in these features{beyond}, so their "
            f"coefficients were shrunk to {fit.link.slope.mean:.0%} of the fitted size. Do not "
            "read much into them."
        )
    elif len(panel.means):
        said.append(f"Held-out samples scaled the coefficients by {fit.link.slope.mean:.2f}.")
    if isinstance(fit.link.law, Noise):
        half = _quantile(fit) * fit.link.law.scale
        said.append(_scale_and_interval(fit.link.law.response, half))
    else:
        last = time_text(fit.link.law.times[-1])
        said.append(f"Survival curves are flat after the last event, at {last}.")
    if len(panel.means) and not panel.is_reference:
        said.append(
            "An effect's interval is wider where the inner folds chose other features. Those may "
            "serve as well, and an effect is not a cause."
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


def program(model: Any) -> list[str]:
    """A sentence on a panel's reference program, if it has one."""
    if model.reference is None:
        return []
    given = "the standardised features"
    if (kept := n_screened_of(model)) is not None:
        given = f"the {counted(kept, 'feature')} with the highest F statistics there"
    return [
        f"The reference was a NumPyro program ({label_of(model.reference)}), which was fitted in "
        f"each inner fold and in the whole, to {given}."
    ]


def methods(fit: Fit, program: list[str]) -> list[str]:
    """Sentences for a paper."""
    panel, is_number = fit.learned, isinstance(fit.link.law, Noise)
    response = "the response" if is_number else "the martingale residuals of a Cox model (Cox 1972)"
    response = "the logarithm of the response" if fit.link.is_logged else response
    said = program or [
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
            f"That model was projected onto {counted(len(panel.means), 'feature')} by forward "
            "selection (after Piironen, Paasiniemi and Vehtari 2020)."
        )
    law = "spread of the predictive t distribution" if is_number else "Breslow baseline hazard"
    said.append(
        f"The scale of the score and the {law} were learned from the inner folds' held-out scores. "
        "Missing values were replaced by training means, and new values were clipped at one "
        "standard deviation beyond the training range."
    )
    return said + [_recalibration(fit)] * bool(fit.link.n_recalibrated)


def _recalibration(fit: Fit) -> str:
    rest = "level and the spread" if isinstance(fit.link.law, Noise) else "baseline hazard"
    return (
        f"On {counted(fit.link.n_recalibrated, 'sample')} of another cohort, the coefficients were "
        f"scaled by {fit.link.slope.mean:.2f}, and the {rest} learned again."
    )


def _effects(fit: Fit, effects: NDArray, errors: NDArray | None, per: str) -> dict[str, NDArray]:
    """Columns of effects with their 95% intervals; for survival, as hazard ratios."""
    is_number = isinstance(fit.link.law, Noise)
    columns = {f"{'effect' if is_number else 'hazard ratio'}{per}": effects}
    if errors is not None:
        half = _quantile(fit) * errors
        columns |= {"2.5%": effects - half, "97.5%": effects + half}
    with np.errstate(over="ignore"):  # A covariate's unit may be far larger than its range.
        return columns if is_number else {name: np.exp(v) for name, v in columns.items()}


def _quantile(fit: Fit) -> float:
    return float(stats.t.ppf(0.975, fit.link.law.df if isinstance(fit.link.law, Noise) else np.inf))


def _coding(fit: Fit) -> Covariates:
    return fit.inputs.covariates or Covariates(())


def _as_given(fit: Fit, values: NDArray) -> NDArray:
    """Values of the training cohort's features, in the terms of a cohort aligned with it."""
    values = values if fit.inputs.shift is None else values - fit.inputs.shift
    return values / np.where(_stretch(fit) > 0, _stretch(fit), np.nan)


def _stretch(fit: Fit) -> NDArray:
    return np.ones(len(fit.learned.means)) if fit.inputs.stretch is None else fit.inputs.stretch
