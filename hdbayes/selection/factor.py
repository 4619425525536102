"""The selection factor, as a NumPyro primitive."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.typing import ArrayLike
from numpyro import handlers

from hdbayes.core.errors import InputError, listing
from hdbayes.kernels.replay import SELECTION

_ROUNDING = 1e-6  # by which the log of a probability may come out above 0


def selection_factor(name: str, log_drop: ArrayLike, n_dropped: ArrayLike) -> None:
    """Condition a NumPyro model on `n_dropped` features having failed the screen.

    This adds ``n_dropped * log_drop`` to the log density (Li 2007, section 2.2). ``Predictive``
    ignores it, as it does every factor.

    Parameters
    ----------
    name : str
        The name of the site.
    log_drop : scalar
        The log probability that one feature fails the screen, given the hyperparameters.
    n_dropped : int
        How many features failed it. For several screens, give an array of the shape of `log_drop`.

    Raises
    ------
    InputError
        If the factor would count several times, as in a plate; if `log_drop` is positive; and if
        `n_dropped` is no count. A traced value cannot raise an error, so a bad one gives NaN.
    """
    if callable(log_drop):
        raise InputError(
            "selection_factor needs the value of log_drop at the model's hyperparameter, such as "
            "log_drop(log_ratio), and not the function itself."
        )
    if not isinstance(log_drop, jax.core.Tracer) and (top := np.max(log_drop)) > _ROUNDING:
        raise InputError(
            f"selection_factor needs the log of a probability, which is at most 0, but log_drop is "
            f"{float(top):.3g}. If that is the probability, take its log."
        )
    if np.size(log_drop) > 1 and np.shape(log_drop) != np.shape(n_dropped):
        raise InputError(
            f"log_drop has shape {np.shape(log_drop)}, so the dropped features would count once "
            "for each entry. Evaluate it at the one hyperparameter that all the features share."
        )
    given = n_dropped if isinstance(n_dropped, jax.core.Tracer) else np.asarray(n_dropped, float)
    is_count = (given >= 0) & (given % 1 == 0)
    if isinstance(given, np.ndarray) and not is_count.all():
        raise InputError(f"n_dropped must be a whole number of at least 0, not {n_dropped}.")
    log_drop = jnp.where(jnp.asarray(log_drop) > _ROUNDING, jnp.nan, log_drop)
    count = jnp.where(is_count, jnp.asarray(given, float), jnp.nan)
    with handlers.trace() as sites, handlers.infer_config(config_fn=lambda site: {SELECTION: True}):
        # With nothing dropped, an impossible drop must give 0 and not NaN.
        numpyro.factor(name, jnp.where(count > 0, log_drop, 0.0) * count)
    plates = [frame.name for site in sites.values() for frame in site["cond_indep_stack"]]
    if plates:
        raise InputError(
            f"selection_factor({name!r}) is inside the plate {listing(plates)}, where it would "
            "count once for every member. Move it outside every plate."
        )
