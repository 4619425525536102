"""Gaussian stand-ins for the two factors that are not Gaussian: a logistic, and a Cauchy prior.

A factor's *cavity* is the approximate posterior without its stand-in. The new stand-in is the one
that gives the cavity the mean and variance that the true factor would.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from hdbayes.models.interactions.response import Sites

#: The logistic function is this mixture of ``ndtr(slope * x)`` to within 5e-5.
PROBIT_WEIGHTS = np.array([0.252201578098, 0.585225059236, 0.162573362666])
PROBIT_SLOPES = np.array([0.907930837450, 0.577787276140, 0.364037729480])

#: A Cauchy law of width 1 as a mixture of normals, by the trapezium rule in the log variance.
STRETCHES = np.exp(np.arange(-2.5, 27, 1.25))
STRETCH_WEIGHTS = special.softmax(-np.log(STRETCHES) / 2 - 1 / (2 * STRETCHES))

_LEAST_PRECISION = 1e-8
_FARTHEST = 30.0  # Standard deviations. Not far beyond, a normal tail underflows.
# A Cauchy factor can widen its cavity, which no Gaussian can. It then keeps this share of the
# posterior precision, and matches the mean alone.
_LEAST_SHARE = 0.05


class Normal(NamedTuple):
    """Independent Gaussians."""

    mean: Array
    variance: Array


class Slopes(NamedTuple):
    """The first derivative of a log evidence in a prior mean, and minus the second."""

    first: Array
    second: Array

    @property
    def in_variance(self) -> Array:
        """Its derivative in the prior variance."""
        return (self.first**2 - self.second) / 2

    def as_sites(self, prior: Normal) -> Sites:
        """The Gaussian factor whose evidence under this prior has these slopes."""
        left = jnp.maximum(1 - prior.variance * self.second, 1e-12)
        return Sites(self.second / left, (self.first + self.second * prior.mean) / left)


def match_logistic(
    sign: Array, logits: Normal, old: Sites, step: Array
) -> tuple[Sites, Array, Array]:
    """Move the cases' sites by a `step` of at most 1.

    Also return how far each was from a match, and each case's probability given the others.
    """
    left = jnp.maximum(1 - old.precision * logits.variance, 1e-12)
    cavity = Normal((logits.mean - old.shift * logits.variance) / left, logits.variance / left)
    evidence = first = second = jnp.zeros(())
    for weight, slope in zip(PROBIT_WEIGHTS, PROBIT_SLOPES, strict=True):
        unit = jax.lax.rsqrt(cavity.variance + slope**-2)
        z = jnp.maximum(sign * cavity.mean * unit, -_FARTHEST)
        density = weight * unit * jnp.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        evidence += weight * jax.lax.erfc(-z / np.sqrt(2)) / 2
        first, second = first + density, second + density * z * unit
    first, second = first / evidence, second / evidence
    new = Slopes(sign * first, jnp.maximum(first**2 + second, _LEAST_PRECISION)).as_sites(cavity)
    precision, shift = new.precision - old.precision, new.shift - old.shift
    gap = jnp.abs(shift - precision * logits.mean) * jnp.sqrt(logits.variance)
    moved = Sites(old.precision + step * precision, old.shift + step * shift)
    return moved, gap + jnp.abs(precision) * logits.variance / 2, evidence


def match_cauchy(
    width: Array, slopes: Slopes, old: Normal, step: Array, pace: Array
) -> tuple[Normal, Array, Array]:
    """Move the stand-ins for the groups' priors by a `step` of at most 1.

    The step is in the sums' moments, so that a large effect leaves the prior's narrow peak at once.
    The variances take the share `pace` of it.
    Also return how far each was from a match, and the evidence's derivative in each width.
    """
    precision, shift = slopes._replace(second=jnp.maximum(slopes.second, 0)).as_sites(old)
    first, second = _mixture_moments(width, Sites(precision, shift))
    in_width = (shift**2 * (first - precision * second) - precision * first) / width
    wanted = Normal(shift * first, first + shift**2 * jnp.maximum(second - first**2, 0))
    excess = jnp.maximum(1, wanted.variance * precision / (1 - _LEAST_SHARE))

    variance = old.variance / (1 + precision * old.variance)
    mean = variance * (shift + old.mean / old.variance)
    gap = jnp.abs(wanted.mean - mean) * jax.lax.rsqrt(variance)
    mean += step * (wanted.mean - mean)
    variance += pace * step * (wanted.variance / excess - variance)
    stand_in = variance / (1 - precision * variance)
    return Normal(mean + stand_in * (precision * mean - shift), stand_in), gap, in_width


def _mixture_moments(width: Array, cavity: Sites) -> tuple[Array, Array]:
    """The mean and mean square of a sum's posterior variance, over its prior's normals."""
    widest = 1 / (cavity.precision + 1 / (STRETCHES[-1] * width**2))

    def add(totals: list[Array], normal: tuple[Array, Array]) -> tuple[list[Array], None]:
        stretch, weight = normal
        root = jax.lax.rsqrt(1 + cavity.precision * stretch * width**2)
        variance = stretch * (width * root) ** 2
        weight *= root * jnp.exp(cavity.shift**2 * (variance - widest) / 2)
        return [total + weight * variance**power for power, total in enumerate(totals)], None

    normals = STRETCHES, STRETCH_WEIGHTS
    (mass, first, second), _ = jax.lax.scan(add, [jnp.zeros_like(width)] * 3, normals, unroll=4)
    return first / mass, second / mass
