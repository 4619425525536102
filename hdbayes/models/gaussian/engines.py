"""One door to the three engines. The samplers, and NumPyro with them, load only when asked for."""

from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.gaussian.contrasts import Contrasts
from hdbayes.models.gaussian.posterior import Correction, Moments, Posterior, Prior
from hdbayes.models.gaussian.quadrature import draw_hyperparameters, integrate, moments_at_mode
from hdbayes.selection.f_probability import f_curve
from hdbayes.selection.partial_f import compare_models
from hdbayes.selection.survey import Screen

ENGINES = ("quadrature", "gibbs", "nuts")


class Observed(NamedTuple):
    """What a fit knows of its training samples, once they are screened."""

    values: NDArray  # (samples, features) of those that it kept
    y: NDArray
    design: NDArray  # of the covariates; it may have no column
    contrasts: Contrasts
    correction: Correction | None


def correction_for(screen: Screen, y: NDArray, design: NDArray, prior: Prior) -> Correction | None:
    """What a screen says of the features that it dropped, if anything."""
    if screen.n_dropped == 0 or not (test := compare_models(y, design)).is_possible:
        return None
    dfs = {"signal_df": prior.signal_df, "noise_df": prior.noise_df}
    log_drop = f_curve(test.eigenvalues, test.within_df, screen.threshold, **dfs)
    return Correction(log_drop, np.array(screen.n_dropped, float))


def infer(
    observed: Observed, prior: Prior, sampling: Sampling | None, *, standardize: bool
) -> Posterior:
    """The posterior in the features' own units. Without `sampling`, only moments at the mode."""
    values, y, _, contrasts, correction = observed
    # The flat priors make the posterior free of origins and of one unit for all features.
    centre, spread = contrasts.level, contrasts.spread
    unit = 1.0 if standardize or not values.size else np.median(spread)
    units = spread if standardize else np.full_like(spread, unit)
    with np.errstate(over="ignore", divide="ignore"):  # Quadrature names scales that far apart.
        scaled = contrasts._replace(level=np.zeros_like(centre)).in_units(units)
    if sampling is None:
        moments, draws, stats = Posterior(moments_at_mode(scaled, prior, correction), {}, {})
    elif sampling.engine == "quadrature" or not values.size:
        moments, ridge = integrate(scaled, prior, correction)
        rng = np.random.default_rng(sampling.seed)
        draws, stats = draw_hyperparameters(ridge, rng, sampling.shape), {}
    else:
        from hdbayes.models.gaussian.sampling import sample

        values, n_classes = (values - centre) / units, len(contrasts.loadings)
        moments, draws, stats = sample(values, y, n_classes, prior, correction, sampling)
    if draws:
        draws["log_noise_scale"] = draws["log_noise_scale"] + 2 * np.log(unit)
    mean, variance, noise_variance = moments
    moments = Moments(centre + units * mean, units**2 * variance, units**2 * noise_variance)
    return Posterior(moments, draws, stats)
