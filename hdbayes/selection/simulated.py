"""The drop probability of any model under any score, by simulation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from hdbayes.core.errors import ConvergenceWarning, InputError, warn
from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.selection.drop_curve import DropCurve, curve_through

_BATCH = 2048
_TOLERABLE_ERROR = 1.0  # in the log of the whole factor


class SimulatedDrop(NamedTuple):
    """A simulated log drop probability. Call it as you would the result of `f_drop`.

    Attributes
    ----------
    curve : callable
        The spline through the estimates. Its ``knots`` are the values that were simulated.
    errors : ndarray
        The Monte Carlo standard error of the log probability at each knot.
    factor_error : float
        That error times the number of dropped features, at the value that best explains how many
        were kept. Below 1 it hardly moves the posterior, because neighbouring values share it.
    """

    curve: DropCurve
    errors: NDArray
    factor_error: float

    def __call__(self, value: ArrayLike) -> Array:
        """The log probability of a drop, in the precision of `value`."""
        return self.curve(value)

    def error(self, value: NDArray | float) -> NDArray:
        """The Monte Carlo standard error of the log probability, within the simulated bounds."""
        return np.interp(np.asarray(value), self.curve.knots, self.errors)


def simulated_drop(
    simulate_score: Callable[[PRNGKeyArray, Array], ArrayLike],
    threshold: float,
    bounds: tuple[float, float],
    *,
    n_kept: int,
    n_dropped: int,
    n_simulations: int = 500_000,
    n_knots: int = 33,
    random_state: Seed = 0,
) -> SimulatedDrop:
    """Estimate the log probability that a feature fails a screen, as a smooth function.

    Every value of the hyperparameter is simulated with the same keys, so most of the error
    cancels between neighbouring values (Li 2010, section 2.3.3). Call this once, outside the
    model. The result works under ``jit``, ``vmap`` and ``grad``.

    Parameters
    ----------
    simulate_score : callable
        ``simulate_score(key, value)`` draws one feature from the model, given the training labels
        and the scalar hyperparameter `value`, and returns its score. It is compiled with JAX.
    threshold : float
        A feature is dropped if its score is at most this.
    bounds : (float, float)
        The range of the hyperparameter, on a scale such as its logarithm. It should cover the
        posterior: beyond it, the log odds go on in a straight line.
    n_kept, n_dropped : int
        The outcome of the real screen, by which the error is judged.
    n_simulations : int
        The features to simulate. About ``n_kept * n_dropped`` are needed.
    n_knots : int
        The evenly spaced values at which each is scored.
    random_state : int, RandomState or None

    Returns
    -------
    callable
        A function of the hyperparameter, with ``error(value)`` and ``factor_error``.

    Warns
    -----
    ConvergenceWarning
        If ``factor_error`` is above 1.

    Examples
    --------
    >>> def z_score(key, log_variance):
    ...     return jnp.abs(jax.random.normal(key)) * jnp.sqrt(1 + jnp.exp(log_variance))
    >>> log_drop = simulated_drop(z_score, 3.0, (-6, 4), n_kept=20, n_dropped=500)
    >>> round(float(log_drop(0.0)), 2), log_drop.factor_error < 1
    (-0.03, True)
    """
    check_number("threshold", threshold)
    check_integer("n_kept", n_kept, minimum=0)
    check_integer("n_dropped", n_dropped, minimum=0)
    check_integer("n_simulations", n_simulations)
    if np.shape(bounds) != (2,):
        raise InputError(f"bounds must be a pair (low, high), not {bounds!r}.")
    low = check_number("The lower bound", bounds[0])
    high = check_number("The upper bound", bounds[1], above=low)
    knots = np.linspace(low, high, check_integer("n_knots", n_knots, minimum=4))

    key = jax.random.key(check_seed(random_state))
    # Half a feature on each side keeps the log odds finite.
    kept = _count_kept(simulate_score, key, knots, threshold, n_simulations) + 0.5
    dropped = n_simulations + 1 - kept
    log_odds = np.log(dropped / kept)
    errors = np.sqrt(kept / dropped / n_simulations)

    order = np.argsort(log_odds)
    observed = math.log((n_dropped + 0.5) / (n_kept + 0.5))
    factor_error = n_dropped * math.exp(np.interp(observed, log_odds[order], np.log(errors[order])))
    if factor_error > _TOLERABLE_ERROR:
        needed = 1.2 * n_simulations * (factor_error / _TOLERABLE_ERROR) ** 2
        warn(
            f"With {n_dropped:,} features dropped, the Monte Carlo error in the log of the "
            f"selection factor is {factor_error:.3g}, enough to move the posterior. Raise "
            f"n_simulations to about {int(float(f'{needed:.2g}')):,}.",
            ConvergenceWarning,
        )
    return SimulatedDrop(curve_through(knots, log_odds), errors, factor_error)


def _count_kept(
    simulate_score: Callable[[PRNGKeyArray, Array], ArrayLike],
    key: PRNGKeyArray,
    knots: NDArray,
    threshold: float,
    n_simulations: int,
) -> NDArray:
    @jax.jit
    def score_batch(batch: Array) -> Array:
        at_knots = jax.vmap(simulate_score, in_axes=(None, 0))
        keys = jax.random.split(jax.random.fold_in(key, batch), _BATCH)
        return jnp.asarray(jax.vmap(at_knots, in_axes=(0, None))(keys, jnp.asarray(knots)))

    kept = np.zeros(len(knots))
    for batch, start in enumerate(range(0, n_simulations, _BATCH)):
        scores = np.asarray(score_batch(batch))[: n_simulations - start]
        if scores.ndim != 2:
            raise InputError(
                f"simulate_score must return one feature's score, not shape {scores.shape[2:]}."
            )
        if (undefined := np.isnan(scores).any(axis=0)).any():
            raise InputError(
                f"simulate_score returned NaN at the value {knots[undefined][0]:g}. Narrow the "
                "bounds, or return -inf for a feature that has no score."
            )
        kept += (scores > threshold).sum(axis=0)
    return kept
