from . import plots as plots
from .analyses.learning import LearningCurve as LearningCurve, learning_curve as learning_curve
from .cohort import align as align, recalibrate as recalibrate, validate as validate
from .decisions import check_samples as check_samples, decide as decide
from .report import write_report as write_report
from .results import (
    ClassifierValidation as ClassifierValidation,
    RegressorValidation as RegressorValidation,
    SurvivalValidation as SurvivalValidation,
)
from .validation import cross_validate as cross_validate, feature_table as feature_table
