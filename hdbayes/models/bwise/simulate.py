"""The simulation of the thesis's section 3.1."""

import numpy as np
from scipy.special import expit

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_flag, check_integer, check_number, check_seed
from hdbayes.core.types import Seed
from hdbayes.models.base import Simulation

_TERMS = ("S(x0)", "S(x1)", "S(x2)", "L(x3)", "L(x4)", "x0:x1")
_MEAN_RESPONSE = 14.4


def simulate_friedman(
    n_samples: int = 200,
    n_features: int = 10,
    *,
    noise_sd: float = 1.0,
    binary: bool = False,
    random_state: Seed = 0,
) -> Simulation:
    r"""Draw Friedman's function of five uniform features, among others that do nothing.

    .. math:: f(x) = 10 \sin(\pi x_0 x_1) + 20 (x_2 - 1/2)^2 + 10 x_3 + 5 x_4

    Parameters
    ----------
    n_samples, n_features : int
        The shape of X, with at least five features.
    noise_sd : float
        The standard deviation of the normal noise.
    binary : bool
        Draw y as 0 or 1 instead, with log odds (f - 14.4) / 2.
    random_state : int, RandomState or None
        The seed.

    Returns
    -------
    Simulation
        Its ``truth`` holds each response's ``mean``, and the true ``terms``.

    Examples
    --------
    >>> X, y, truth = simulate_friedman(100, 6)
    >>> X.shape, sorted(truth["terms"])
    ((100, 6), ['L(x3)', 'L(x4)', 'S(x0)', 'S(x1)', 'S(x2)', 'x0:x1'])
    """
    shape = check_integer("n_samples", n_samples), check_integer("n_features", n_features, 5)
    if check_number("noise_sd", noise_sd) < 0:
        raise InputError(f"noise_sd must be 0 or more, not {noise_sd!r}.")
    rng = np.random.default_rng(check_seed(random_state))
    X = rng.random(shape)
    x0, x1, x2, x3, x4 = X[:, :5].T
    mean = 10 * np.sin(np.pi * x0 * x1) + 20 * (x2 - 0.5) ** 2 + 10 * x3 + 5 * x4
    if check_flag("binary", binary):
        mean = expit((mean - _MEAN_RESPONSE) / 2)
        y = (rng.random(n_samples) < mean).astype(np.int64)
    else:
        y = mean + noise_sd * rng.standard_normal(n_samples)
    return Simulation(X, y, {"mean": mean, "terms": set(_TERMS)})
