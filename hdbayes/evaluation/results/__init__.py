"""An assessment as users see it: one class for each kind of outcome."""

from hdbayes.evaluation.results.base import Validation
from hdbayes.evaluation.results.classes import ClassifierValidation
from hdbayes.evaluation.results.continuous import RegressorValidation
from hdbayes.outcomes import Classes, Continuous, Outcome

__all__ = ["RESULTS", "ClassifierValidation", "RegressorValidation", "Validation"]

RESULTS: dict[type[Outcome], type[Validation]] = {
    Classes: ClassifierValidation,
    Continuous: RegressorValidation,
}
