"""B-WISE beside mgcv, MARS and boosting.

mgcv and MARS need R (on Debian, r-cran-mgcv and r-cran-earth). Without it they are left out.
"""

import io
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes.experiments import bwise as experiments
from hdbayes.experiments.bwise import (
    TrainAndTest,
    friedman_splits,
    read_table,
    score_splits,
    table_splits,
)
from hdbayes.models.bwise import BWiseClassifier, BWiseRegressor, simulate_friedman

TABLES = ("abalone", "airfoil", "concrete", "auto_mpg")


def accuracy(data: Path) -> Table:
    """Test error, coverage and time on Friedman's function and on five tables."""
    tables = {name: read_table(data / "regression" / f"{name}.csv.gz") for name in TABLES}
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    tables["diabetes"] = X.assign(sex=np.where(X["sex"] > 0, "b", "a")), y.to_numpy()
    cases = {f"Friedman, {n}": list(friedman_splits(n)) for n in (200, 1000)}
    cases |= {name: list(table_splits(*table)) for name, table in tables.items()}
    rows = []
    for name, splits in cases.items():
        ours = score_splits(splits)
        scores = pd.concat(
            [
                ours.assign(method="B-WISE"),
                score_splits(splits, preset="thesis").assign(method="thesis preset"),
                _r_peers(splits, ["x0", "x1"] if name.startswith("Friedman") else []),
                _boosting(splits),
            ]
        )
        means = scores.groupby("method", sort=False)[["rmse", "seconds"]].mean()
        cells = {method: f"{r:.3f} ({s:.2f})" for method, r, s in means.itertuples()}
        rows.append({"data": name, "B-WISE": "", "coverage": ours["coverage"].mean()} | cells)
    return Table(
        pd.DataFrame(rows),
        "Test RMSE with the CPU seconds of a fit in brackets, and the coverage of B-WISE's 95% "
        "intervals. Friedman's function has ten features, five training sets and 2,000 test rows "
        "for each; a table's fold is its row number modulo 5. mgcv is `bam` with cubic splines of "
        "up to 10 knots; its pairs are `ti` terms for all numeric pairs, or on Friedman's function "
        "for the true pair alone. MARS is `earth` of degree 2, and boosting is scikit-learn's "
        "`HistGradientBoostingRegressor`. Nothing is compiled.",
    )


def classification() -> Table:
    """Log loss beside logistic regression and boosting."""
    X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    cases = {f"Friedman, {n}": list(friedman_splits(n, binary=True)) for n in (200, 1000)}
    cases["breast cancer"] = list(table_splits(X, y.to_numpy()))
    methods = {
        "B-WISE": BWiseClassifier(),
        "logistic": make_pipeline(StandardScaler(), LogisticRegression()),
        "boosting": HistGradientBoostingClassifier(early_stopping=True, random_state=0),
    }
    rows = []
    for name, splits in cases.items():
        row = {"data": name}
        for method, model in methods.items():
            loss, seconds = np.mean([_log_loss(model, split) for split in splits], axis=0)
            row[method] = f"{loss:.3f} ({seconds:.2f})"
        rows.append(row)
    return Table(
        pd.DataFrame(rows),
        "Test log loss with the CPU seconds of a fit in brackets, over five splits. Friedman's "
        "function gives the log odds; breast cancer is scikit-learn's Wisconsin table.",
    )


def recovery() -> Table:
    """How often the best model is the true one."""
    return Table(
        experiments.recovery().tables["recovery"],
        "The number of data sets in which the best model's terms are exactly the true ones, "
        "under each preset.",
    )


def abalone(data: Path) -> Table:
    """The thesis's comparison of its extensions."""
    errors = experiments.abalone(data=data / "regression" / "abalone.csv.gz").tables["errors"]
    return Table(
        errors.set_index("fold").map("{:.4f}".format).reset_index(),
        "Test RMSE of log rings in each fold. All but the last column use the thesis preset, and "
        "the first three use the best model alone.",
    )


def scale() -> Table:
    """Time and memory with many rows or many predictors."""
    rows = []
    for case in [
        (100_000, 10, "Friedman"),
        (1000, 50, "Friedman"),
        (100_000, 50, "Friedman"),
        (2000, 50, "45 terms"),
        (100_000, 10, "Friedman, binary"),
        (1000, 50, "Friedman, binary"),
    ]:
        seconds, memory = in_fresh_process(time_large_fit, *case)
        peer, peer_memory = in_fresh_process(time_large_fit, *case, True)
        rows.append((*case, seconds, seconds / peer, memory, memory / peer_memory))
    columns = ["rows", "predictors", "response", "CPU seconds", "times boosting's", "peak GB"]
    return Table(
        pd.DataFrame(rows, columns=[*columns, "times boosting's peak"]).round(2),
        "One default fit in a fresh process, beside scikit-learn's histogram boosting. The peak "
        "includes Python, its libraries and the data.",
    )


def time_large_fit(n_samples: int, n_features: int, response: str, boost: bool = False) -> float:
    """The CPU seconds of one fit."""
    binary = response.endswith("binary")
    X, y, truth = simulate_friedman(n_samples, n_features, binary=binary)
    if response == "45 terms":
        mains = np.sin(5 * X[:, :20]).sum(axis=1) + X[:, 20:40].sum(axis=1)
        y = mains + 3 * (X[:, :5] * X[:, 30:35]).sum(axis=1) + (y - truth["mean"]) / 2
    if boost:
        model = HistGradientBoostingClassifier() if binary else HistGradientBoostingRegressor()
    else:
        model = BWiseClassifier() if binary else BWiseRegressor()
    return timed(lambda: model.fit(X, y), repeats=0).seconds


def _log_loss(model, split: TrainAndTest) -> tuple[float, float]:
    seconds = timed(lambda: model.fit(split.X, split.y), repeats=0).seconds
    return log_loss(split.y_test, model.predict_proba(split.X_test)), seconds


def _boosting(splits: Sequence[TrainAndTest]) -> pd.DataFrame:
    def score(split: TrainAndTest) -> tuple[str, float, float]:
        factors = dict.fromkeys(split.X.select_dtypes(exclude="number"), "category")
        model, X = HistGradientBoostingRegressor(random_state=0), split.X.astype(factors)
        seconds = timed(lambda: model.fit(X, split.y), repeats=0).seconds
        predicted = model.predict(split.X_test.astype(factors))
        return "boosting", root_mean_squared_error(split.y_test, predicted), seconds

    return pd.DataFrame(map(score, splits), columns=["method", "rmse", "seconds"])


def _r_peers(splits: Sequence[TrainAndTest], true_pair: list[str]) -> pd.DataFrame | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        for index, (X, y, X_test, y_test) in enumerate(splits):
            X.assign(target=y).to_csv(f"{folder}/train-{index}.csv", index=False)
            X_test.assign(target=y_test).to_csv(f"{folder}/test-{index}.csv", index=False)
        script = Path(__file__).with_name("bwise_peers.R")
        command = ["Rscript", script, folder, str(len(splits)), *true_pair]
        return pd.read_csv(io.StringIO(subprocess.check_output(command, text=True)))


BENCHMARKS = [accuracy, classification, recovery, abalone, scale]
