"""A panel classifier as a sum of points, which a reader can apply by hand."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from hdbayes.core.columns import Aligned, dense
from hdbayes.core.errors import collect_warnings
from hdbayes.core.types import NDArray
from hdbayes.models.inputs.covariates import Covariates

CONSTANT = "(constant)"
_MADE_UP, _RIDGE, _DIGITS = 2000, 1e-4, 4


class Formula(NamedTuple):
    """A class's points sum to its log odds against the reference class, which has no column."""

    points: pd.DataFrame
    reference: Any
    agreement: float  # the share of the study's samples that get the model's own call
    largest_gap: float  # between its probabilities and the model's


def as_formula(model: Any, inputs: Aligned, codes: NDArray, reference: int) -> Formula:
    """The logistic formula that is nearest to the model, under the model's priors.

    A model is sure of its own samples, so they hardly show where its boundaries are. It is asked
    about made-up samples instead, which lie between its classes.
    """
    fit, values = model.fitted, dense(inputs.source)
    centre, rng = pd.DataFrame(values).mean().fillna(0).to_numpy(), np.random.default_rng(0)
    values = np.where(np.isnan(values), centre, values)
    means = pd.DataFrame(values).groupby(codes).transform("mean").to_numpy()
    rows, partners = rng.integers(len(values), size=(2, _MADE_UP))
    share, residuals = rng.random((_MADE_UP, 1)), values - means
    noise = residuals[rows] + residuals.std(axis=0) * rng.normal(size=residuals[rows].shape)
    made_up = share * means[rows] + (1 - share) * means[partners] + noise / np.sqrt(2)
    known = () if fit.inputs.covariates is None else fit.inputs.covariates.each
    covariates = Covariates(tuple(each for each in known if each.key in fit.inputs.covariate_keys))
    inputs = replace(inputs, batches=None)  # The values are on the common scale already.
    names = [*model.feature_labels(), *covariates.labels]

    def asked(given: Aligned) -> tuple[NDArray, NDArray]:
        """The terms of some samples, in their own units, and the model's probabilities."""
        terms = np.where(np.isnan(terms := dense(given.source)), centre, terms)
        with collect_warnings():
            if covariates.each:
                design = covariates.design(given.side) * covariates.scales + covariates.means
                terms = np.hstack([terms, design])
            return terms, fit.rule.adjust(model.predict_proba(given), fit.class_sizes)

    points = _imitate(*asked(replace(inputs.of_rows(rows), source=made_up)), reference)
    terms, stated = asked(inputs)
    by_hand = special.softmax(points[0] + terms @ points[1:], axis=1)
    agreement = np.mean(fit.rule.call(by_hand) == fit.rule.call(stated))
    table = pd.DataFrame(points, pd.Index([CONSTANT, *names], name="term"), model.classes_)
    table = table.drop(columns=model.classes_[reference])
    return Formula(table, model.classes_[reference], agreement, abs(by_hand - stated).max())


def _imitate(terms: NDArray, stated: NDArray, reference: int) -> NDArray:
    """The (1 + terms, classes) points whose softmax is nearest to the stated probabilities."""
    centre, unit = (
        terms.mean(axis=0),
        np.where(np.ptp(terms, axis=0) > 0, terms.std(axis=0), np.inf),
    )
    design = np.column_stack([np.ones(len(terms)), (terms - centre) / unit])

    def loss(flat: NDArray) -> tuple[float, NDArray]:
        logs = special.log_softmax(design @ flat.reshape(design.shape[1], -1), axis=1)
        gradient = (design.T @ (np.exp(logs) - stated)).ravel() / len(design)
        return _RIDGE * flat @ flat / 2 - np.sum(stated * logs) / len(
            design
        ), gradient + _RIDGE * flat

    start = np.zeros((design.shape[1], stated.shape[1]))
    found = optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(
        start.shape
    )
    found = found - found[:, [reference]]
    slopes = np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"))(found[1:] / unit[:, None])
    return np.vstack([np.round(found[0] - centre @ slopes, 3), slopes])
