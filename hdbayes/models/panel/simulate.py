"""Studies in which a few of many independent features matter, with or without a covariate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer, check_number, check_seed
from hdbayes.core.types import Data, NDArray, Seed
from hdbayes.models.base import Simulation
from hdbayes.outcomes.survival import survival_array


def simulate_panel(
    n_samples: int = 150,
    n_features: int = 2000,
    *,
    n_active: int = 5,
    effect: float = 0.2**0.5,
    n_confounded: int = 0,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate a response with noise of sd 1. By default, the signal is as large as the noise.

    Parameters
    ----------
    n_samples, n_features : int
        The features are standard normal.
    n_active : int
        The features that affect the outcome.
    effect : float
        The coefficient of each. With 0, the features add nothing.
    n_confounded : int
        If not 0, X is a data frame with a last column ``age``, which is standard normal. It has
        the coefficient 1, and enters this many other features with standard normal loadings.
    random_state : int, RandomState or None

    Returns
    -------
    Simulation
        Its ``truth`` holds the columns that are ``active`` and ``confounded``, and each sample's
        ``score``, which is its mean response.
    """
    rng = np.random.default_rng(check_seed(random_state))
    X, truth = _features(rng, n_samples, n_features, n_active, effect, n_confounded)
    return Simulation(X, truth["score"] + rng.standard_normal(n_samples), truth)


def simulate_panel_survival(
    n_samples: int = 150,
    n_features: int = 2000,
    *,
    n_active: int = 5,
    effect: float = 0.2**0.5,
    n_confounded: int = 0,
    censored: float = 0.4,
    random_state: Seed = 0,
) -> Simulation:
    """Simulate exponential times, with independent exponential censoring.

    The options are those of `simulate_panel`, and `censored` is the expected share of censored
    times. A sample outlives the time t with the chance ``exp(-t * exp(truth["score"]))``.
    """
    rng = np.random.default_rng(check_seed(random_state))
    censored = check_number("censored", censored, above=0, below=1)
    X, truth = _features(rng, n_samples, n_features, n_active, effect, n_confounded)
    hazard = np.exp(truth["score"])
    log_rate = optimize.brentq(lambda r: np.mean(1 / (1 + hazard / np.exp(r))) - censored, -99, 99)
    time, lost = rng.exponential(1 / hazard), rng.exponential(np.exp(-log_rate), n_samples)
    return Simulation(X, survival_array(np.minimum(time, lost), time <= lost), truth)


def _features(
    rng: np.random.Generator, n: int, p: int, n_active: int, effect: float, n_confounded: int
) -> tuple[Data, dict[str, Any]]:
    shape = check_integer("n_samples", n), check_integer("n_features", p)
    special = check_integer("n_active", n_active, 0) + check_integer(
        "n_confounded", n_confounded, 0
    )
    if special > p:
        raise InputError(f"n_active and n_confounded add up to more than n_features, {p}.")
    active, confounded = map(np.sort, np.split(rng.choice(p, special, replace=False), [n_active]))
    X: NDArray = rng.standard_normal(shape)
    score = check_number("effect", effect) * X[:, active].sum(axis=1)
    truth = {"active": active, "confounded": confounded, "score": score}
    if not n_confounded:
        return X, truth
    age = rng.standard_normal(n)
    X[:, confounded] += np.outer(age, rng.standard_normal(n_confounded))
    return pd.DataFrame(X).add_prefix("x").assign(age=age), truth | {"score": score + age}
