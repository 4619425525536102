"""The binary models as NumPyro programs (Li 2007, sections 2.3.1 and 2.4.1)."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from hdbayes.core.errors import InputError
from hdbayes.selection.factor import selection_factor

#: The inverse gamma prior of every alpha.
ALPHA_SHAPE, ALPHA_SCALE = 0.5, 5.0
ALPHAS = ("alpha", "class_alpha")


def bernoulli_program(
    ones: ArrayLike | None,
    seen: ArrayLike,
    log_drop: Callable[[Array], Array] | None = None,
    n_dropped: ArrayLike = 0,
) -> None:
    r"""Naive Bayes for binary features (Li 2007, section 2.3.1).

    Each feature has a mean :math:`\theta \sim U(0, 1)`, and in each class a rate
    :math:`\phi \sim \mathrm{Beta}(\alpha\theta, \alpha(1 - \theta))`, which is integrated out. The
    class probabilities are independent of all this, and are left out. The sites are ``alpha`` and
    ``theta``, and the ones are observed as ``x``.

    Parameters
    ----------
    ones, seen : array of shape (n_classes, n_kept)
        Each kept feature's number of ones, and of values that are not missing, in each class.
        If `ones` is None it is drawn, at fresh rates, as ``Predictive`` needs.
    log_drop : callable, optional
        From `hdbayes.selection.correlation_drop`. Without it there is no correction.
    n_dropped : int
        The features that failed the screen.
    """
    alpha = numpyro.sample("alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    with numpyro.plate("feature", jnp.shape(seen)[1]):
        theta = numpyro.sample("theta", dist.Uniform())
        with numpyro.plate("class", jnp.shape(seen)[0]):
            numpyro.sample("x", UrnCounts(alpha, theta, seen), obs=ones)
    if log_drop is not None:
        selection_factor("screen", log_drop(alpha), n_dropped)


def mixture_program(
    X: ArrayLike | None,
    y: ArrayLike | None,
    log_drop: Callable[[Array, Array], Array] | None = None,
    n_dropped: ArrayLike = 0,
    *,
    shape: tuple[int, int] | None = None,
) -> None:
    """The two-component mixture (Li 2007, equations 2.56 to 2.63).

    A hidden component takes the class's place in `bernoulli_program`, and the class becomes one
    more feature, with an alpha of its own. The sites are ``alpha``, ``class_alpha``, ``psi``,
    ``component``, ``theta`` and ``class_theta``. The data are observed as ``x`` and ``y``; one
    that is None is drawn, at fresh rates, as ``Predictive`` needs.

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
    shape : (int, int), optional
        The shape of the `X` to draw, if `X` is None.
    """
    X, y = (None if data is None else jnp.asarray(data) for data in (X, y))
    if (size := shape if X is None else X.shape) is None:
        raise InputError("Without X, mixture_program needs shape=(n_samples, n_kept).")
    n_samples, n_features = size
    alpha = numpyro.sample("alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    class_alpha = numpyro.sample("class_alpha", dist.InverseGamma(ALPHA_SHAPE, ALPHA_SCALE))
    psi = numpyro.sample("psi", dist.Beta(1.0, 1.0))
    with numpyro.plate("sample", n_samples):
        component = numpyro.sample("component", dist.Bernoulli(psi))
    with numpyro.plate("feature", n_features):
        theta = numpyro.sample("theta", dist.Uniform())
    class_theta = numpyro.sample("class_theta", dist.Uniform())

    numpyro.sample("x", UrnBits(alpha, theta, component), obs=X)
    classes = numpyro.sample("y", UrnBits(class_alpha, class_theta, component), obs=y)
    if log_drop is not None:
        split = jnp.stack([jnp.sum((component == 1) & (classes == code)) for code in (0, 1)])
        selection_factor("screen", log_drop(alpha, split), n_dropped)


def log_prior(log_alpha: Array) -> Array:
    """The prior log density of log alpha, up to a constant."""
    return -ALPHA_SHAPE * log_alpha - ALPHA_SCALE * jnp.exp(-log_alpha)


def log_likelihood(alpha: Array, theta: Array, ones: ArrayLike, zeros: ArrayLike) -> Array:
    """The log probability of sequences of bits, summed over the groups on the first axis."""
    return jnp.sum(_log_sequence(alpha, theta, ones, zeros), axis=0)


class UrnCounts(dist.Distribution):
    """The number of ones among `seen` bits: NumPyro's BetaBinomial, but accurate at any alpha."""

    support = dist.constraints.nonnegative_integer
    pytree_data_fields = ("alpha", "theta", "seen")

    def __init__(self, alpha: Array, theta: Array, seen: ArrayLike) -> None:
        self.alpha, self.theta, self.seen = alpha, theta, jnp.asarray(seen)
        super().__init__(jnp.broadcast_shapes(jnp.shape(theta), self.seen.shape))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        rate_key, count_key = jax.random.split(key)
        rates = _draw_rates(rate_key, self.alpha, self.theta, self.shape(sample_shape))
        return jax.random.binomial(count_key, self.seen, rates).astype(int)

    def log_prob(self, value: ArrayLike) -> Array:
        ones, zeros = jnp.asarray(value), self.seen - value
        orders = gammaln(self.seen + 1.0) - gammaln(ones + 1.0) - gammaln(zeros + 1.0)
        return orders + _log_sequence(self.alpha, self.theta, ones, zeros)


