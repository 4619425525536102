"""The one table of outcomes: how each is asked for, fitted by default, and presented."""

from typing import NamedTuple

from hdbayes.evaluation.results.base import Validation
from hdbayes.evaluation.results.classes import ClassifierValidation
from hdbayes.evaluation.results.continuous import RegressorValidation
from hdbayes.evaluation.results.survival import SurvivalValidation
from hdbayes.outcomes import Classes, Continuous, Ordered, Outcome, Survival


class Kind(NamedTuple):
    """What goes with an `Outcome`, which itself encodes and scores."""

    task: str  # as ``--task`` names it
    family: str  # the default of ``--model``
    results: type[Validation]
    template: str  # the report's part on how well the model predicts
    plots: dict[str, str]  # the caption of each; "risk-groups" is `plots.plot_risk_groups`


_OF_CLASSES = {
    "roc": "The ROC curve, over all cutoffs. The dot marks the calls.",
    "precision-recall": "How often a positive call is right, at each sensitivity. The dotted line "
    "is chance.",
    "reliability": "Honest probabilities lie on the diagonal. Bars are 95% intervals.",
    "net-benefit": "The decision curve. The model is worth using at the cutoffs where it lies "
    "highest.",
}
_OF_NUMBERS = {
    "predictions": "Each sample, predicted by a model that never saw it, with its 95% interval."
}
_OF_SURVIVAL = {
    "risk-groups": "The observed curves of the risk groups, with their events. Ticks mark censored "
    "times.",
    "auc-by-time": "How well the risk tells who has had the event by each time.",
    "brier": "The error of the survival curves over time. Lower is better.",
}

KINDS: dict[type[Outcome], Kind] = {
    Classes: Kind("classification", "gaussian", ClassifierValidation, "classes.html", _OF_CLASSES),
    Ordered: Kind("ordered classes", "panel", ClassifierValidation, "classes.html", _OF_CLASSES),
    Continuous: Kind("regression", "panel", RegressorValidation, "continuous.html", _OF_NUMBERS),
    Survival: Kind("survival analysis", "panel", SurvivalValidation, "survival.html", _OF_SURVIVAL),
}
