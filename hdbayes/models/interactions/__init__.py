"""Sequences and tables with high-order interactions, through compressed parameters."""

from hdbayes.models.interactions.estimator import (
    InteractionClassifier,
    InteractionRegressor,
    SequenceClassifier,
    SequenceRegressor,
)
from hdbayes.models.interactions.numpyro_kernel import CompressedGibbs
from hdbayes.models.interactions.program import classification_program, regression_program
from hdbayes.models.interactions.simulate import simulate_hmm, simulate_table

__all__ = [
    "CompressedGibbs",
    "InteractionClassifier",
    "InteractionRegressor",
    "SequenceClassifier",
    "SequenceRegressor",
    "classification_program",
    "regression_program",
    "simulate_hmm",
    "simulate_table",
]
