"""Cross-validation, scores, decisions, checks of a new batch, plots and the report."""

from typing import TYPE_CHECKING

from hdbayes.core.lazy import lazy_names

if TYPE_CHECKING:
    from hdbayes.evaluation.cohort import recalibrate, validate
    from hdbayes.evaluation.decisions import decide
    from hdbayes.evaluation.report import write_report
    from hdbayes.evaluation.results import (
        ClassifierValidation,
        RegressorValidation,
        SurvivalValidation,
    )
    from hdbayes.evaluation.validation import cross_validate
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "ClassifierValidation",
    "RegressorValidation",
    "SurvivalValidation",
    "cross_validate",
    "decide",
    "recalibrate",
    "validate",
    "write_report",
]
