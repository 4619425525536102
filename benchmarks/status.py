"""How often a status withholds a sound sample, and how often one from elsewhere."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hdbayes
from benchmarks.harness import Table
from hdbayes.core.folds import assign_folds

FOLDERS = "expression classes counts cohorts multi ordered continuous survival"


def held_out(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for folder in FOLDERS.split():
        found = np.array([_held_out(path) for path in sorted((data / folder).glob("*.csv.gz"))])
        sizes, withheld, cost = found.T
        shares = withheld.sum() / sizes.sum(), max(withheld / sizes)
        rows.append(
            (
                folder,
                int(sizes.sum()),
                *(f"{share:.1%}" for share in shares),
                cost.mean().round(3) + 0,
            )
        )
    columns = ["folder", "samples", "withheld", "in the worst study", "rise in log loss"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "Five folds of each study, with the default panel for its outcome. The rise is the mean "
        "over studies, against `as_is=True`, with the answer of no features if withheld.",
    )


def other_cohorts(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for pair in ("breast_er_crossplatform", "breast_er_affy"):
        (old, labels), (X, y) = (_read(data / f"cohorts/{pair}_{part}.csv.gz") for part in "ab")
        for k in (10, 20, 50):
            model = hdbayes.GaussianClassifier(k, as_is=True).fit(old, labels)
            withheld, wrong = _withheld(model, X), model.predict(X) != y
            errors = [wrong[p].mean() if p.any() else np.nan for p in (withheld, ~withheld)]
            aligned = hdbayes.validate(model, X, y, align="centre").model
            shares = withheld.mean(), *errors, _withheld(aligned, X).mean()
            rows.append((pair, k, *("" if np.isnan(s) else f"{s:.0%}" for s in shares)))
    columns = ["study", "k", "withheld", "error among them", "among the rest", "withheld, aligned"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "A Gaussian panel from cohort a, on cohort b. The errors are those of `as_is=True`.",
    )


def _read(path: Path) -> tuple[pd.DataFrame, pd.DataFrame | pd.Series]:
    table = pd.read_csv(path, low_memory=False).drop(columns="cohort", errors="ignore")
    outcome = ["time", "event"] if "event" in table else table.columns[0]
    return table.drop(columns=outcome).select_dtypes("number").astype(float).copy(), table[outcome]


def _withheld(model, X) -> np.ndarray:
    return model.check_batch(model.read(X), None).withheld


def _held_out(path: Path) -> tuple[int, int, float]:
    X, y = _read(path)
    model = hdbayes.PanelSurvival() if y.ndim == 2 else hdbayes.GaussianClassifier()
    model = hdbayes.PanelRegressor() if path.parent.name == "continuous" else model
    outcome, withheld, rise = model.kind.of(y, len(y)), 0, 0.0
    folds = assign_folds(outcome.strata)
    for test in (folds == fold for fold in np.unique(folds)):
        model.fit(X[~test], y[~test], groups=False)
        withheld, seen = withheld + _withheld(model, X[test]).sum(), outcome.take(test)
        judged, as_is = (
            seen.losses(seen.predicted_by(model.with_fit(model.fitted, as_is=way), X[test])).sum()
            for way in (False, True)
        )
        rise += (judged - as_is) / len(y)
    return len(y), withheld, rise


BENCHMARKS = [held_out, other_cohorts]
