"""The mixture's probability of failing the screen, for every way to split the classes at once.

It depends on the labels through two counts: the samples of each class that are in component 1
(Li 2007, section 2.4.3). One table holds it for every such pair and every alpha.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int
from scipy.interpolate import make_interp_spline

from hdbayes.core.errors import InputError
from hdbayes.core.padding import pad
from hdbayes.core.types import NDArray
from hdbayes.models.binary.mixture_tails import SIDE, computed_counts, spaced_counts, tails_by_split
from hdbayes.selection.alpha_curve import KNOTS, stencil
from hdbayes.selection.correlation_probability import CorrelationDrop, check_screen, drop_table
from hdbayes.selection.totals import Totals, whole_factor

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
