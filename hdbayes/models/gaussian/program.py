"""Li's (2010) model as a NumPyro program."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array

from hdbayes.core.errors import InputError
from hdbayes.kernels.priors import normal_or_flat
from hdbayes.models.gaussian.posterior import LOG_RATIO_MEAN, LOG_RATIO_SD
from hdbayes.selection.factor import selection_factor


def gaussian_program(
    x: Any,
    y: Any,
    n_classes: int | None = None,
    *,
    log_drop: Callable[[Array], Array] | None = None,
    n_dropped: ArrayLike = 0,
    signal_df: float = 3.0,
    noise_df: float = 6.0,
    level_sd: float = math.inf,
    log_noise_scale_sd: float = math.inf,
    n_features: int | None = None,
) -> None:
    r"""The hierarchical normal model of the kept features, given their classes.

    The equation numbers are those of Li (2010). ``log_ratio`` is :math:`\log(w^\mu / w^x)` and
    ``log_noise_scale`` is :math:`\log w^x`. The class means are non-centred.

    Parameters
    ----------
    x : array of shape (n_samples, n_kept), or None
        The kept features. NaN is missing. None draws them, as ``Predictive`` needs.
    y : array of shape (n_samples,)
        Class codes, from 0.
    n_classes : int, optional
        Needed only where `y` lacks the last class, or is traced from the start.
    log_drop : callable, optional
        From `hdbayes.selection.f_drop`, with the same degrees of freedom. Without it, the model
        ignores the screen.
    n_dropped : int
        The features that failed the screen.
    signal_df, noise_df : float
        :math:`\alpha_1^\mu`, which may be infinite, and :math:`\alpha_1^x`. Under
        ``jit_model_args``, bind an infinite one with `functools.partial`.
    level_sd, log_noise_scale_sd : float
        Normal priors around 0 for those sites, in place of flat ones. Prior draws need both.
    n_features : int, optional
        How many features to draw, if `x` is None.

    Examples
    --------
    >>> from hdbayes.selection import f_drop, screen
    >>> X, y = np.random.default_rng(0).normal(size=(20, 500)), np.arange(20) % 2
    >>> found = screen(X, y, k=10)
    >>> correction = {
    ...     "log_drop": f_drop(found.class_sizes, found.threshold, signal_df=3, noise_df=6),
    ...     "n_dropped": found.n_dropped,
    ... }
    >>> mcmc = numpyro.infer.MCMC(
    ...     numpyro.infer.NUTS(gaussian_program), num_warmup=500, num_samples=1000
    ... )

    Then ``mcmc.run(key, X[:, found.kept], y, **correction)``.
    """
    if x is not None:
        n_features = np.shape(x)[1]
    elif n_features is None:
        raise InputError("Without x, gaussian_program needs n_features.")
    log_ratio = numpyro.sample("log_ratio", dist.Normal(LOG_RATIO_MEAN, LOG_RATIO_SD))
    log_noise_scale = numpyro.sample(
        "log_noise_scale", normal_or_flat(log_noise_scale_sd, "log_noise_scale_sd")
    )
    if log_drop is not None:
        selection_factor("screen", log_drop(log_ratio), n_dropped)  # (28)

    with numpyro.plate("feature", n_features):
        level = numpyro.sample("level", normal_or_flat(level_sd, "level_sd"))  # (5)
        noise_prior = dist.InverseGamma(noise_df / 2, noise_df * jnp.exp(log_noise_scale) / 2)
        noise = numpyro.sample("noise_variance", noise_prior)  # (9)
        multiplier = jnp.ones(np.shape(level))
        if isinstance(signal_df, jax.core.Tracer) or math.isfinite(signal_df):
            multiplier_prior = dist.InverseGamma(signal_df / 2, signal_df / 2)
            multiplier = numpyro.sample("signal_multiplier", multiplier_prior)  # (34)
        signal = multiplier * jnp.exp(log_ratio + log_noise_scale)
        numpyro.deterministic("signal_variance", signal)  # (7)

        # Under jit_model_args the classes cannot be counted, but a plate of one broadcasts to
        # the values that the sampler supplies, which it shaped while y was concrete.
        count = count_classes(y, n_classes)
        with numpyro.plate("class", count or 1):
            deviation = numpyro.sample("deviation", dist.Normal())
            mean = numpyro.deterministic("class_mean", level + jnp.sqrt(signal) * deviation)  # (33)
        if count is None and len(deviation) == 1:
            raise InputError("y is traced, so bind n_classes with functools.partial.")

        with numpyro.plate("sample", len(y)):
            values = dist.Normal(mean[y], jnp.sqrt(noise))
            if x is not None:
                values, x = values.mask(~jnp.isnan(x)), jnp.nan_to_num(x)
            numpyro.sample("x", values, obs=x)  # (3)


def count_classes(y: Any, n_classes: int | None) -> int | None:
    """The number of classes, from the codes unless it is given; None if it is traced."""
    if isinstance(y if n_classes is None else n_classes, jax.core.Tracer):
        return None
    return int(np.asarray(y).max()) + 1 if n_classes is None else int(n_classes)
