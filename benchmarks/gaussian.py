"""The Gaussian classifier: accuracy, calibration and speed."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline

from benchmarks.harness import Table, timed
from hdbayes import GaussianClassifier
from hdbayes.core.diagnostics import bulk_ess
from hdbayes.experiments import gaussian as experiments
from hdbayes.models.gaussian import simulate_gaussian

_SCORES = ["log_loss", "error", "expected_error"]
_FOLDS = "Five folds; a row's fold is its rank within its class, modulo 5."
_PEERS = {
    "bcbcsf_corrected": "BCBCSF (R)",
    "lasso_capped": "lasso held to k genes (glmnet)",
    "glmnet_lasso": "lasso (glmnet)",
    "logistic_cv": "SelectKBest + LogisticRegressionCV",
    "calibrated_lda": "SelectKBest + calibrated LDA",
    "gaussian_nb": "SelectKBest + GaussianNB",
    "class_frequencies": "class frequencies",
}


def _table(rows: pd.DataFrame, method: str) -> Table:
    return Table(rows.rename(columns=lambda name: name.replace("_", " ")), method)


def accuracy(data: Path) -> Table:
    """Mean scores on the ten studies, beside the peers' recorded scores."""
    ours = experiments.studies(data=data / "expression").tables["means"]
    peers = pd.read_csv(data / "expression" / "peer_scores.csv", dtype={"k": str})
    peers = peers.assign(model=peers["method"].map(_PEERS)).query("k != '200'")
    peers = peers.groupby(["k", "model"], as_index=False)[_SCORES].mean()
    rows = pd.concat([ours.assign(model="**GaussianClassifier**").astype({"k": str}), peers])
    return _table(
        rows.sort_values(["k", "log_loss"]),
        f"Means over ten expression studies. {_FOLDS} The peers' scores are those recorded with "
        "the data, on the same folds.",
    )


def steps(data: Path) -> Table:
    """What each addition to Li's model is worth on the ten studies."""
    means = experiments.studies(data=data / "expression", steps=True).tables["means"]
    return _table(means, f"Means over ten expression studies. {_FOLDS}")


def noise() -> Table:
    """Features that know nothing of the class."""
    return _table(
        experiments.noise().tables["scores"],
        "20 of 5,000 normal features, 40 training and 1,000 test samples; means over 12 seeds. "
        "The best possible log loss is 0.693.",
    )


def simulation() -> Table:
    """Li's model on data drawn from it."""
    scores = experiments.simulation().tables["scores"]
    return _table(
        scores[["k", "model", "log_ratio", *_SCORES]],
        "200 training and 2,000 test samples, 4,000 features and six classes; means over five "
        "seeds. The true log ratio is -5.809.",
    )


def paper() -> Table:
    """The paper's own simulation, in which all features share one signal variance."""
    outcome = experiments.simulation(ratio=0.01, signal_df=np.inf, noise_df=4.0, n_test=5000)
    scores = outcome.tables["scores"]
    published = scores["k"].map({10: "6.20", 50: "4.41", 200: "3.15", 1000: "1.79"})
    scores.insert(2, "published_threshold", published)
    return _table(
        scores.drop(columns=["loss", "expected_loss"]),
        "The setting of Li (2010, section 3); means over five seeds. The true log ratio is -4.605.",
    )


def srbct() -> Table:
    """The paper's experiment on real data."""
    return _table(
        experiments.srbct().tables["means"],
        "The setting of Li (2010, section 4): 10 genes, 20 folds, means over ten random subsets "
        "of the genes. The loss of each kind of mistake is drawn from exp(N(0, 4)).",
    )


def speed() -> Table:
    """A default fit against the usual pipeline."""
    warnings.simplefilter("ignore", FutureWarning)
    rows = []
    for name, n_classes, ratio in [("2", 2, 0.003), ("2, no signal", 2, 1e-9), ("6", 6, 0.003)]:
        X, y, _ = simulate_gaussian(100, 20_000, n_classes, ratio=ratio)
        ours = partial(GaussianClassifier().fit, X, y)
        peer = partial(make_pipeline(SelectKBest(k=50), LogisticRegressionCV()).fit, X, y)
        compiling = timed(ours, repeats=1).compile_seconds
        # Taking turns exposes both to the same load.
        turns = [[timed(fit, repeats=1).seconds for fit in (ours, peer)] for _ in range(5)]
        mine, theirs = np.min(turns, axis=0)
        rows.append((name, mine, theirs, mine / theirs, compiling))
    return _table(
        pd.DataFrame(rows, columns=["classes", "fit (s)", "peer (s)", "ratio", "compiling (s)"]),
        "CPU seconds for 50 of 20,000 features and 100 samples. The peer is SelectKBest with "
        "LogisticRegressionCV. Code is compiled once for each number of classes.",
    )


@contextmanager
def _time_compiling() -> Iterator[list[float]]:
    """Collect the CPU seconds of each outermost span in which JAX traces, lowers or compiles.

    A NUTS run is too long to repeat only to tell its compiling from its sampling.
    """
    spans: list[float] = []
    starts: list[float] = []

    def begin(event: str, *_: object, **__: object) -> None:
        if event.startswith("/jax/core/compile/"):
            starts.append(time.process_time())

    def end(event: str, *_: object, **__: object) -> None:
        if event.startswith("/jax/core/compile/"):
            began = starts.pop()
            spans.extend([] if starts else [time.process_time() - began])

    jax.monitoring.register_scalar_listener(begin)
    jax.monitoring.register_event_duration_secs_listener(end)
    try:
        yield spans
    finally:
        jax.monitoring.unregister_scalar_listener(begin)
        jax.monitoring.unregister_event_duration_listener(end)


def samplers() -> Table:
    """Effective draws of the log ratio a second, from Gibbs and from NUTS."""
    X, y, _ = simulate_gaussian()
    options = {
        "panel": "top",
        "calibrate": False,
        "noise_df": 10,
        "num_chains": 1,
        "num_warmup": 200,
    }
    rows = []
    for engine, num_samples in [("gibbs", 2000), ("nuts", 800)]:
        model = GaussianClassifier(1000, engine=engine, num_samples=num_samples, **options)
        with _time_compiling() as spans:
            total = timed(partial(model.fit, X, y), repeats=0).seconds
        compiling = sum(spans)
        seconds = total - compiling
        size = float(bulk_ess(model._learned.draws["log_ratio"]))
        rows.append((engine, num_samples, model.log_ratio_, round(size), seconds, compiling))
    table = pd.DataFrame(
        rows, columns=["engine", "draws", "log ratio", "effective", "run (s)", "compiling (s)"]
    )
    table["effective a second"] = table["effective"] / table["run (s)"]
    table["ratio to NUTS"] = table["effective a second"] / table["effective a second"].iloc[-1]
    return _table(
        table,
        "One chain on 1,000 of 4,000 features, 200 samples and six classes, in CPU seconds with "
        "200 warm-up steps included. NUTS runs on `gaussian_program`, which reads every "
        "observation; Gibbs reads sufficient statistics.",
    )


BENCHMARKS = [accuracy, steps, noise, simulation, paper, srbct, speed, samplers]
