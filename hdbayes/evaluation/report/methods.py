"""A methods paragraph that describes what was really run, with its citations."""

from typing import Any

from hdbayes import __version__
from hdbayes.evaluation.results import ClassifierValidation, Validation
from hdbayes.evaluation.screened_folds import CENTROIDS, UNCORRECTED
from hdbayes.models.screened import ScreenedClassifier
from hdbayes.models.transformed import TransformedModel, innermost

_REFERENCES = {
    "Hernández-Lobato et al. 2013": (
        "Hernández-Lobato D, Hernández-Lobato JM, Dupont P (2013). Generalized spike-and-slab "
        "priors for Bayesian group feature selection using expectation propagation. Journal of "
        "Machine Learning Research 14: 1891-1945."
    ),
    "Johnson 2000": (
        "Johnson N (2000). Expanding the capabilities of Bayesian regression with interactions "
        "and smooth effects. MSc thesis, University of British Columbia."
    ),
    "Li 2007": (
        "Li L (2007). Bayesian classification and regression with high dimensional features. "
        "PhD thesis, University of Toronto."
    ),
    "Li 2010": (
        "Li L (2010). Avoiding bias from feature selection with F-statistic for classification "
        "based on high-dimensional features. Manuscript of 3 March 2010."
    ),
    "Li and Neal 2008": (
        "Li L, Neal RM (2008). Compressing parameters in Bayesian high-order models with "
        "application to logistic sequence models."
    ),
}

_MODELS = {
    "Gaussian": (
        "Features were ranked by their F statistic, and those kept were given a hierarchical "
        "normal model (Li 2010)."
    ),
    "Bernoulli": (
        "Binary features were ranked by their correlation with the class, and those kept were "
        "given a Bayesian naive Bayes model (Li 2007)."
    ),
    "Mixture": (
        "Binary features were ranked by their correlation with the class, and those kept were "
        "given a Bayesian mixture of two components, fitted by Gibbs sampling (Li 2007)."
    ),
    "Sequence": (
        "The response was predicted from the preceding symbols by a Bayesian model with a "
        "coefficient for every context up to order {order}, under {prior} priors. Coefficients "
        "that the training data cannot tell apart were sampled as one (Li and Neal 2008)."
    ),
    "Interaction": (
        "The response was predicted by a Bayesian model with a coefficient for every pattern of "
        "up to {order} features, under {prior} priors. Coefficients that the training data cannot "
        "tell apart were sampled as one (Li 2007)."
    ),
    "SpikeSlab": (
        "A linear regression with a spike-and-slab prior on groups of features was fitted by "
        "{engine} (Hernández-Lobato et al. 2013)."
    ),
    "BWise": (
        "Linear effects, smooth effects and pairwise interactions were chosen by a search over "
        "Bayesian regression models, and predictions were averaged over the best (Johnson 2000)."
    ),
}
_WORDS = {
    "cauchy": "Cauchy",
    "ep": "expectation propagation",
    "gaussian": "Gaussian",
    "gibbs": "collapsed Gibbs sampling",
}


def describe_methods(validation: Validation) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    sentences = [f"The analysis used hdbayes {__version__}."]
    model = validation.model
    if isinstance(model, TransformedModel):
        sentences.append(model._transform.describe())
    if model is not None:
        sentences += _describe_model(innermost(model))
    sentences.append(
        f"Performance was estimated by {validation.scheme}, with every step of the fit repeated "
        "on each fold's training samples alone."
    )
    if isinstance(validation, ClassifierValidation):
        sentences += _describe_comparisons(validation)
    paragraph = " ".join(sentences)
    return paragraph, [text for key, text in _REFERENCES.items() if f"({key})" in paragraph]


def _describe_model(model: Any) -> list[str]:
    family = type(model).__name__.removesuffix("Classifier").removesuffix("Regressor")
    options = model.get_params()
    worded = {name: _WORDS.get(str(value), value) for name, value in options.items()}
    sentences = [_MODELS.get(family, f"The model was {family}.").format_map(worded)]
    if not isinstance(model, ScreenedClassifier):
        return sentences
    if model.correct:
        sentences.append("The posterior was conditioned on all other features having been dropped.")
    if options.get("panel") == "greedy":
        sentences.append("The panel was chosen greedily, to separate the posterior class means.")
    if options.get("covariance") == "auto":
        sentences.append("Correlations within classes were shrunk towards zero.")
    if options.get("calibrate"):
        sentences.append("The evidence was scaled by a factor learned on five inner folds.")
    return sentences


def _describe_comparisons(validation: ClassifierValidation) -> list[str]:
    sentences = []
    if validation.by_k is not None:
        sizes = ", ".join(map(str, validation.by_k["k"]))
        sentences.append(
            f"The panel size was the smallest of {sizes} within one standard error of the best "
            "log loss; each fold made this choice by its own inner cross-validation."
        )
    if UNCORRECTED in validation.comparison.index:
        sentences.append("The uncorrected model makes no allowance for selection of any kind.")
    if CENTROIDS in validation.comparison.index:
        sentences.append("Shrunken centroids were held to the same number of features.")
    return sentences
