"""B-WISE: regression with smooth effects and interactions that a person can read."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names
from hdbayes.models.bwise.estimator import BWiseClassifier, BWiseRegressor
from hdbayes.models.bwise.simulate import simulate_friedman

if TYPE_CHECKING:
    from hdbayes.models.bwise.program import bwise_program
else:  # Fitting and predicting do without JAX.
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = ["BWiseClassifier", "BWiseRegressor", "bwise_program", "simulate_friedman"]
