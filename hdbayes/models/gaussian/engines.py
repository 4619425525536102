"""One door to the three engines. The samplers, and NumPyro with them, load only when asked for."""

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.gaussian.posterior import (
    Correction,
    Moments,
    Posterior,
    Prior,
    summarise,
)
from hdbayes.models.gaussian.quadrature import draw_hyperparameters, integrate, moments_at_mode
from hdbayes.selection.f_probability import f_drop
from hdbayes.selection.survey import Screen

ENGINES = ("quadrature", "gibbs", "nuts")


def correction_for(screen: Screen, prior: Prior) -> Correction | None:
    """What a screen says of the features that it dropped, if anything."""
    sizes = screen.class_sizes
    if screen.n_dropped == 0 or not sizes.sum() > np.count_nonzero(sizes) > 1:
        return None
    log_drop = f_drop(sizes, screen.threshold, signal_df=prior.signal_df, noise_df=prior.noise_df)
    return Correction(log_drop, np.array(screen.n_dropped, float))


def infer(
    values: NDArray,
    y: NDArray,
    n_classes: int,
    prior: Prior,
    correction: Correction | None,
    sampling: Sampling | None,
) -> Posterior:
    """The posterior given the kept features. Without `sampling`, only its moments at the mode."""
    # The flat priors make the posterior free of origins and of one unit for all features.
    centre = np.nanmean(values, axis=0)
    centred = values - centre
    unit = np.median(np.nanmax(np.abs(centred), axis=0)) / 2 if values.size else 1.0
    moments, draws, stats = _run_engine(centred / unit, y, n_classes, prior, correction, sampling)
    if draws:
        draws["log_noise_scale"] = draws["log_noise_scale"] + 2 * np.log(unit)
    mean, variance, noise_variance = moments
    moments = Moments(centre + unit * mean, unit**2 * variance, unit**2 * noise_variance)
    return Posterior(moments, draws, stats)


def _run_engine(
    values: NDArray,
    y: NDArray,
    n_classes: int,
    prior: Prior,
    correction: Correction | None,
    sampling: Sampling | None,
) -> Posterior:
    if sampling is not None and sampling.engine != "quadrature" and values.shape[1] > 0:
        from hdbayes.models.gaussian.sampling import sample

        return sample(values, y, n_classes, prior, correction, sampling)
    statistics = summarise(values, y, n_classes)
    if sampling is None:
        return Posterior(moments_at_mode(statistics, prior, correction), {}, {})
    moments, ridge = integrate(statistics, prior, correction)
    draws = draw_hyperparameters(ridge, np.random.default_rng(sampling.seed), sampling.shape)
    return Posterior(moments, draws, {})
