"""Batches and cohorts: leaving one cohort out, and noise that goes with the batch."""

import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hdbayes
from benchmarks.harness import Table
from hdbayes.core.types import NDArray
from hdbayes.outcomes.scores import log_losses
from hdbayes.outcomes.survival_scores import concordance

_STUDIES = ("bladder_invasion", "prostate_tumour", "crc_microbiome", "breast_er")
_CUTS = {"85:15": (0.15, 0.85), "one class": (0.0, 1.0)}
_SEEDS = 20


def _left_out(data: Path, study: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    table = pd.read_csv(data / f"multi/{study}.csv.gz")
    if "label" in table:
        table["label"] = pd.factorize(table["label"], sort=True)[0]
    return ((table[table.cohort != name], new) for name, new in table.groupby("cohort"))


def _features(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=["label", "time", "event"], errors="ignore")


def _glmnet(old: pd.DataFrame, new: pd.DataFrame) -> NDArray:
    """On each cohort's own z-scores."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("old.csv", "new.csv")]
        for path, table, outcome in zip(paths, (old, new), ("label|time|event", "$"), strict=True):
            cohorts = (values := _features(table)).groupby("cohort")
            z = (values.drop(columns="cohort") - cohorts.transform("mean")) / cohorts.transform(
                "std"
            )
            z = z.where(np.isfinite(z), 0).set_axis(range(z.shape[1]), axis=1).add_prefix("x")
            z.round(4).join(table.filter(regex=f"^({outcome})$")).to_csv(path, index=False)
        script = Path(__file__).with_name("batches_peers.R")
        return np.array(subprocess.check_output(["Rscript", script, *paths]).split(), float)


def _cut(cohort: pd.DataFrame, share: float) -> pd.DataFrame:
    """The first rows that make class 1 this share of the cohort."""
    zeros, ones = (cohort[cohort.label == label] for label in (0, 1))
    n = int(min(len(ones) / max(share, 1e-9), len(zeros) / max(1 - share, 1e-9)))
    return pd.concat([ones.head(round(n * share)), zeros.head(n - round(n * share))])


def _loss(model: Any, new: pd.DataFrame, *, align: bool) -> float:
    model = hdbayes.align(model, new) if align else model
    return float(log_losses(model.predict_proba(new), new.label.to_numpy()).mean())


def classes(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for study in _STUDIES:
        for old, new in _left_out(data, study):
            X, y, labels = _features(old), old.label, new.label.to_numpy()
            model = hdbayes.GaussianClassifier(10).fit(X, y)
            ranked = hdbayes.GaussianClassifier(10).fit(X, y, transform="ranks")
            chances = {"base rates": np.full(len(new), y.mean()), "glmnet": _glmnet(old, new)}
            row = {name: log_losses(np.c_[1 - p, p], labels).mean() for name, p in chances.items()}
            row |= {
                "ranks": _loss(ranked, new, align=False),
                "aligned": _loss(model, new, align=True),
            }
            for name, shares in _CUTS.items():
                parts = [part for share in shares if len(part := _cut(new, share)) >= 10]
                losses = pd.Series([_loss(model, part, align=True) for part in parts])
                row[f"aligned, {name}"] = losses.mean()
            rows.append({"study": study} | row)
    table = pd.DataFrame(rows).groupby("study", sort=False).mean()
    table.loc["mean"] = table.mean()
    return Table(
        table.reset_index(),
        "Log loss of ten features in a cohort that was left out: the mean over cohorts. glmnet is "
        "the lasso on each cohort's own z-scores. Ranks predict one sample at a time. In the last "
        "two columns the new cohort is cut to that mix, either way, before it is aligned.",
    )


def survival(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for old, new in _left_out(data, "ovarian_survival"):
        model = hdbayes.PanelSurvival(10).fit(_features(old), old[["time", "event"]])
        risks = {"glmnet": _glmnet(old, new), "aligned": hdbayes.align(model, new).predict(new)}
        outcome = new.time.to_numpy(), new.event.to_numpy(bool)
        scores = {name: concordance(*outcome, risk) for name, risk in risks.items()}
        rows.append({"cohort": new.cohort.iloc[0]} | scores)
    table = pd.DataFrame(rows).set_index("cohort")
    table.loc["mean"] = table.mean()
    return Table(
        table.reset_index(),
        "Concordance of ten genes within an ovarian cancer cohort that was left out. glmnet is the "
        "Cox lasso on each cohort's own z-scores. The standard error of a mean is about 0.035.",
    )


def confounded(seed: int, outcome: str, effect: float) -> tuple[Any, pd.DataFrame, Any]:
    """Two plates of 80 that shift 500 features, and lean to opposite outcomes."""
    rng, plate = np.random.default_rng(seed), np.repeat([0, 1], 80)
    X = rng.normal(size=(160, 500)) + plate[:, None] * rng.normal(size=500)
    if outcome == "classes":
        model, y = hdbayes.GaussianClassifier(10), np.repeat([0, 1, 0, 1], [58, 22, 22, 58])
        X[:, :5] += effect * y[:, None]
    else:
        hidden = rng.normal(size=160)
        X[:, :5] += effect * hidden[:, None]
        model, y = hdbayes.PanelRegressor(10), hidden + 1.5 * plate + rng.normal(size=160) / 2
    if outcome == "survival":
        time, end = rng.exponential(np.exp(-hidden - 1.5 * plate)), rng.exponential(2, 160)
        y = pd.DataFrame({"time": np.minimum(time, end), "event": time < end})
        model = hdbayes.PanelSurvival(10)
    return model, pd.DataFrame(X).add_prefix("g").assign(plate=plate), y


def noise() -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for outcome in ("classes", "number", "survival"):
        found = np.zeros(3, int)
        for seed, (at, effect) in product(range(_SEEDS), enumerate([0.0, 0.0, 1.0])):
            model, X, y = confounded(seed, outcome, effect)
            X = X if at else X.drop(columns="plate")
            result = hdbayes.cross_validate(model, X, y, compare=False, refit=False)
            found[at] += bool(result.has_signal)
        rows.append((outcome, *found))
    return Table(
        pd.DataFrame(rows, columns=["outcome", "noise, plate not given", "noise", "true signal"]),
        f"In how many of {_SEEDS} simulated studies the verdict is 'signal'. Two plates of 80 "
        "samples shift all 500 features and lean to opposite outcomes: 58/22 and 22/58 for "
        "classes. A true signal moves five features by one standard deviation.",
    )


BENCHMARKS = [classes, survival, noise]
