"""Every feature's effect on its own, under a study's design."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from hdbayes.core.columns import as_columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.features import feature_label
from hdbayes.core.types import NDArray
from hdbayes.data.design.dataset import Dataset
from hdbayes.evaluation.analyses.feature_tests import COLUMNS, CoxTest, LinearTest
from hdbayes.models.inputs.covariates import Covariates, can_learn_from, complete_rows
from hdbayes.outcomes import Classes, Outcome, Survival

DISCOVERY = 0.05  # the q value below which a feature counts as found
_SITE = 10  # Groups of this mean size are large.


class FeatureTable(NamedTuple):
    """The table, best first; what its effects are; and its method, in sentences."""

    table: pd.DataFrame
    effect: str
    method: str


def nuisance_of(data: Dataset) -> NDArray:
    """The columns of the covariates and the batches, which no feature may stand for."""
    parts = [np.empty((len(data.outcome), 0))]
    if data.covariates is not None:
        parts.append(Covariates.learn(data.covariates).design(data.covariates))
    if data.batches is not None:
        parts.append(np.eye(data.batches.codes.max() + 1)[data.batches.codes, 1:])
    return np.hstack(parts)


def tabulate_features(data: Dataset, positive: int | None) -> FeatureTable:
    """Test every candidate, in one pass over the columns."""
    rows = complete_rows(data.covariates)  # In a covariate's gaps, features would stand in for it.
    if rows is None or not can_learn_from(data, rows):
        rows = np.ones(len(data.outcome), bool)
    outcome, nuisance = data.outcome.take(rows), nuisance_of(data)[rows]
    groups = None if data.groups is None else pd.factorize(data.groups[rows])[0]
    batches = np.zeros(len(outcome), np.intp) if data.batches is None else data.batches.codes[rows]
    test: CoxTest | LinearTest
    if isinstance(outcome, Survival):
        test, effect, method = _cox_test(outcome, nuisance, batches, groups)
    else:
        test, effect, method = _linear_test(outcome, nuisance, groups, positive)
    parts = {"the batches": data.batches, "the covariates": data.covariates}
    if given := [name for name, part in parts.items() if part is not None]:
        method += f", given {' and '.join(given)}"
    method += f", in the {rows.sum():,} samples that have them all" * (not rows.all())

    columns = as_columns(data.X)
    blocks = columns.map_blocks(lambda b, _: test(dense(b)[rows].astype(float)), 8 * len(rows))
    found = np.vstack([part for _, part in blocks])[columns.visible]
    table = pd.DataFrame(found, columns.visible, COLUMNS).astype({"samples": int})
    table.insert(0, "feature", [feature_label(columns.names, j) for j in table.index])
    table.insert(table.shape[1] - 1, "q", np.nan)
    tested = table["p"].notna()
    table.loc[tested, "q"] = stats.false_discovery_control(table["p"][tested])
    contrast = table.pop("contrast").to_numpy(int)
    if isinstance(outcome, Classes) and positive is None:
        table.insert(1, "class", outcome.classes[contrast])
    method += ". The q values are Benjamini and Hochberg's."
    return FeatureTable(table.sort_values("p", kind="stable"), effect, method)


def _linear_test(
    outcome: Outcome, nuisance: NDArray, groups: NDArray | None, positive: int | None
) -> tuple[LinearTest, str, str]:
    columns, contrasts, effect = outcome.y[:, None], np.ones((1, 1)), "slope on the response"
    if isinstance(outcome, Classes):
        members, n = (
            1.0 * (outcome.codes[:, None] == np.arange(len(outcome.classes))),
            len(outcome.classes),
        )
        if positive is None:
            columns, contrasts = members[:, 1:], (n * np.eye(n) - 1)[:, 1:] / (n - 1)
            effect = "most distinct class, less the others"
        else:
            columns = members[:, [positive]]
            effect = f"mean in {outcome.classes[positive]}, less the rest"
    method = "Each feature was tested by least squares"
    if groups is None:
        test = LinearTest(nuisance, columns, contrasts, np.zeros(len(outcome), np.intp), True)
    else:
        both = [LinearTest(nuisance, columns, contrasts, groups, way) for way in (False, True)]
        test = max(both, key=LinearTest.information)
        method += " within the groups" if test.within else " on the groups' means"
    if test.information()[0] == 0:
        raise InputError(
            "No feature can be tested: the outcome cannot be told from the groups, batches and "
            "covariates, or they leave no sample to spare."
        )
    return test, effect, method


def _cox_test(
    outcome: Survival, nuisance: NDArray, batches: NDArray, groups: NDArray | None
) -> tuple[CoxTest, str, str]:
    """Batches are strata, since their hazards need not be proportional. So are large groups."""
    method, strata = "Each feature was given Cox's score test", batches
    if groups is not None and pd.Series(outcome.time).groupby(groups).nunique().mean() >= _SITE:
        method, strata, groups = f"{method} within the groups", groups + len(groups) * batches, None
    method += " with the groups' robust variance" * (groups is not None)
    return CoxTest(outcome, nuisance, strata, groups), "log hazard ratio per sd", method
