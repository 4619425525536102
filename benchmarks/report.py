"""Whether the learning curve of half a study foretells the whole."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hdbayes
from benchmarks.harness import Table

_FOLDERS = ("classes", "counts", "expression", "continuous", "survival")
_LARGE = 150


def learning(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for path in sorted(file for folder in _FOLDERS for file in (data / folder).glob("*.csv.gz")):
        if len(pd.read_csv(path, usecols=[0])) < _LARGE:
            continue
        table = pd.read_csv(path)
        X = table.filter(regex="^(?!clin_|(label|y|time|event)$)")
        model: Any = hdbayes.GaussianClassifier(10)
        if "time" in table:
            model, y = hdbayes.PanelSurvival(10), table[["time", "event"]]
        else:
            model, y = hdbayes.PanelRegressor(10) if "y" in table else model, table.iloc[:, 0]
        whole = hdbayes.cross_validate(model, X, y, compare=False, refit=False).scores
        half = np.sort(np.random.default_rng(0).permutation(len(X))[: len(X) // 2])
        curve = hdbayes.learning_curve(model, X.iloc[half], y.iloc[half])
        for score, forecast in curve.doubled.items():
            measured = curve.table[curve.table["score"] == score]["value"].iloc[-2]
            rows.append((path.name.split(".")[0], score, measured, *forecast, whole[score]))
    found = pd.DataFrame(
        rows, columns=["study", "score", "half", "forecast", "low", "high", "whole"]
    )
    covered = found["whole"].between(found["low"], found["high"]).sum()
    nearer = (abs(found["forecast"] - found["whole"]) < abs(found["half"] - found["whole"])).sum()
    return Table(
        found,
        f"Ten features, and a random half of each study of at least {_LARGE} samples. The interval "
        f"covers the whole study's score in {covered} of {len(found)} cases, and the forecast is "
        f"nearer to it than the half's own score in {nearer}.",
    )


BENCHMARKS = [learning]
