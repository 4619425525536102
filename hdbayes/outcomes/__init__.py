"""The kinds of thing that a model predicts."""

from hdbayes.core.types import NDArray
from hdbayes.outcomes.base import Outcome
from hdbayes.outcomes.classes import Classes
from hdbayes.outcomes.continuous import Continuous
from hdbayes.outcomes.ordered import Ordered
from hdbayes.outcomes.survival import Survival

__all__ = ["Classes", "Continuous", "Ordered", "Outcome", "Survival", "kind_of"]


def kind_of(y: NDArray) -> type[Outcome]:
    """The outcome that a study's `y` holds, in the form that the reader gives it."""
    if y.dtype.names:
        return Survival
    return Continuous if y.dtype.kind == "f" else Classes
