"""B-WISE as scikit-learn estimators."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hdbayes.core.errors import InputError, counted
from hdbayes.core.targets import numeric_target
from hdbayes.core.types import Data, NDArray
from hdbayes.models.arviz_groups import class_codes, class_groups, normal_groups
from hdbayes.models.base import Classifier, Regressor
from hdbayes.models.bwise.average import class_probabilities
from hdbayes.models.bwise.base import BWise, one_blas_thread
from hdbayes.models.bwise.evidence import NormalEvidence
from hdbayes.models.bwise.laplace import LogisticEvidence
from hdbayes.models.predictive import Predictive
from hdbayes.outcomes import Classes


class BWiseRegressor(Regressor, BWise):
    """Bayesian regression with interactions and smooth effects, in models that can be read.

    A model leaves each feature out, or makes it linear, ``L(x)``, or smooth, ``S(x)``, and lets
    pairs interact, ``a:b``. Text and categorical columns are factors, ``F(x)``. A search ranks
    the models by posterior probability, and predictions average the best of them.

    Parameters
    ----------
    terms : str or collection of str, optional
        Fit this model alone, with no search: ``"S(age) + F(sex) + age:sex"``, or a set of terms.
    preset : {"recommended", "thesis"}
        Supplies the options that are left as None. The defaults below are those of
        "recommended"; "thesis" gives the method as Johnson (2000) published it.
    categorical : collection of str or int, optional
        Numeric columns to treat as factors, by name or position.
    knots : int
        Equally spaced knots in each spline, the ends included. With 2, all effects are linear.
    max_pairs : int, optional
        The most interactions in a model. 0 gives an additive model.
    overlap : bool
        Whether a feature may be in several pairs.
    level_splines : bool
        Whether a smooth effect that interacts with a factor has a spline for each level, or
        only a slope.
    tensor : bool, optional
        Whether a smooth pair may also bend in both features at once, written ``a::b``. By
        default it may; in the thesis it may not.
    warp : bool, optional
        Whether to take a shifted logarithm of skewed features. On by default, off in the thesis.
    clip : bool, optional
        If true, as by default, effects stay flat beyond the training range. If false, as in the
        thesis, they go on linearly.
    shrinkage : float or "learn", optional
        The prior on the coefficients is worth this many samples. It is learned by default; the
        thesis calls it c and sets it to 1.
    smoothness : float or "learn", optional
        The weight of the penalty on curvature. It is learned by default; the thesis calls it k
        and sets it to 0.1.
    model_prior : {"beta-binomial", "uniform"}, optional
        "beta-binomial", the default, gives each size of model the same probability. "uniform",
        the thesis's choice, gives each model the same, which favours large ones.
    engine : {"search", "enumerate"}
        A stochastic search, or the exact score of every model, for four or five features.
    moves : {"wide", "thesis"}, optional
        The thesis's search changes one term by one level at a time. "wide", the default, can
        also add or drop a smooth effect, or a pair with its features, in one step.
    start : {"empty", "linear", "smooth"}, str or collection of str, optional
        The search's first model: no terms, every main effect linear or smooth, or the given
        terms. The default is "empty", and the thesis preset uses "smooth".
    window : float
        Models within this factor of the best one's probability are averaged, up to 1,000.
    patience : int
        The search ends after this many steps in a row without a new model in the window.
    max_steps : int
        The most steps in one search. A learned penalty takes up to five searches.
    average : bool
        Whether to average the window, or to use the best model alone.
    random_state : int, RandomState or None
        The seed of the search and of `to_arviz`.

    Attributes
    ----------
    terms_ : set of str
        The best model's terms. Every pair is written ``a:b``.
    formula_ : str
        The best model as a sum of terms, with its tensor blocks marked.
    models_ : DataFrame
        The best models in order: ``probability``, ``log_bayes_factor`` against the model with
        no terms, and ``formula``.
    term_probabilities_ : Series
        The posterior probability of each term, over all the models that were scored.
    shrinkage_, smoothness_ : float
        The values that were used.
    n_features_in_ : int
        The number of columns in training.
    feature_names_in_ : ndarray
        Their names, if X was a data frame. An array's columns are called x0, x1, ...

    References
    ----------
    N. Johnson (2000). Expanding the capabilities of Bayesian regression with interactions and
    smooth effects. MSc thesis, University of British Columbia.

    Examples
    --------
    >>> from hdbayes.models.bwise import simulate_friedman
    >>> X, y, _ = simulate_friedman(200, 10)
    >>> model = BWiseRegressor().fit(X, y)
    >>> sorted(model.terms_)
    ['L(x3)', 'L(x4)', 'S(x0)', 'S(x1)', 'S(x2)', 'x0:x1']
    >>> model.predict_interval(X[:3]).shape
    (3, 2)
    """

    _evidence = NormalEvidence

    @one_blas_thread()
    def _mean(self, aligned: Data) -> NDArray:
        return np.concatenate([self._average.mean(design) for design in self._designs(aligned)])

    def _laws(self, aligned: Data) -> Iterator[Predictive]:
        law_of = one_blas_thread()(self._average.predictive)
        return (law_of(design, noise=True) for design in self._designs(aligned))

    def _encode(self, y: Data, n_samples: int) -> tuple[NDArray, None]:
        y = numeric_target(y, n_samples)
        if y.min() == y.max():
            raise InputError(
                f"y is constant: it is {y[0]:g} in {counted(n_samples, 'sample')}, so there is "
                "nothing to explain. Check that it is the right column."
            )
        return y, None

    def _response(self, y: Data, n_samples: int) -> NDArray:
        return numeric_target(y, n_samples)

    def _response_note(self) -> str:
        noise = sum(each.weight * each.noise for each in self._average.components)
        return f"The noise has a standard deviation of about {noise:.3g}."

    def _data_groups(self, y: NDArray, function: NDArray, sigma: NDArray) -> dict[str, Any]:
        return normal_groups(function, sigma, y, self._learned.seed)


class BWiseClassifier(Classifier, BWise):
    """B-WISE for two classes: a logistic regression with interactions and smooth effects.

    The models, the options and the attributes are those of `BWiseRegressor`. Effects are on the
    log odds of the second class, and each model's evidence is Laplace's approximation.

    Attributes
    ----------
    classes_ : ndarray
        The two labels, sorted.

    Examples
    --------
    >>> from hdbayes.models.bwise import simulate_friedman
    >>> X, y, _ = simulate_friedman(400, 6, binary=True)
    >>> model = BWiseClassifier(max_pairs=0).fit(X, y)
    >>> "L(x3)" in model.terms_, model.predict_proba(X).shape
    (True, (400, 2))
    """

    _evidence = LogisticEvidence

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @one_blas_thread()
    def _probabilities(self, aligned: Data) -> NDArray:
        laws = (self._average.predictive(design, noise=False) for design in self._designs(aligned))
        return np.concatenate([class_probabilities(law) for law in laws])

    def _encode(self, y: Data, n_samples: int) -> tuple[NDArray, Classes]:
        outcome = Classes.of(y, n_samples, binary=True)
        return outcome.codes.astype(np.float64), outcome

    def _response(self, y: Data, n_samples: int) -> NDArray:
        return class_codes(self.classes_, y, n_samples).astype(np.float64)

    def _response_note(self) -> str:
        return f"Effects are on the log odds of {str(self.classes_[1])!r}."

    def _data_groups(self, y: NDArray, function: NDArray, sigma: NDArray) -> dict[str, Any]:
        logits = np.stack([np.zeros_like(function), function], axis=-1)
        return class_groups(logits, y.astype(np.intp), self._learned.seed)
