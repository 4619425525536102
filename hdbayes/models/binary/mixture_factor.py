"""The mixture's probability of failing the screen, for every way to split the classes at once.

It depends on the labels through two counts: the samples of each class that are in component 1
(Li 2007, section 2.4.3). One table holds it for every such pair and every alpha.

Given a feature's two rates phi, its ones in the two classes are independent, so one matrix product
gives the probability for every split. That is a polynomial in the rates, which Chebyshev
interpolation integrates for every alpha.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int
from scipy import fft
from scipy.interpolate import make_interp_spline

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
from hdbayes.selection.totals import Totals, weighted_cells, whole_factor

# The Chebyshev rule's error is absolute, so smaller probabilities than this are noise.
_FLOOR = 1e-12
#: A class smaller than this has every count in the table; a larger one is interpolated.
SIDE = 128
# With more samples than this, fewer counts and rates are computed, and splines supply the rest.
_MANY_SAMPLES = 256
_FEWER_COUNTS, _GAP_GROWTH = 64, 1 / 8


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

    def resized(self, old: NDArray, new: NDArray) -> "MixtureDrop":
        """For classes of other sizes, whose splits count by their shares."""
        counts = np.arange(self.places.shape[1])
        sides = zip(old / np.maximum(new, 1), self.places, strict=True)
        places = [np.interp(stretch * counts, counts, side) for stretch, side in sides]
        return self._replace(places=np.array(places))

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
    above, tied = tails_by_split(sizes[0], sizes[1], float(threshold))
    return _filled_in(drop_table(above, tied, tied_share, floor=_FLOOR), sizes)


def weighted_mixture_factor(
    class_sizes: NDArray,
    threshold: float,
    *,
    tied_share: float | None,
    totals: Totals,
    n_dropped: int,
    n_kept: int,
) -> MixtureDrop:
    """The whole log factor for columns weighted by their totals: see `hdbayes.selection.totals`."""
    sizes = [int(size) for size in class_sizes]
    above, tied, mass = tails_by_split(sizes[0], sizes[1], float(threshold), totals)
    mass = np.maximum(mass, _FLOOR)
    drop = drop_table(above / mass, tied / mass, tied_share, floor=_FLOOR)
    return _filled_in(whole_factor(drop, mass, n_dropped, n_kept), sizes)


def _filled_in(table: NDArray, sizes: list[int]) -> MixtureDrop:
    """From a table at the counts that were computed, one at those that the sampler reads."""
    counts, places = np.arange(max(sizes) + 1), []
    for axis, size in enumerate(sizes, 1):
        known, wanted = computed_counts(size), spaced_counts(size, SIDE)
        if len(known) < len(wanted):
            table = make_interp_spline(known, table, axis=axis)(wanted)
        places.append(np.interp(counts, wanted, np.arange(len(wanted))))
    return MixtureDrop(pad(table.astype(np.float32), len(KNOTS), SIDE, SIDE), np.array(places))


def no_drop() -> MixtureDrop:
    """A table that stands in when nothing was dropped, so that the same compiled code serves."""
    return MixtureDrop(np.zeros((len(KNOTS), SIDE, SIDE), np.float32), np.zeros((2, 1)))


def spaced_counts(size: int, most: int) -> NDArray:
    """At most `most` counts from 0 to `size`: mirrored, and closest near the ends."""
    if size < most:
        return np.arange(size + 1)
    steps = np.arange(most // 2)
    lower = np.maximum(steps, size * np.sin(np.pi / 2 * steps / (most - 1)) ** 2).astype(int)
    return np.concatenate([lower, size - lower[::-1]])


def computed_counts(size: int) -> NDArray:
    """The counts of one class at which `tails_by_split` works."""
    return spaced_counts(size, SIDE if size <= _MANY_SAMPLES else _FEWER_COUNTS)


@lru_cache(maxsize=2)
def tails_by_split(n0: int, n1: int, threshold: float, totals: Totals | None = None) -> NDArray:
    """The (2, knots, counts, counts) probabilities of a score above the threshold, and on it.

    With `totals` each column is weighted by its total, and a third table holds the mean weight.
    """
    half = math.ceil(min(n0 + n1 + 1, 10 + 5 * math.sqrt(n0 + n1)) / 2)
    rates = (1 + np.cos((np.arange(2 * half) + 0.5) * np.pi / (2 * half))) / 2
    spectra0, spectra1 = _spectra(n0, rates), _spectra(n1, rates)
    passing, total = _passing(n0, n1, threshold, totals), np.zeros(())
    # Swapping the rates mirrors the split, and taking both from 1 changes nothing. So a quarter
    # of the pairs is enough; those on its edge are their own images.
    for first in range(half):
        seconds = np.arange(first, 2 * half - first)
        images = np.r_[1, np.full(len(seconds) - 2, 2), 1]
        weights = _pair_weights(2 * half)[:, first, seconds] * images
        if totals is None and n0 + n1 > _MANY_SAMPLES:
            seconds, weights = _thinned(seconds, weights)
        tails = []
        for second in seconds:
            law0, law1 = (
                fft.irfft(spectra[first, ::-1] * spectra[second])[:, : size + 1]
                for spectra, size in [(spectra0, n0), (spectra1, n1)]
            )
            tails.append((law0 @ passing(law1.T)).ravel())
        total = total + weights @ tails
    table = total.reshape(len(KNOTS), -1, spectra0.shape[1], spectra1.shape[1]).swapaxes(0, 1)
    return table + table[..., ::-1, ::-1]


def _passing(
    n0: int, n1: int, threshold: float, totals: Totals | None
) -> Callable[[NDArray], NDArray]:
    """From laws of the ones in class 1, the tails given each number of ones in class 0."""
    if totals is not None:
        cells = weighted_cells(n0, n1, threshold, totals)
        return lambda laws: (cells @ laws).reshape(3, n0 + 1, -1)
    high = first_counts(n0, n1, threshold)
    low = n1 + 1 - high[:, ::-1]

    def tails(laws: NDArray) -> NDArray:
        fewer = np.zeros((n1 + 2, laws.shape[1]))
        np.cumsum(laws, axis=0, out=fewer[1:])
        found = fewer[-1] - fewer[high] + fewer[low]
        found[1] -= found[0]
        return found

    return tails


def _thinned(seconds: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Fewer rates, with the weights that integrate a spline through them.

    The further a rate is from the first, the more slowly the tails change with it.
    """
    kept = [0]
    while kept[-1] < len(seconds) - 1:
        kept.append(min(kept[-1] + 1 + int(kept[-1] * _GAP_GROWTH), len(seconds) - 1))
    if len(kept) == len(seconds):
        return seconds, weights
    return seconds[kept], weights @ make_interp_spline(seconds[kept], np.eye(len(kept)))(seconds)


def _spectra(size: int, rates: NDArray) -> NDArray:
    """Fourier transforms of the binomial laws, for each rate and each computed count."""
    half = fft.next_fast_len(size // 2 + 1, real=True)
    one_draw = 1 + rates[:, None] * np.expm1(-1j * np.pi * np.arange(half + 1) / half)
    return one_draw[:, None] ** computed_counts(size)[:, None]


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
