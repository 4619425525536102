"""The binary models as NumPyro programs (Li 2007, sections 2.3.1 and 2.4.1)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Array

from hdbayes.selection.factor import selection_factor

#: The inverse gamma prior of every alpha.
ALPHA_SHAPE, ALPHA_SCALE = 0.5, 5.0


def bernoulli_program(
    ones: ArrayLike,
    seen: ArrayLike,
    log_drop: Callable[[Array], Array] | None = None,
    n_dropped: ArrayLike = 0,
) -> None:
    r"""Naive Bayes for binary features (Li 2007, section 2.3.1).

    Each feature has a mean :math:`\theta \sim U(0, 1)`, and in each class a rate
    :math:`\phi \sim \mathrm{Beta}(\alpha\theta, \alpha(1 - \theta))`, which is integrated out. The
    class probabilities are independent of all this, and are left out. The sites are ``alpha`` and
    ``theta``.

    Parameters
    ----------
    ones, seen : array of shape (n_classes, n_kept)
        Each kept feature's number of ones, and of values that are not missing, in each class.
    log_drop : callable, optional
        From `hdbayes.selection.correlation_drop`. Without it there is no correction.
    n_dropped : int
        The features that failed the screen.
    """
    alpha = numpyro.sample("alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    with numpyro.plate("feature", jnp.shape(ones)[1]):
        theta = numpyro.sample("theta", dist.Uniform())
        numpyro.factor("x", log_likelihood(alpha, theta, ones, jnp.subtract(seen, ones)))
    if log_drop is not None:
        selection_factor("screen", log_drop(alpha), n_dropped)


def mixture_program(
    X: ArrayLike,
    y: ArrayLike,
    log_drop: Callable[[Array, Array], Array] | None = None,
    n_dropped: ArrayLike = 0,
) -> None:
    """The two-component mixture (Li 2007, equations 2.56 to 2.63).

    A hidden component takes the class's place in `bernoulli_program`, and the class becomes one
    more feature, with an alpha of its own. The sites are ``alpha``, ``class_alpha``, ``psi``,
    ``component``, ``theta`` and ``class_theta``.

    Parameters
    ----------
    X : array of shape (n_samples, n_kept)
        The kept features: 0, 1, or NaN if missing.
    y : array of shape (n_samples,)
        The classes, 0 or 1.
    log_drop : callable, optional
        From `mixture_drop`. Without it there is no correction.
    n_dropped : int
        The features that failed the screen.
    """
    X, y = jnp.asarray(X), jnp.asarray(y)
    alpha = numpyro.sample("alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    class_alpha = numpyro.sample("class_alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    psi = numpyro.sample("psi", dist.Beta(1.0, 1.0))
    with numpyro.plate("sample", len(y)):
        component = numpyro.sample("component", dist.Bernoulli(psi))
    members = jnp.stack([component == 0, component == 1]).astype(int)

    with numpyro.plate("feature", X.shape[1]):
        theta = numpyro.sample("theta", dist.Uniform())
        numpyro.factor("x", log_likelihood(alpha, theta, members @ (X == 1), members @ (X == 0)))
    class_theta = numpyro.sample("class_theta", dist.Uniform())
    ones, zeros = members @ (y == 1), members @ (y == 0)
    numpyro.factor("y", log_likelihood(class_alpha, class_theta, ones, zeros))
    if log_drop is not None:
        selection_factor("screen", log_drop(alpha, jnp.stack([zeros[1], ones[1]])), n_dropped)


def log_prior(log_alpha: Array) -> Array:
    """The prior log density of log alpha, up to a constant."""
    return -ALPHA_SHAPE * log_alpha - ALPHA_SCALE * jnp.exp(-log_alpha)


def log_likelihood(alpha: Array, theta: Array, ones: ArrayLike, zeros: ArrayLike) -> Array:
    """The log probability of sequences of bits, summed over the groups on the first axis."""
    both = _log_rising(alpha * theta, ones) + _log_rising(alpha * (1 - theta), zeros)
    return jnp.sum(both - _log_rising(alpha, jnp.add(ones, zeros)), axis=0)


def _log_rising(start: Array, length: ArrayLike) -> Array:
    """log Gamma(start + length) - log Gamma(start), by Stirling's series where that cancels."""
    small, large = jnp.where(start < 30, start, 1.0), jnp.where(start < 30, 30.0, start)
    end = large + length
    series = (large - 0.5) * jnp.log1p(length / large) + length * (jnp.log(end) - 1)
    series += (1 / end - 1 / large) / 12 - ((1 / end) ** 3 - (1 / large) ** 3) / 360
    return jnp.where(start < 30, gammaln(small + length) - gammaln(small), series)
