"""An assessment as users see it: one class for each kind of outcome."""

from hdbayes.evaluation.results.base import Validation
from hdbayes.evaluation.results.classes import ClassifierValidation
from hdbayes.evaluation.results.continuous import RegressorValidation
from hdbayes.evaluation.results.survival import SurvivalValidation
from hdbayes.outcomes import Classes, Continuous, Outcome, Survival

__all__ = [
    "RESULTS",
    "ClassifierValidation",
    "RegressorValidation",
    "SurvivalValidation",
    "Validation",
]

RESULTS: dict[type[Outcome], type[Validation]] = {
    Classes: ClassifierValidation,
    Continuous: RegressorValidation,
    Survival: SurvivalValidation,
}
