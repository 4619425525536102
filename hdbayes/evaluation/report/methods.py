"""A methods paragraph that describes what was really run, with its citations."""

from hdbayes import __version__
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import methods_of
from hdbayes.models.refitting import RIVAL_NOTES


def describe_methods(validation: Validation) -> tuple[str, tuple[str, ...]]:
    """The paragraph, and the references that it cites."""
    fitted, references = ([], ()) if validation.model is None else methods_of(validation.model)
    sentences = [
        f"The analysis used hdbayes {__version__}.",
        *fitted,
        f"Performance was estimated by {validation.scheme}, with every step of the fit repeated "
        "on each fold's training samples alone.",
    ]
    if validation.by_k is not None:
        sizes, loss = ", ".join(map(str, validation.by_k["k"])), validation._outcome.loss_name
        sentences.append(
            f"The panel size was the smallest of {sizes} within one standard error of the best "
            f"{loss}; each fold made this choice by its own inner cross-validation."
        )
    sentences += [RIVAL_NOTES[name] for name in validation.comparison.index if name in RIVAL_NOTES]
    return " ".join(sentences), references
