"""The two simulations of Li (2007, sections 3.4.3 and 3.5.3)."""

from itertools import combinations

import numpy as np

from hdbayes.core.options import check_integer, check_seed
from hdbayes.core.types import NDArray, Seed
from hdbayes.models.base import Simulation

# The papers' text fixes only 2 > 3 > 8. These two cycles reproduce their counts of groups.
_NEXT_STATE = {2: 3, 3: 8, 8: 4, 4: 6, 6: 2, 1: 5, 5: 7, 7: 1}
_LIKELY = 0.95


def simulate_hmm(n_samples: int = 5500, length: int = 21, *, random_state: Seed = 0) -> Simulation:
    """Draw sequences of 1s and 2s from a hidden Markov model with eight states.

    Each state has one likely successor. Even states mostly emit 1, and odd states 2. `y` is each
    sequence's last symbol and `X` the rest; ``truth["probabilities"]`` holds the best possible
    predictions.

    Examples
    --------
    >>> X, y, truth = simulate_hmm(100)
    >>> X.shape, truth["probabilities"].shape
    ((100, 20), (100, 2))
    """
    generator = np.random.default_rng(check_seed(random_state))
    transitions = np.full((8, 8), (1 - _LIKELY) / 7)
    for state, successor in _NEXT_STATE.items():
        transitions[state - 1, successor - 1] = _LIKELY
    usual = np.arange(1, 9) % 2
    hidden = generator.integers(8, size=check_integer("n_samples", n_samples))
    symbols = np.empty((n_samples, check_integer("length", length, minimum=2)), int)
    for time in range(length):
        symbols[:, time] = usual[hidden] ^ (generator.random(n_samples) < 1 - _LIKELY)
        passed = generator.random((n_samples, 1)) > transitions.cumsum(axis=1)[hidden, :-1]
        hidden = passed.sum(axis=1)
    emissions = np.where(usual[:, None] == np.arange(2), _LIKELY, 1 - _LIKELY)
    truth = {"probabilities": _filter(symbols[:, :-1], transitions, emissions)}
    return Simulation(symbols[:, :-1] + 1, symbols[:, -1] + 1, truth)


def simulate_table(
    n_samples: int = 5500, n_features: int = 7, order: int = 4, *, random_state: Seed = 0
) -> Simulation:
    """Draw a table of 1s, 2s and 3s, and two classes from a model with Cauchy coefficients.

    The patterns of order o have width 1 / o, and the intercept is 0. ``truth["logits"]`` holds
    the log odds of class 1.

    Examples
    --------
    >>> simulate_table(100).X.shape
    (100, 7)
    """
    generator = np.random.default_rng(check_seed(random_state))
    shape = (check_integer("n_samples", n_samples), check_integer("n_features", n_features))
    X, logits = generator.integers(3, size=shape), np.zeros(n_samples)
    for size in range(1, check_integer("order", order) + 1):
        for columns in combinations(range(n_features), size):
            coefficients = generator.standard_cauchy(3**size) / size
            logits += coefficients[X[:, columns] @ 3 ** np.arange(size)]
    y = (generator.logistic(size=n_samples) < logits).astype(int)
    return Simulation(X + 1, y, {"logits": logits})


def _filter(histories: NDArray, transitions: NDArray, emissions: NDArray) -> NDArray:
    belief = np.full((len(histories), len(transitions)), 1 / len(transitions))
    for symbols in histories.T:
        belief = (belief * emissions[:, symbols].T) @ transitions
        belief /= belief.sum(axis=1, keepdims=True)
    return belief @ emissions
