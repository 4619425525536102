"""The drop probability of any model under any score, by simulation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray
from scipy import interpolate

from hdbayes.core.errors import InputError, counted
from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.selection.drop_curve import DropCurve, curve_through
from hdbayes.selection.drop_surface import DropSurface, surface_through
from hdbayes.selection.simulated_checks import (
    Tally,
    check_bounds,
    check_interpolation,
    check_simulations,
)

_BATCH = 2048
#: The most knots that one number gives to each of two or three axes.
_MOST_KNOTS = {2: 13, 3: 7}


class SimulatedDrop(NamedTuple):
    """A simulated log drop probability. Call it with a value for each hyperparameter.

    Attributes
    ----------
    curve : callable
        The spline through the estimates. Its ``knots`` are the values that were simulated.
    errors : ndarray
        The Monte Carlo standard error of the log probability at each knot.
    factor_error : float
        That error times the number of dropped features, at the value that best explains how many
        were kept. Below 1 it hardly moves the posterior, because neighbouring values share it.
    interpolation_error : float
        On the same scale, the largest gap between the spline and further simulations between its
        knots, around that value. Part of it is Monte Carlo error.
    """

    curve: DropCurve | DropSurface
    errors: NDArray
    factor_error: float
    interpolation_error: float = 0.0

    def __call__(self, value: ArrayLike, *others: ArrayLike) -> Array:
        """The log probability of a drop, in the precision of `value`."""
        if 1 + len(others) != np.ndim(self.errors):
            raise InputError(
                f"This drop probability takes {counted(np.ndim(self.errors), 'hyperparameter')}, "
                f"each as an argument of its own, but it was given {1 + len(others)}."
            )
        return self.curve(value, *others)

    def error(self, value: NDArray | float, *others: NDArray | float) -> NDArray:
        """The Monte Carlo standard error of the log probability, within the simulated bounds."""
        axes = self.curve.knots if isinstance(self.curve, DropSurface) else [self.curve.knots]
        inside = [np.clip(x, k[0], k[-1]) for x, k in zip((value, *others), axes, strict=True)]
        points = np.stack(np.broadcast_arrays(*inside), axis=-1)
        return interpolate.interpn(axes, self.errors, points).reshape(points.shape[:-1])[()]

    def __repr__(self) -> str:
        return f"SimulatedDrop({self.curve!r}, factor_error={self.factor_error!r})"


def simulated_drop(
    simulate_score: Callable[..., ArrayLike],
    threshold: float,
    bounds: tuple[float, float] | Sequence[tuple[float, float]],
    *,
    n_kept: int,
    n_dropped: int,
    n_simulations: int = 500_000,
    n_knots: int | Sequence[int] = 33,
    random_state: Seed = 0,
) -> SimulatedDrop:
    """Estimate the log probability that a feature fails a screen, as a smooth function.

    Every value of the hyperparameters is simulated with the same keys, so most of the error
    cancels between neighbouring values (Li 2010, section 2.3.3). Call this once, outside the
    model. The result works under ``jit``, ``vmap`` and ``grad``.

    Parameters
    ----------
    simulate_score : callable
        ``simulate_score(key, value)`` draws one feature from the model, given the training labels
        and the scalar hyperparameter `value`, and returns its score. It is compiled with JAX.
        With two or three hyperparameters it is ``simulate_score(key, first, second, ...)``.
    threshold : float
        A feature is dropped if its score is at most this.
    bounds : (float, float), or a list of two or three such pairs
        The range of each hyperparameter, on a scale such as its logarithm. It should cover the
        posterior: beyond it, the log odds go on in a straight line.
    n_kept, n_dropped : int
        The outcome of the real screen, by which the error is judged.
    n_simulations : int
        The features to simulate. About ``n_kept * n_dropped`` are needed.
    n_knots : int, or one for each hyperparameter
        The evenly spaced values at which each is scored. A single number is cut to 13 for each of
        two hyperparameters, and to 7 for each of three.
    random_state : int, JAX key, RandomState or None

    Returns
    -------
    callable
        A function of the hyperparameters, with ``error(value, ...)``, ``factor_error`` and
        ``interpolation_error``.

    Warns
    -----
    ConvergenceWarning
        If the Monte Carlo error or the interpolation could move the posterior, or the share of
        features that were kept points beyond the bounds.

    Examples
    --------
    >>> def z_score(key, log_variance):
    ...     return jnp.abs(jax.random.normal(key)) * jnp.sqrt(1 + jnp.exp(log_variance))
    >>> log_drop = simulated_drop(z_score, 3.0, (-6, 4), n_kept=20, n_dropped=500)
    >>> round(float(log_drop(0.0)), 2), log_drop.factor_error < 1
    (-0.03, True)
    """
    threshold = check_number("threshold", threshold)
    n_simulations = check_integer("n_simulations", n_simulations)
    counts = check_integer("n_kept", n_kept, 0), check_integer("n_dropped", n_dropped, 0)
    real, axes = Tally(*map(np.asarray, counts)), _axes(bounds, n_knots)
    key = jax.random.key(check_seed(random_state))
    simulate = partial(_tally, simulate_score, key, threshold, n_simulations)

    grid = simulate(np.array(np.meshgrid(*axes, indexing="ij")))
    curve: DropCurve | DropSurface
    if len(axes) == 1:
        curve = curve_through(axes[0], grid.log_odds)
    else:
        curve = surface_through(axes, grid.log_odds)
    factor_error = check_simulations(grid, real)
    check_bounds(axes, grid, real)
    interpolation_error = check_interpolation(axes, curve.with_numpy, simulate, real)
    return SimulatedDrop(curve, grid.errors, factor_error, interpolation_error)


def _axes(bounds: Any, n_knots: Any) -> list[NDArray]:
    """The knots of each hyperparameter."""
    pairs = np.atleast_2d(np.array(bounds, object))
    if pairs.shape not in [(1, 2), (2, 2), (3, 2)]:
        raise InputError(
            f"bounds must be a pair (low, high), or a list of two or three pairs, not {bounds!r}."
        )
    if np.ndim(n_knots) == 0:
        count = check_integer("n_knots", n_knots, minimum=4)
        n_knots = [min(count, _MOST_KNOTS.get(len(pairs), count))] * len(pairs)
    if len(n_knots) != len(pairs):
        raise InputError(f"n_knots must be one number, or {len(pairs)} of them, not {n_knots!r}.")
    axes = []
    for (low, high), count in zip(pairs, n_knots, strict=True):
        low = check_number("The lower bound", low)
        high = check_number("The upper bound", high, above=low)
        axes.append(np.linspace(low, high, check_integer("n_knots", count, minimum=4)))
    return axes


def _tally(
    simulate_score: Callable[..., ArrayLike],
    key: PRNGKeyArray,
    threshold: float,
    n_simulations: int,
    points: NDArray,
) -> Tally:
    """Screen the same features at every point. The first axis of `points` is the hyperparameter."""
    values = points.reshape(len(points), -1)

    @jax.jit
    def score_batch(batch: Array) -> Array:
        def at_every_point(key: PRNGKeyArray) -> Array:
            return jnp.asarray(jax.vmap(partial(simulate_score, key))(*values))

        return jax.vmap(at_every_point)(jax.random.split(jax.random.fold_in(key, batch), _BATCH))

    kept = np.zeros(values.shape[1])
    for batch, start in enumerate(range(0, n_simulations, _BATCH)):
        scores = np.asarray(score_batch(batch))[: n_simulations - start]
        if scores.ndim != 2:
            raise InputError(
                f"simulate_score must return one feature's score, not shape {scores.shape[2:]}."
            )
        if (undefined := np.isnan(scores).any(axis=0)).any():
            where = ", ".join(f"{value:g}" for value in values[:, undefined.argmax()])
            raise InputError(
                f"simulate_score returned NaN at the value {where}. Narrow the bounds, or return "
                "-inf for a feature that has no score."
            )
        kept += (scores > threshold).sum(axis=0)
    kept = kept.reshape(points.shape[1:])
    return Tally(kept, n_simulations - kept)
