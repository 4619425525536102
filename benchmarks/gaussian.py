"""The Gaussian classifier: accuracy, calibration and speed."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegressionCV
from sklearn.pipeline import make_pipeline

from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes import GaussianClassifier
from hdbayes.core.diagnostics import bulk_ess
from hdbayes.experiments import gaussian as experiments
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.models.refitting import ALL_FEATURES

_SCORES = ["log_loss", "error", "expected_error"]
_FOLDS = "Five folds; a row's fold is its rank within its class, modulo 5."
_GROUPS = (
    "The peers' scores are those recorded with the data. Their folds, and ours with `--groups "
    "none`, go by a row's rank within its class, modulo 5. By default, samples that look related "
    "share a fold, which is a harder test."
)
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
    grouped = experiments.studies(data=data / "expression").tables["means"].query("k != 'all'")
    ours = experiments.studies(data=data / "expression", groups=False).tables["means"]
    ours = pd.concat([grouped.assign(model="**GaussianClassifier**"), ours])
    peers = pd.read_csv(data / "expression" / "peer_scores.csv", dtype={"k": str})
    peers = peers.assign(model=peers["method"].map(_PEERS)).query("k != '200'")
    peers = peers.groupby(["k", "model"], as_index=False)[_SCORES].mean()
    names = {
        "default": "**GaussianClassifier**, `--groups none`",
        ALL_FEATURES: "`cv`'s model of all features, `--groups none`",
    }
    rows = pd.concat([ours.replace({"model": names}).astype({"k": str}), peers])
    return _table(
        rows.sort_values(["k", "log_loss"]),
        f"Means over ten expression studies, in five folds. {_GROUPS}",
    )


def steps(data: Path) -> Table:
    """What each addition to Li's model is worth on the ten studies."""
    means = experiments.studies(data=data / "expression", steps=True, groups=False).tables["means"]
    return _table(means, f"Means over ten expression studies. {_FOLDS}")


def units(data: Path) -> Table:
    """Thirteen further studies, among them metabolites, taxa and mixed assays."""
    folders = data / "classes", data / "counts"
    grouped, scores = (
        pd.concat(experiments.studies(data=each, **options).tables["scores"] for each in folders)
        for options in ({}, {"groups": False, "units": True})
    )
    peers = pd.read_csv(data / "classes" / "peer_scores.csv", index_col="dataset")
    ours = scores.pivot(index="study", columns=["k", "model"], values="log_loss")
    rows = {
        "**GaussianClassifier**": [grouped["log_loss"][grouped["k"] == k].mean() for k in (10, 50)]
    }
    for name in scores["model"][scores["k"] != "all"].unique():
        rows[f"`--groups none`, {name}"] = ours.xs(name, axis=1, level=1).mean().tolist()
    rows["lasso held to k genes (glmnet)"] = peers[["lasso_10", "lasso_50"]].mean().tolist()
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["k = 10", "k = 50"])
    scored = ours["all", ALL_FEATURES].dropna()
    panel, lasso = ours[10, "default"][scored.index], peers["lasso_all"][scored.index]
    return _table(
        table.reset_index(names="model"),
        f"Mean log loss over {len(ours)} studies in five folds, with counts given raw. {_GROUPS} "
        "Rescaled columns are each multiplied, after any transform, by 0.001 to 1,000. With "
        f"`--groups none`, `cv`'s model of all features scores "
        f"{scored.mean():.3f}, the lasso on all features {lasso.mean():.3f}, and a panel of ten "
        f"{panel.mean():.3f}.",
    )


def covariates() -> Table:
    """A panel beside age, which many genes merely measure."""
    means = experiments.covariates().tables["means"]
    return _table(
        means.rename(columns={"aged": "age's genes kept", "markers": "markers kept"}),
        "10 of 2,000 genes, 150 training and 2,000 test samples; means over eight seeds. Age has a "
        "logistic slope of 1.5 and enters 200 genes; five markers differ by `extra` sd between "
        "the classes.",
    )


def verdicts() -> Table:
    """How often cross-validation says that the panel adds to age."""
    totals = experiments.verdicts().tables["totals"]
    return _table(
        totals.set_axis(["extra", "seeds in which it adds", "mean gain in log loss"], axis=1),
        "Five-fold cross-validation of 150 samples from the same simulation, for 20 seeds.",
    )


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


def _speed_study(n_classes: int, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    return simulate_gaussian(100, 20_000, n_classes, ratio=ratio)[:2]


def _first_fit(n_classes: int, ratio: float) -> float:
    return timed(partial(GaussianClassifier().fit, *_speed_study(n_classes, ratio)), 0).seconds


def _in_turns(*functions: Callable[[], object], turns: int = 7) -> np.ndarray:
    """The best time of each. Taking turns exposes all to the same load."""
    return np.min([[timed(each, 0).seconds for each in functions] for _ in range(turns)], axis=0)


def speed() -> Table:
    """A default fit against the usual pipeline."""
    warnings.simplefilter("ignore", FutureWarning)
    rows = []
    for name, *study in [("2", 2, 0.003), ("2, no signal", 2, 1e-9), ("6", 6, 0.003)]:
        X, y = _speed_study(*study)
        peer = make_pipeline(SelectKBest(k=50), LogisticRegressionCV())
        mine, theirs = _in_turns(partial(GaussianClassifier().fit, X, y), partial(peer.fit, X, y))
        rows.append((name, mine, theirs, mine / theirs, in_fresh_process(_first_fit, *study)[0]))
    return _table(
        pd.DataFrame(rows, columns=["classes", "fit (s)", "peer (s)", "ratio", "first fit (s)"]),
        "CPU seconds for 50 of 20,000 features and 100 samples. The peer is SelectKBest with "
        "LogisticRegressionCV. The first fit is in a new process, after the imports.",
    )


def gaps() -> Table:
    """What scattered missing values cost."""
    rows, rng = [], np.random.default_rng(0)
    for n, n_features, k in [(100, 20_000, 50), (100, 2000, 1000), (2000, 2000, 300)]:
        X, y, _ = simulate_gaussian(n + 1000, n_features, 2)
        both = X, np.where(rng.random(X.shape) < 0.05, np.nan, X)
        model = GaussianClassifier(k)
        fits = _in_turns(*(partial(model.fit, each[:n], y[:n]) for each in both), turns=3)
        calls = _in_turns(*(partial(model.predict_proba, each[n:]) for each in both), turns=3)
        size = f"{k:,} of {n_features:,}"
        rows.append((n, size, fits[1], fits[1] / fits[0], calls[1], calls[1] / calls[0]))
    columns = ["samples", "features", "fit (s)", "over complete", "predict (s)", "over complete"]
    return _table(
        pd.DataFrame(rows, columns=columns),
        "CPU seconds with 5% of cells missing at random, and the ratio to the same work on "
        "complete data. Prediction is of 1,000 samples.",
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


BENCHMARKS = [accuracy, steps, units, covariates, verdicts, noise, simulation, paper, srbct]
BENCHMARKS += [speed, gaps, samplers]
