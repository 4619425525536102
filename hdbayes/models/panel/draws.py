"""Draws from a normal approximation to a fitted panel's posterior."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates
from hdbayes.models.links.linear import Linear
from hdbayes.models.links.responses import Noise
from hdbayes.models.panel.state import LinearPanel

_SHAPE = (4, 250)  # chains and draws


class PanelDraws(NamedTuple):
    """Each array starts with (chain, draw). A panel draws `coef`; the reference only `slope`."""

    panel: LinearPanel
    level: NDArray
    covariate_coef: NDArray
    coef: NDArray | None
    slope: NDArray | None  # a factor on the fitted coefficients, with mean 1
    noise_sd: NDArray | None

    def scores(self, values: NDArray, design: NDArray) -> NDArray:
        """The (chain, draw, case) scores of some samples."""
        return self._scores(self.panel.centred(values), design)

    def in_own_units(self, covariates: Covariates) -> dict[str, NDArray]:
        """The variables of the posterior, as ArviZ is given them."""
        origin = self._scores(
            -self.panel.means[None], -(covariates.means / covariates.scales)[None]
        )
        variables = {
            "intercept": origin[..., 0],
            "coef": self.coef,
            "slope": self.slope,
            "covariate_coef": self.covariate_coef / covariates.scales,
            "noise_sd": self.noise_sd,
        }
        return {name: v for name, v in variables.items() if v is not None and v.size}

    def _scores(self, centred: NDArray, design: NDArray) -> NDArray:
        rest = self.level[..., None] + self.covariate_coef @ design.T
        if self.slope is not None:
            return rest + self.slope[..., None] * (centred @ self.panel.coef)
        return rest + self.coef @ centred.T


def draw_panel(panel: LinearPanel, link: Linear) -> PanelDraws:
    """Independent draws, the same at every call."""
    rng, q = np.random.default_rng([panel.seed, 1]), len(link.covariate_coef)
    errors = _normal(rng, panel.coef_covariance)
    level, noise_sd = np.full(_SHAPE, link.level), None
    if isinstance(law := link.law, Noise):
        widening = np.sqrt(law.df / rng.chisquare(law.df, _SHAPE))
        # The law's scale covers the error of the coefficients too, which is here drawn apart.
        noise_sd = widening * law.scale / np.sqrt(1 + (1 + errors.shape[-1]) / panel.n_samples)
        level = rng.normal(level, noise_sd / np.sqrt(link.n_recalibrated or panel.n_samples))
        errors *= widening[..., None]
    panel = panel._replace(coef=link.gain * panel.coef, adjustment=link.gain * panel.adjustment)
    covariate_coef = link.covariate_coef + panel.adjustment + errors[..., :q]
    if not panel.is_reference:
        coef = panel.coef + link.gain * errors[..., q:]
        return PanelDraws(panel, level, covariate_coef, coef, None, noise_sd)
    slope = rng.choice(link.slope.values, _SHAPE, p=link.slope.weights) / (link.slope.mean or 1)
    covariate_coef += (slope[..., None] - 1) * panel.adjustment
    return PanelDraws(panel, level, covariate_coef, None, slope, noise_sd)


def _normal(rng: np.random.Generator, covariance: NDArray) -> NDArray:
    """By way of the correlations, since units may differ vastly and a constant has no error."""
    sd = np.sqrt(np.diag(covariance))
    unit = np.where(sd > 0, sd, 1)
    correlation = covariance / np.outer(unit, unit) + np.diag(sd == 0)
    return rng.standard_normal((*_SHAPE, len(sd))) @ np.linalg.cholesky(correlation).T * sd
