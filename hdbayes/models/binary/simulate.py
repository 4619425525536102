"""Data from the binary models. The defaults are the simulations of Li (2007), chapter 2."""

import numpy as np

from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import Seed
from hdbayes.models.base import Simulation


def simulate_bernoulli(
    n_samples: int = 200,
    n_features: int = 10_000,
    *,
    alpha: float = 300.0,
    n_classes: int = 2,
    random_state: Seed = 0,
) -> Simulation:
    """Draw from the naive Bayes model. The classes take turns, so any run of rows is balanced.

    Parameters
    ----------
    n_samples, n_features, n_classes : int
    alpha : float
        The larger it is, the closer a feature's rates in the classes are.
    random_state : int

    Returns
    -------
    Simulation
        ``X`` holds 0 and 1, and ``truth`` has ``alpha``, ``theta`` and ``phi``.

    Examples
    --------
    >>> X, y, truth = simulate_bernoulli(6, 100)
    >>> X.shape, y, truth["phi"].shape
    ((6, 100), array([0, 1, 0, 1, 0, 1]), (2, 100))
    """
    y = np.arange(check_integer("n_samples", n_samples)) % check_integer("n_classes", n_classes, 2)
    alpha = check_number("alpha", alpha, above=0)
    rng = np.random.default_rng(check_seed(random_state))
    theta = rng.uniform(size=check_integer("n_features", n_features))
    phi = rng.beta(alpha * theta, alpha * (1 - theta), (n_classes, n_features))
    X = np.empty((n_samples, n_features), np.int8)
    for row, code in zip(X, y, strict=True):
        row[:] = rng.random(n_features) < phi[code]
    return Simulation(X, y, {"alpha": alpha, "theta": theta, "phi": phi})


def simulate_mixture(
    n_samples: int = 200,
    n_features: int = 10_000,
    *,
    alpha: float = 300.0,
    agreement: float = 0.9,
    random_state: Seed = 0,
) -> Simulation:
    """Draw from the two-component mixture. The components take turns.

    Parameters
    ----------
    n_samples, n_features : int
    alpha : float
        The larger it is, the closer a feature's rates in the components are.
    agreement : float
        The probability that a sample's class equals its component.
    random_state : int

    Returns
    -------
    Simulation
        ``X`` holds 0 and 1, and ``truth`` has ``alpha``, ``theta``, ``phi`` and ``component``.
    """
    check_number("agreement", agreement, above=0, below=1)
    seed = check_seed(random_state)
    X, component, truth = simulate_bernoulli(n_samples, n_features, alpha=alpha, random_state=seed)
    agrees = np.random.default_rng([seed, 1]).random(n_samples) < agreement
    return Simulation(
        X, np.where(agrees, component, 1 - component), truth | {"component": component}
    )
