"""The drop probability of any model under any score, by simulation.

It is checked where the posterior will lie: wherever the share of features kept could be the real
screen's. Errors are measured in the log of the whole factor, in which 1 can move a posterior.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray
from scipy import interpolate, special, stats

from hdbayes.core.errors import ConvergenceWarning, InputError, counted, warn
from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.selection.drop_curve import DropCurve, DropSurface, curve_through, surface_through

_BATCH = 2048
#: The most knots that one number gives to each of two or three axes.
_MOST_KNOTS = {2: 13, 3: 7}
_TOLERABLE_ERROR = 1.0
_SIGMAS = 3.0
_PROBES_PER_AXIS = 6


class _Tally(NamedTuple):
    """How many features a screen kept and dropped: the real one, or one at each simulated point."""

    kept: NDArray
    dropped: NDArray

    @property
    def log_odds(self) -> NDArray:
        """Of a drop. Half a feature on each side keeps them finite."""
        return np.log((self.dropped + 0.5) / (self.kept + 0.5))

    @property
    def log_drop(self) -> NDArray:
        return special.log_expit(self.log_odds)

    @property
    def errors(self) -> NDArray:
        """The standard error of `log_drop`."""
        return np.sqrt(np.exp(-self.log_odds) / (self.kept + self.dropped))

    @property
    def variance(self) -> NDArray:
        """That of `log_odds`."""
        return 1 / (self.kept + 0.5) + 1 / (self.dropped + 0.5)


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
    real, axes = _Tally(*map(np.asarray, counts)), _axes(bounds, n_knots)
    key = jax.random.key(check_seed(random_state))
    simulate = partial(_tally, simulate_score, key, threshold, n_simulations)

    grid = simulate(np.array(np.meshgrid(*axes, indexing="ij")))
    curve: DropCurve | DropSurface
    if len(axes) == 1:
        curve = curve_through(axes[0], grid.log_odds)
    else:
        curve = surface_through(axes, grid.log_odds)
    factor_error = _check_simulations(grid, real)
    _check_bounds(axes, grid, real)
    interpolation_error = _check_interpolation(axes, curve.with_numpy, simulate, real)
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
) -> _Tally:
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
    return _Tally(kept, n_simulations - kept)


def _check_simulations(grid: _Tally, real: _Tally) -> float:
    """Return the Monte Carlo error of the factor, and warn if it matters."""
    order = np.argsort(grid.log_odds, axis=None)
    log_odds, log_errors = grid.log_odds.ravel()[order], np.log(grid.errors).ravel()[order]
    error = float(real.dropped) * math.exp(np.interp(real.log_odds, log_odds, log_errors))
    if error > _TOLERABLE_ERROR:
        needed = 1.2 * np.max(grid.kept + grid.dropped) * (error / _TOLERABLE_ERROR) ** 2
        warn(
            f"With {real.dropped:,} features dropped, the Monte Carlo error in the log of the "
            f"selection factor is {error:.3g}, enough to move the posterior. Raise "
            f"n_simulations to about {int(float(f'{needed:.2g}')):,}.",
            ConvergenceWarning,
        )
    return error


def _check_bounds(axes: Sequence[NDArray], grid: _Tally, real: _Tally) -> None:
    """Warn if the share that was kept calls for values beyond the bounds."""
    surprise = (grid.log_odds - real.log_odds) / np.sqrt(grid.variance + real.variance)
    if surprise.min() > _SIGMAS or surprise.max() < -_SIGMAS:
        shares = special.expit(-grid.log_odds)
        warn(
            f"The screen kept {real.kept / (real.kept + real.dropped):.3g} of the features, but "
            f"within the bounds the model keeps from {shares.min():.3g} to {shares.max():.3g}. "
            "Widen the bounds, and check that simulate_score and the threshold match the screen.",
            ConvergenceWarning,
        )
    elif len(axes) == 1:  # With more, values that fit the share always run out to some bound.
        for name, end, inside in [("lower", 0, 2), ("upper", -1, -3)]:
            change = abs(grid.log_drop[end] - grid.log_drop[inside])
            if abs(surprise[end]) < _SIGMAS and _matters(change, grid.errors[end], real):
                warn(
                    f"The {name} bound, {axes[0][end]:g}, fits the share of features that were "
                    "kept, and the drop probability still changes there. So the posterior may "
                    "lie beyond it, where the curve is a guess. Widen the bounds.",
                    ConvergenceWarning,
                )


def _check_interpolation(
    axes: Sequence[NDArray],
    log_drop: Callable[..., NDArray],
    simulate: Callable[[NDArray], _Tally],
    real: _Tally,
) -> float:
    """Simulate between the knots. Return the spline's worst error, and warn if it matters."""
    points = _likely_points(axes, log_drop, real)
    found = simulate(points)
    gaps = np.abs(log_drop(*points) - found.log_drop)
    if (bad := _matters(gaps, found.errors, real)).any():
        worst = np.argmax(gaps * bad)
        where = ", ".join(f"{value:.3g}" for value in points[:, worst])
        warn(
            f"Between its knots, at {where}, the log of the selection factor is off by "
            f"{real.dropped * gaps[worst]:.3g}, enough to move the posterior. Narrow the bounds, "
            "raise n_knots, or give a variance or a rate on the scale of its logarithm.",
            ConvergenceWarning,
        )
    return float(real.dropped * gaps.max())


def _likely_points(
    axes: Sequence[NDArray], log_drop: Callable[..., NDArray], real: _Tally
) -> NDArray:
    """A few (axes, points) values, spread over those at which the spline fits the real share."""
    unit = stats.qmc.Sobol(len(axes), scramble=False).random_base2(13).T
    points = np.array([axis[0] + np.ptp(axis) * row for axis, row in zip(axes, unit, strict=True)])
    kept_share = -np.expm1(log_drop(*points))
    misfit = np.abs(special.logit(kept_share) + real.log_odds) / np.sqrt(real.variance)
    # Sobol's points come in an order that spreads them, which a stable sort keeps.
    best = np.argsort(np.maximum(misfit, _SIGMAS), kind="stable")
    return points[:, best[: _PROBES_PER_AXIS * len(axes)]]


def _matters(gap: NDArray, error: NDArray, real: _Tally) -> NDArray:
    """Whether a gap between two estimates, less what chance could give, moves the posterior."""
    return real.dropped * (gap - _SIGMAS * math.sqrt(2) * error) > _TOLERABLE_ERROR