class UrnBits(dist.Distribution):
    """Each sample's bits, at the rates of its component, 0 or 1. NaN is missing.

    The samples share the rates, so all the bits are one event.
    """

    pytree_data_fields = ("alpha", "theta", "component")

    def __init__(self, alpha: Array, theta: Array, component: Array) -> None:
        self.alpha, self.theta, self.component = alpha, theta, jnp.asarray(component, int)
        super().__init__(event_shape=self.component.shape + jnp.shape(theta))

    @property
    def support(self) -> dist.constraints.Constraint:
        return dist.constraints.independent(dist.constraints.boolean, self.event_dim)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        rate_key, bit_key = jax.random.split(key)
        shape = (*sample_shape, 2, *jnp.shape(self.theta))
        rates = _draw_rates(rate_key, self.alpha, self.theta, shape)
        own_rates = jnp.take(rates, self.component, axis=len(sample_shape))
        return jax.random.bernoulli(bit_key, own_rates).astype(int)

    def log_prob(self, value: ArrayLike) -> Array:
        members = jnp.stack([self.component == 0, self.component == 1]).astype(int)

        def of_one_table(bits: Array) -> Array:
            ones, zeros = members @ (bits == 1), members @ (bits == 0)
            return log_likelihood(self.alpha, self.theta, ones, zeros).sum()

        axes = "(n)" if self.event_dim == 1 else "(n,k)"
        return jnp.vectorize(of_one_table, signature=f"{axes}->()")(value)


def _draw_rates(key: PRNGKeyArray, alpha: Array, theta: Array, shape: tuple[int, ...]) -> Array:
    return jax.random.beta(key, alpha * theta, alpha * (1 - theta), shape)


def _log_sequence(alpha: Array, theta: Array, ones: ArrayLike, zeros: ArrayLike) -> Array:
    both = _log_rising(alpha * theta, ones) + _log_rising(alpha * (1 - theta), zeros)
    return both - _log_rising(alpha, jnp.add(ones, zeros))


def _log_rising(start: Array, length: ArrayLike) -> Array:
    """log Gamma(start + length) - log Gamma(start), by Stirling's series from 8 steps further on.

    It does not cancel at a large `start`, and takes a third of the logarithms that gammaln would.
    """

    def series(x: Array) -> Array:
        inverse = 1 / x
        square = inverse**2
        return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))

    far, end = start + 8, start + 8 + length
    back = math.prod((start + i) / (start + i + length) for i in range(8))
    leading = (far - 0.5) * jnp.log1p(length / far) + length * (jnp.log(end) - 1)
    return leading + (series(end) - series(far)) + jnp.log(back)
