"""The selection factor, as a NumPyro primitive."""

import jax.numpy as jnp
import numpyro
from jax.typing import ArrayLike


def selection_factor(name: str, log_drop: ArrayLike, n_dropped: ArrayLike) -> None:
    """Condition a NumPyro model on `n_dropped` features having failed the screen.

    This adds ``n_dropped * log_drop`` to the log density (Li 2007, section 2.2). Call it outside
    every plate, where it counts once.

    Parameters
    ----------
    name : str
        The name of the site.
    log_drop : scalar
        The log probability that one feature fails the screen, given the hyperparameters.
    n_dropped : int
        How many features failed it.
    """
    # With nothing dropped, an impossible drop must give 0 and not NaN.
    factor = jnp.where(jnp.asarray(n_dropped) > 0, log_drop, 0.0) * n_dropped
    numpyro.factor(name, factor)
