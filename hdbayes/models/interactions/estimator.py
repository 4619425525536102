"""The four estimators: sequences or tables, with classes or a continuous response."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

from hdbayes.compression.groups import MAX_GROUPS
from hdbayes.core.types import Seed
from hdbayes.models.citations import LI_2007, LI_NEAL_2008
from hdbayes.models.interactions.base import PatternClassifier, PatternModel, PatternRegressor
from hdbayes.models.protocol import Traits

T = TypeVar("T", bound=type[PatternModel])

_ORDER = {
    "sequence": """order : int, optional
        The longest history that matters. By default, all the columns of X.""",
    "table": """order : int or None
        The most columns that a pattern fixes; None for all of them.
    max_groups : int
        With more groups than this, Gaussian priors take the kernel form, which suits up to 5,000
        cases. Otherwise fitting stops at once, and says which order would fit.""",
}

_REFERENCE = """Cells are symbols of any type. 1, 1.0 and "1" are one symbol, and a missing or
    empty cell is another. The patterns of a symbol that training did not see follow their prior.
    Under Cauchy priors they have no mean or variance. A regressor then counts them as zero, and
    its standard deviation is half the width of the central 68% interval.

    Parameters
    ----------
    {order}
    prior : {{"auto", "cauchy", "gaussian"}}
        The law of the coefficients. Cauchy suits a few large effects among many negligible ones.
        "auto" is Cauchy, but Gaussian where EP fits a sequence, or a table with very many groups.
    hyperprior : {{"auto", "paper", "thesis", "scaled"}}
        The prior of each order's width: Li and Neal's (2008), Li's (2007), or one that allows for
        the number of patterns of that order. "auto" is "paper" for `SequenceClassifier`, and
        "scaled" for the others.
    engine : {{"auto", "ep", "gibbs", "slice", "nuts"}}
        Expectation propagation (EP), the Polya-Gamma sampler, the papers' slice sampler, or NUTS.
        EP is approximate and far faster, and takes three classes or more as a tree of two-way
        splits. "auto" is EP, or "gibbs" for a table that is too large for it.
    num_warmup, num_samples, num_chains : int
        The steps that each chain discards and keeps, and the number of chains. Under EP they
        give only the shape of the draws in `to_arviz`.
    max_stored_draws : int, optional
        The most draws of the coefficients to keep for prediction, though never fewer than one a
        chain. By default, what 16 MB hold, between 64 and 1,024.
    progress : bool
        Show a bar if sampling is long.
    n_jobs : int, optional
        Chains to run at once.
    chain_method : {{"sequential", "vectorized", "parallel"}}, optional
        As in NumPyro. By default it is chosen to suit the devices that JAX finds.
    random_state : int, RandomState or None

    Attributes
    ----------{classes}
    order_ : int
        The order in effect.
    prior_ : str
        The prior in effect.
    n_patterns_, n_groups_ : int or None
        The patterns that training cases match, and the groups into which they are compressed.
        None in the kernel form.
    converged_ : bool
        Whether R-hat and the effective sample size are good for every width and for the log
        likelihood, or whether expectation propagation settled. If not, `fit` warns.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If X was a data frame."""


def _documented(cls: T) -> T:
    classes = "\n    classes_ : ndarray" if issubclass(cls, PatternClassifier) else ""
    reference = _REFERENCE.format(order=_ORDER[cls._kind], classes=classes)
    before, _, after = (cls.__doc__ or "").partition("{reference}")
    # From Python 3.13 the compiler removes a docstring's indentation.
    cls.__doc__ = before + reference.replace("\n    ", "\n" + before.rpartition("\n")[2]) + after
    return cls


@dataclass(eq=False, repr=False, kw_only=True)
class _Options(PatternModel):
    prior: str = "auto"
    hyperprior: str = "auto"
    engine: str = "auto"
    num_warmup: int = 300
    num_samples: int = 500
    num_chains: int = 4
    max_stored_draws: int | None = None
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None
    random_state: Seed = 0


@dataclass(eq=False, repr=False)
class _SequenceModel(_Options):
    _kind, citations = "sequence", (LI_NEAL_2008,)
    traits = Traits(categorical=True, sequences=True)

    order: int | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # The checks' tables hide their signal in a column that is not the latest.
        (tags.classifier_tags or tags.regressor_tags).poor_score = True
        return tags


@dataclass(eq=False, repr=False)
class _TableModel(_Options):
    _kind, citations, traits = "table", (LI_2007,), Traits(categorical=True)

    order: int | None = 2
    _: KW_ONLY
    max_groups: int = MAX_GROUPS


@_documented
class SequenceClassifier(_SequenceModel, PatternClassifier):
    """Predict what follows a history, from all its suffixes at once (Li and Neal 2008).

    Each suffix has a coefficient for each class, with a prior width that is learned for each
    length. The last column of X is the latest symbol, as `hdbayes.data.windows` gives it.

    {reference}

    Examples
    --------
    >>> from hdbayes.data import windows
    >>> X, y = windows("aab" * 12 + "bbab" * 2, order=2)
    >>> model = SequenceClassifier().fit(X, y)
    >>> model.predict([["a", "a"], ["b", "a"]]).tolist()
    ['b', 'a']
    """


@_documented
class SequenceRegressor(_SequenceModel, PatternRegressor):
    """Predict a number from a history of symbols, from all its suffixes at once.

    This is the model of `SequenceClassifier` for the mean of a response with Gaussian noise.
    The last column of X is the latest symbol.

    {reference}

    Examples
    --------
    >>> X, y = [list("ab"), list("bb"), list("ba")] * 8, [4.9, 1.2, 2.0, 5.1, 0.8, 2.0] * 4
    >>> SequenceRegressor().fit(X, y).predict(X[:3]).round().tolist()
    [5.0, 1.0, 2.0]
    """


@_documented
class InteractionClassifier(_TableModel, PatternClassifier):
    """Classify the rows of a categorical table, from all their interactions (Li 2007).

    Each combination of the values of up to `order` columns has a coefficient for each class,
    with a prior width that is learned for each order.

    {reference}

    Examples
    --------
    >>> X = [["a", "a"], ["a", "b"], ["b", "a"], ["b", "b"]] * 11
    >>> y = ["same", "other", "other", "same"] * 10 + ["other", "same", "same", "other"]
    >>> InteractionClassifier().fit(X, y).predict(X[:2]).tolist()
    ['same', 'other']
    """


@_documented
class InteractionRegressor(_TableModel, PatternRegressor):
    """Predict a number from the rows of a categorical table, from all their interactions.

    This is the model of `InteractionClassifier` for the mean of a response with Gaussian noise.

    {reference}

    Examples
    --------
    >>> X = [["a", "a"], ["a", "b"], ["b", "a"], ["b", "b"]] * 6
    >>> y = [3.2, 1.0, 0.9, 2.9, 2.8, 1.0, 1.1, 3.1] * 3
    >>> InteractionRegressor().fit(X, y).predict(X[:2]).round().tolist()
    [3.0, 1.0]
    """
