"""Signal reconstruction: a signal that is sparse in groups, measured along random directions."""

import numpy as np

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.models.base import Simulation


def simulate_signal(
    n_samples: int = 64,
    *,
    n_groups: int = 128,
    group_size: int = 4,
    n_active: int = 4,
    noise_sd: float = 1.0,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate noisy linear measurements of a signal whose active groups are uniform on (-1, 1).

    Parameters
    ----------
    n_samples : int
        The measurements. Each row is uniform on the sphere of radius ``sqrt(n_features)``.
    n_groups, group_size : int
        The signal has ``n_groups * group_size`` features.
    n_active : int
        The groups that are not zero. With 0, the response is pure noise.
    noise_sd : float
    random_state : int, RandomState or None

    Returns
    -------
    Simulation
        Its ``truth`` holds ``coef``, ``groups``, ``included``, and the ``hyperparameters`` that
        match the simulation, as options of `SpikeSlabRegressor`.

    Examples
    --------
    >>> X, y, truth = simulate_signal()
    >>> X.shape, int(np.count_nonzero(truth["coef"]))
    ((64, 512), 16)
    """
    n_features = check_integer("n_groups", n_groups) * check_integer("group_size", group_size)
    if check_integer("n_active", n_active, minimum=0) > n_groups:
        raise InputError(f"n_active must be at most n_groups, {n_groups}, not {n_active}.")
    noise_sd = check_number("noise_sd", noise_sd, above=0)
    rng = np.random.default_rng(check_seed(random_state))
    groups = np.arange(n_features) // group_size
    included = np.isin(np.arange(n_groups), rng.choice(n_groups, n_active, replace=False))
    coef = included[groups] * rng.uniform(-1, 1, n_features)
    X = random_rows(rng, check_integer("n_samples", n_samples), n_features)
    y = X @ coef + noise_sd * rng.standard_normal(n_samples)
    hyper = {"noise_variance": noise_sd**2, "slab_variance": 1 / 3, "inclusion": included.mean()}
    truth = {"coef": coef, "groups": groups, "included": included, "hyperparameters": hyper}
    return Simulation(X, y, truth)


def random_rows(rng: np.random.Generator, n_samples: int, n_features: int) -> NDArray:
    """Rows that are uniform on the sphere of radius ``sqrt(n_features)``."""
    X = rng.standard_normal((n_samples, n_features))
    X *= np.sqrt(n_features / np.einsum("ij,ij->i", X, X))[:, None]
    return X
