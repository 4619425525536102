"""The binary models: the thesis's three experiments, and speed."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest, chi2
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline

from benchmarks.harness import Table, timed
from hdbayes import cross_validate
from hdbayes.experiments import binary as experiments
from hdbayes.models.binary import (
    BernoulliClassifier,
    MixtureClassifier,
    mixture_factor,
    simulate_bernoulli,
    simulate_mixture,
)
from hdbayes.outcomes.scores import classification_scores
from hdbayes.selection import correlation_probability

SETTING = "200 training and 2,000 test samples with 10,000 features; the true log alpha is 5.70"


def simulation() -> Table:
    scores = experiments.simulation().tables["scores"]
    return Table(_titled(scores), f"Means of seeds 0 to 3, each with {SETTING}.")


def colon(data: Path) -> Table:
    scores = experiments.colon(data=data / "expression" / "colon.csv.gz").tables["scores"]
    rows = scores.drop(columns="set").groupby("method", as_index=False).mean()
    for name in ("log_loss", "squared_error"):
        paired = scores.pivot(index="set", columns="method", values=name)
        best = paired.idxmin(axis=1)
        rows[f"sets with the lower {name}"] = [(best == method).sum() for method in rows["method"]]
    return Table(
        _titled(rows),
        "Leave-one-out means over ten random sets of 200 genes of the colon study (Alon et al. "
        "1999), each gene cut at its median, with k = 5.",
    )


def mixture() -> Table:
    short = {"num_warmup": 60, "num_samples": 120}
    outcomes = [
        experiments.mixture(k=(10, 100, 1000), method="corrected"),
        experiments.mixture(k=(10, 100, 1000), method="uncorrected", **short),
        experiments.mixture(k=(10_000,), **short),
    ]
    runs = pd.concat(outcome.tables["runs"] for outcome in outcomes)
    means = dict.fromkeys(["log_alpha", "log_loss", "error", "expected_error"], "mean")
    rows = runs.groupby(["k", "method"], as_index=False).agg(means | {"r_hat": "max", "ess": "min"})
    return Table(
        _titled(rows.rename(columns={"r_hat": "worst R-hat", "ess": "fewest effective draws"})),
        f"Means of seeds 0 to 2, each with {SETTING}. The uncorrected fits and those with all "
        "features run four chains of 60 + 120 steps, and the others use the defaults.",
    )


def studies(data: Path) -> Table:
    peers = pd.read_csv(data / "expression" / "peer_scores.csv", index_col=[0, 1, 2])["log_loss"]
    rows = []
    for path in sorted((data / "expression").glob("*.csv.gz")):
        name, X = path.name.split(".")[0], pd.read_csv(path)
        y = X.pop("label")
        models = {
            "no inner folds": BernoulliClassifier(binarize="median", calibrate=False),
            "naive Bayes": BernoulliClassifier(binarize="median"),
        }
        if y.nunique() == 2:
            models["mixture"] = MixtureClassifier(binarize="median")
        row = {"study": name, "classes": y.nunique()}
        row["base rates"] = peers[name, "class_frequencies", "0"]
        for title, model in models.items():
            row[title] = cross_validate(model, X, y, compare=False, refit=False).scores["log_loss"]
        rows.append(row | {"lasso": peers[name, "lasso_capped", "50"]})
    return Table(
        pd.DataFrame(rows).sort_values(["classes", "study"]),
        "Five-fold log loss with k = 50, each gene cut at its training median. The column without "
        "inner folds is the thesis's naive Bayes. The lasso is glmnet's on the uncut values, with "
        "at most 50 genes, as recorded in the data's `peer_scores.csv`.",
    )


def noise() -> Table:
    rows = []
    for n_train, binarize, correct, seed in product(
        [20, 60], ["median", 0], [True, False], range(10)
    ):
        X = np.random.default_rng(seed).normal(size=(n_train + 500, 2000))
        y = np.arange(len(X)) % 2
        model = BernoulliClassifier(binarize=binarize, correct=correct, calibrate=False)
        found = model.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])
        scores = classification_scores(found, y[n_train:])
        row = {
            "samples": n_train,
            "cut": str(binarize),
            "method": "un" * (not correct) + "corrected",
        }
        rows.append(row | {name: scores[name] for name in ("log_loss", "error", "expected_error")})
    means = pd.DataFrame(rows).groupby(["samples", "cut", "method"], sort=False).mean()
    return Table(
        _titled(means.reset_index()),
        "Naive Bayes with k = 50 and no inner folds, on 2,000 features of normal noise: means of "
        "ten seeds, each with 500 test samples. Nothing can beat a log loss of 0.693.",
    )


def speed() -> Table:
    rows = [
        _race("naive Bayes", BernoulliClassifier(1000), simulate_bernoulli(2200), 200),
        _race("naive Bayes", BernoulliClassifier(1000), simulate_bernoulli(7000, alpha=3e3), 5000),
        _race("mixture", MixtureClassifier(100), simulate_mixture(2200), 200, repeats=1),
    ]
    return Table(
        pd.DataFrame(rows),
        "CPU seconds to fit on 10,000 features, inner folds and all, and to predict 2,000 rows. "
        "The peer is scikit-learn's `SelectKBest(chi2)` and `BernoulliNB`, which makes no "
        "correction.",
    )


def _race(name, model, study, n_train, repeats=3):
    X, y, _ = study

    def run(classifier):
        correlation_probability._tails.cache_clear()
        mixture_factor.tails_by_split.cache_clear()
        return classifier.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])

    ours = timed(lambda: run(model), repeats)
    peer = timed(lambda: run(make_pipeline(SelectKBest(chi2, k=model.k), BernoulliNB())))
    chains = model.summary().tables.get("Posterior")
    return {
        "model": name,
        "samples": n_train,
        "k": model.k,
        "seconds": ours.seconds,
        "compile seconds": ours.compile_seconds,
        "peer's seconds": peer.seconds,
        "ratio": ours.seconds / peer.seconds,
        "worst R-hat": None if chains is None else chains["R-hat"].max(),
    }


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " "))


BENCHMARKS = [simulation, colon, mixture, studies, noise, speed]
