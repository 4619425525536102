"""Data from the model itself."""

import numpy as np

from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.models.base import Simulation


def simulate_gaussian(
    n_samples: int = 200,
    n_features: int = 4000,
    n_classes: int = 6,
    *,
    ratio: float = 0.003,
    signal_df: float = 3.0,
    noise_df: float = 10.0,
    random_state: Seed = 0,
) -> Simulation:
    """Draw features from Li's (2010) model, with a noise scale of 1. Classes take turns.

    Parameters
    ----------
    n_samples, n_features, n_classes : int
    ratio : float
        The scale of the variance of the class means, over the scale of the noise variance.
    signal_df, noise_df : float
        The degrees of freedom of the two variances. Infinity makes all features share one.
    random_state : int, RandomState or None

    Returns
    -------
    Simulation
        Its ``truth`` has the names and axes of the posterior.

    Examples
    --------
    >>> X, y, truth = simulate_gaussian(6, 100, 3)
    >>> X.shape, y, round(truth["log_ratio"], 2)
    ((6, 100), array([0, 1, 2, 0, 1, 2]), -5.81)
    """
    shape = check_integer("n_samples", n_samples), check_integer("n_features", n_features)
    y = np.arange(n_samples) % check_integer("n_classes", n_classes, minimum=2)
    rng = np.random.default_rng(check_seed(random_state))

    def variances(name: str, df: float) -> NDArray:
        check_number(name, df, above=0, allow_infinite=True)
        return np.ones(n_features) if np.isinf(df) else df / rng.chisquare(df, n_features)

    signal = check_number("ratio", ratio, above=0) * variances("signal_df", signal_df)
    noise = variances("noise_df", noise_df)
    level = rng.normal(size=n_features)
    class_mean = rng.normal(level, np.sqrt(signal), (n_classes, n_features))
    truth = {
        "log_ratio": float(np.log(ratio)),
        "log_noise_scale": 0.0,
        "level": level,
        "class_mean": class_mean,
        "signal_variance": signal,
        "noise_variance": noise,
    }
    return Simulation(class_mean[y] + np.sqrt(noise) * rng.normal(size=shape), y, truth)
