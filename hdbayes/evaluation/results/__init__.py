"""An assessment as users see it: one class for each kind of outcome."""

from hdbayes.evaluation.results.base import Validation
from hdbayes.evaluation.results.classes import ClassifierValidation
from hdbayes.evaluation.results.continuous import RegressorValidation
from hdbayes.evaluation.results.survival import SurvivalValidation

__all__ = [
    "ClassifierValidation",
    "RegressorValidation",
    "SurvivalValidation",
    "Validation",
]
