"""A quick fit of every estimator, from each family's ``cases.py``."""

from functools import cache
from importlib import import_module

import numpy as np
from sklearn.base import is_classifier

import hdbayes
from hdbayes.models.families import family_by_estimator

ESTIMATORS = [*family_by_estimator(), "TransformedModel"]


def cases(name):
    return import_module(family_by_estimator()[name].module.replace("hdbayes", "tests") + ".cases")


def quick(name):
    if name == "TransformedModel":
        return hdbayes.TransformedModel(quick("GaussianClassifier"), "log2")
    return getattr(hdbayes, name)(**cases(name).QUICK[name])


def example(name):
    if name == "TransformedModel":
        X, y = example("GaussianClassifier")
        return 2**X, y
    return cases(name).example(name)


@cache
def fitted(name):
    return quick(name).fit(*example(name))


def predictions(model, X):
    if is_classifier(model):
        return model.predict_proba(X)
    if hasattr(model, "predict_survival"):
        return np.column_stack([model.predict(X), model.predict_survival(X, [0.5, 2.0])])
    return np.column_stack([model.predict(X), model.predict_interval(X)])
