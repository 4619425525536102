"""The mixture's probability of failing the screen, for every way to split the classes at once.

It depends on the labels through two counts: the samples of each class that are in component 1
(Li 2007, section 2.4.3). Given a feature's two rates phi, its ones in the two classes are
independent, so one matrix product gives the probability for every pair of counts. That is a
polynomial in the rates, which Chebyshev interpolation integrates for every alpha.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int
from scipy import fft

from hdbayes.core.errors import InputError
from hdbayes.core.padding import pad
from hdbayes.core.types import NDArray
from hdbayes.kernels.quadrature import gauss_legendre
from hdbayes.selection.alpha_curve import KNOTS, stencil
from hdbayes.selection.correlation_probability import (
    CorrelationDrop,
    check_screen,
    drop_table,
    first_counts,
)

#: A class smaller than this has every count in the table; a larger one is interpolated.
SIDE = 128
# The Chebyshev rule's error is absolute, so smaller probabilities than this are noise.
_FLOOR = 1e-12


class MixtureDrop(NamedTuple):
    """The log probability of failing the screen, given alpha and the split. It is a pytree."""

    table: NDArray  # (knots, SIDE, SIDE): log(-log probability)
    places: NDArray  # (classes, counts): where each count lies along its side of the table

    def __call__(self, alpha: ArrayLike, split: Int[Array, " 2"]) -> Float[Array, ""]:
        return self.given_split(split)(alpha)

    def given_split(self, split: Int[Array, " 2"]) -> CorrelationDrop:
        """The function of alpha alone."""
        return CorrelationDrop(self.read(jnp.asarray(self.table), *split))  # type: ignore[arg-type]

    def given_alpha(self, log_alpha: Float[Array, ""]) -> Float[Array, "side side"]:
        """The layer of the table at one alpha, for `read`."""
        table, near = jnp.asarray(self.table), zip(*stencil(log_alpha), strict=True)
        return reduce(jnp.add, (weight * table[knot] for knot, weight in near))

    def read(self, table: Float[Array, "... side side"], *split: Int[Array, ""]) -> Array:
        """Interpolate the last two axes of a table at the two counts of a split."""

        def neighbours(side: int) -> list[tuple[Array, Array]]:
            place = _pick(jnp.asarray(self.places)[side], split[side])
            below = jnp.minimum(place.astype(jnp.int32), SIDE - 2)
            return [(below, below + 1 - place), (below + 1, place - below)]

        corners = itertools.product(neighbours(0), neighbours(1))
        cells = table.reshape(*table.shape[:-2], -1)
        return reduce(jnp.add, (u * v * _pick(cells, i * SIDE + j) for (i, u), (j, v) in corners))


def _pick(values: Array, index: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(values, index, axis=values.ndim - 1, keepdims=False)


def mixture_drop(
    class_sizes: Sequence[int] | NDArray, threshold: float, *, tied_share: float | None = None
) -> MixtureDrop:
    """Build the log probability that a feature of the mixture fails the correlation screen.

    Parameters
    ----------
    class_sizes : sequence of two int
    threshold, tied_share : float
        As for `hdbayes.selection.correlation_drop`.

    Returns
    -------
    callable
        ``log_drop(alpha, split)``, where ``split`` counts each class's samples in component 1.
        It works under ``jit``, ``vmap`` and ``grad``.

    Examples
    --------
    With the components equal to the classes, the mixture is naive Bayes:

    >>> log_drop = mixture_drop([40, 22], 0.16525)
    >>> round(float(log_drop(4.1, jnp.array([0, 22]))), 4)
    -0.8663
    """
    sizes = check_screen(class_sizes, threshold, tied_share)
    if len(sizes) != 2:
        raise InputError(f"The mixture has two classes, but class_sizes lists {len(sizes)}.")
    above, tied = _tails(sizes[0], sizes[1], float(threshold))
    table = drop_table(above, tied, tied_share, floor=_FLOOR).astype(np.float32)
    counts = np.arange(max(sizes) + 1)
    places = [np.interp(counts, kept, np.arange(len(kept))) for kept in map(_tabulated, sizes)]
    return MixtureDrop(pad(table, len(KNOTS), SIDE, SIDE), np.array(places))


def no_drop() -> MixtureDrop:
    """A table that stands in when nothing was dropped, so that the same compiled code serves."""
    return MixtureDrop(np.zeros((len(KNOTS), SIDE, SIDE), np.float32), np.zeros((2, 1)))


def _tabulated(size: int) -> NDArray:
    """The counts of one class that the table holds: mirrored, and closest near the ends."""
    if size < SIDE:
        return np.arange(size + 1)
    steps = np.arange(SIDE // 2)
    lower = np.maximum(steps, size * np.sin(np.pi / 2 * steps / (SIDE - 1)) ** 2).astype(int)
    return np.concatenate([lower, size - lower[::-1]])


@lru_cache(maxsize=2)
def _tails(n0: int, n1: int, threshold: float) -> NDArray:
    """The (2, knots, counts, counts) probabilities of a score above the threshold, and on it."""
    half = math.ceil(min(n0 + n1 + 1, 10 + 5 * math.sqrt(n0 + n1)) / 2)
    rates = (1 + np.cos((np.arange(2 * half) + 0.5) * np.pi / (2 * half))) / 2
    weights = _pair_weights(2 * half)
    total = np.zeros((len(KNOTS), 2 * len(_tabulated(n0)) * len(_tabulated(n1))))
    # Swapping the rates mirrors the split, and taking both from 1 changes nothing. So a quarter
    # of the pairs is enough; those on its edge are their own images.
    for first, tails in enumerate(_tails_given_rates(n0, n1, threshold, rates)):
        images = np.r_[1, np.full(len(tails) - 2, 2), 1]
        total += (weights[:, first, first : 2 * half - first] * images) @ tails
    table = total.reshape(len(KNOTS), 2, len(_tabulated(n0)), -1).swapaxes(0, 1)
    return table + table[..., ::-1, ::-1]


def _tails_given_rates(n0: int, n1: int, threshold: float, rates: NDArray) -> Iterator[NDArray]:
    """For each rate of component 0, the flat tails at every rate from it to its complement."""
    high = first_counts(n0, n1, threshold)
    low = n1 + 1 - high[:, ::-1]
    spectra0, spectra1 = _spectra(n0, rates), _spectra(n1, rates)
    for first in range(len(rates) // 2):
        tails = []
        for second in range(first, len(rates) - first):
            law0, law1 = (
                fft.irfft(spectra[first, ::-1] * spectra[second])[:, : size + 1]
                for spectra, size in [(spectra0, n0), (spectra1, n1)]
            )
            fewer = np.zeros((n1 + 2, len(law1)))
            np.cumsum(law1.T, axis=0, out=fewer[1:])
            passing = fewer[-1] - fewer[high] + fewer[low]
            passing[1] -= passing[0]
            tails.append((law0 @ passing).ravel())
        yield np.array(tails)


def _spectra(size: int, rates: NDArray) -> NDArray:
    """Fourier transforms of the binomial laws, for each rate and each tabulated count."""
    half = fft.next_fast_len(size // 2 + 1, real=True)
    one_draw = 1 + rates[:, None] * np.expm1(-1j * np.pi * np.arange(half + 1) / half)
    return one_draw[:, None] ** _tabulated(size)[:, None]


@lru_cache(maxsize=2)
def _pair_weights(n_rates: int) -> NDArray:
    """(knots, rates, rates) weights of Chebyshev points, for the prior of a feature's two rates."""
    theta, theta_weights = gauss_legendre(n_rates)
    alpha, mean = np.exp(KNOTS)[:, None], 2 * theta - 1
    # The beta law's expectations of the Chebyshev polynomials follow a stable recurrence.
    moments = np.empty((n_rates, len(KNOTS), n_rates))
    moments[0], moments[1] = 1, mean
    for m in range(1, n_rates - 1):
        moments[m + 1] = (2 * alpha * mean * moments[m] - (alpha - m) * moments[m - 1]) / (
            alpha + m
        )
    given_theta = fft.dct(moments, type=3, axis=0).swapaxes(0, 1) / n_rates
    return (given_theta * theta_weights) @ given_theta.swapaxes(1, 2)
