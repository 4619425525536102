"""A methods paragraph that describes what was really run, with its citations."""

from hdbayes import __version__
from hdbayes.evaluation.results import Validation
from hdbayes.models.protocol import as_model
from hdbayes.models.refitting import RIVAL_NOTES


def describe_methods(validation: Validation) -> tuple[str, tuple[str, ...]]:
    """The paragraph, and the references that it cites."""
    model = as_model(validation.model)
    how = "every step of the fit repeated on each fold's training samples alone"
    if validation._assessment.external:
        how = "no sample predicted by a model that had learned from it"
    sentences = [
        f"The analysis used hdbayes {__version__}.",
        *model.methods(),
        *dict.fromkeys([*model.fitted.describe(), *validation._design_notes]),
        f"Performance was estimated by {validation.scheme}, with {how}.",
        "Intervals are Wilson's for shares, Hall's for mean losses, and from each sample's "
        "influence for rankings (DeLong's, for the AUC).",
    ]
    if model.fitted.rule.cutoff is not None:
        sentences.append("The cutoff was set from held-out predictions of the training samples.")
    if validation._feature_table is not None:
        sentences.append(validation._feature_table.method)
    if validation.by_k is not None:
        sizes, loss = ", ".join(map(str, validation.by_k["k"])), validation._outcome.loss_name
        sentences.append(
            f"The panel size was the smallest of {sizes} within one standard error, or 0.01, of "
            f"the best {loss}; each fold made this choice by its own inner cross-validation."
        )
    sentences += [RIVAL_NOTES[name] for name in validation.comparison.index if name in RIVAL_NOTES]
    return " ".join(sentences), model.citations
