"""Naive Bayes and a two-component mixture for binary features, corrected for the screen."""

from hdbayes.models.binary.estimator import BernoulliClassifier, MixtureClassifier
from hdbayes.models.binary.kernel import MixtureGibbs
from hdbayes.models.binary.mixture_factor import mixture_drop
from hdbayes.models.binary.program import bernoulli_program, mixture_program
from hdbayes.models.binary.simulate import simulate_bernoulli, simulate_mixture

__all__ = [
    "BernoulliClassifier",
    "MixtureClassifier",
    "MixtureGibbs",
    "bernoulli_program",
    "mixture_drop",
    "mixture_program",
    "simulate_bernoulli",
    "simulate_mixture",
]
