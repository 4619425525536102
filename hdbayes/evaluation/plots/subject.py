"""The check that a plot was given the kind of thing that it draws."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from hdbayes.core.errors import InputError


def require(subject: Any, kind: Any, description: str) -> Any:
    """Return `subject` if it is of that kind and, where it is a model, fitted."""
    if not isinstance(subject, kind):
        raise InputError(f"This plot is for {description}, not {type(subject).__name__}.")
    if isinstance(subject, BaseEstimator):
        check_is_fitted(subject)
    return subject
