"""The experiments of Li (2010), and the default classifier on noise and on real studies."""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from hdbayes.core.errors import InputError, collect_warnings
from hdbayes.core.folds import assign_folds
from hdbayes.core.plotting import new_figure
from hdbayes.core.types import NDArray
from hdbayes.data import load_srbct
from hdbayes.evaluation.validation import cross_validate
from hdbayes.experiments import CORRECTIONS, Findings, plot_against_k, plot_errors
from hdbayes.models.base import Simulation
from hdbayes.models.gaussian import GaussianClassifier, simulate_gaussian
from hdbayes.models.refitting import ALL_FEATURES
from hdbayes.outcomes.scores import calibration_table, classification_scores

_SCORES = ["log_loss", "error", "expected_error"]


def simulation(
    *,
    k: tuple[int, ...] = (10, 50, 200, 1000, 4000),
    n_train: int = 200,
    n_test: int = 2000,
    n_features: int = 4000,
    n_classes: int = 6,
    ratio: float = 0.003,
    signal_df: float = 3.0,
    noise_df: float = 10.0,
    repeats: int = 5,
    seed: int = 0,
) -> Findings:
    """Li's model with and without the correction, on data drawn from it (section 3)."""
    dfs: dict[str, Any] = {"signal_df": signal_df, "noise_df": noise_df}
    rows, calibration = [], []
    for repeat in range(repeats):
        X, y, truth = simulate_gaussian(
            n_train + n_test, n_features, n_classes, ratio=ratio, random_state=seed + repeat, **dfs
        )
        loss = _random_loss(np.random.default_rng(seed + repeat), n_classes)
        for size, name in product(k, CORRECTIONS):
            model = _paper_model(size, name, **dfs).fit(X[:n_train], y[:n_train])
            probabilities, case = model.predict_proba(X[n_train:]), {"k": size, "model": name}
            fitted = {"threshold": model.threshold_, "log_ratio": model.log_ratio_}
            rows.append(case | fitted | _scores(probabilities, y[n_train:], loss))
            if repeat == 0:
                bins = calibration_table(probabilities, y[n_train:], n_bins=10)
                calibration.append(bins.assign(**case)[[*case, *bins]])
    scores = pd.DataFrame(rows).groupby(["k", "model"], as_index=False).mean()
    tables = {"scores": scores, "calibration": pd.concat(calibration, ignore_index=True)}
    labels = {
        "error": "Error (dashed: expected)",
        "loss": "Random loss (dashed: expected)",
        "log_loss": "Log loss",
        "log_ratio": "Log ratio",
    }
    return Findings(tables, {"scores": plot_against_k(scores, "model", labels, truth["log_ratio"])})


def srbct(
    *,
    k: int = 10,
    n_subsets: int = 10,
    n_folds: int = 20,
    shrinkage: float = 10.0,
    signal_df: float = np.inf,
    noise_df: float = 2.0,
    seed: int = 0,
) -> Findings:
    """Li's model on random subsets of the SRBCT genes, whitened in each fold (section 4)."""
    study, rng = load_srbct(), np.random.default_rng(seed)
    X, y = np.asarray(study.X), np.unique(np.asarray(study.y), return_inverse=True)[1]
    loss = _random_loss(rng, y.max() + 1)
    folds = assign_folds(np.zeros_like(y), n_folds, rng=rng)
    rows = []
    for subset, genes in enumerate(np.array_split(rng.permutation(X.shape[1]), n_subsets), 1):
        held_out = {name: np.empty((len(y), y.max() + 1)) for name in CORRECTIONS}
        for test in folds == np.unique(folds)[:, None]:
            white = _whiten(X[:, genes], y, ~test, shrinkage)
            for name, probabilities in held_out.items():
                model = _paper_model(k, name, signal_df=signal_df, noise_df=noise_df)
                model.fit(white[~test], y[~test])
                probabilities[test] = model.predict_proba(white[test])
        rows += [{"subset": subset, "model": n} | _scores(p, y, loss) for n, p in held_out.items()]
    scores = pd.DataFrame(rows)
    means = scores.drop(columns="subset").groupby("model", as_index=False).mean()
    figure, ax = new_figure()
    plot_errors(scores, "model", ax)
    return Findings({"scores": scores, "means": means}, {"errors": figure})


def noise(
    *,
    k: int = 20,
    n_train: int = 40,
    n_test: int = 1000,
    n_features: int = 5000,
    repeats: int = 12,
    seed: int = 0,
) -> Findings:
    """Two classes that the features know nothing of, where the best log loss is 0.693."""
    models = {
        "default": GaussianClassifier(k, as_is=True),
        "no inner folds": GaussianClassifier(k, calibrate=False, as_is=True),
        "no inner folds, uncorrected": GaussianClassifier(
            k, calibrate=False, correct=False, as_is=True
        ),
    }
    y, rows = np.arange(n_train + n_test) % 2, []
    for repeat in range(repeats):
        X = np.random.default_rng(seed + repeat).normal(size=(len(y), n_features))
        for name, model in models.items():
            probabilities = model.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])
            rows.append({"model": name} | classification_scores(probabilities, y[n_train:]))
    return Findings({"scores": pd.DataFrame(rows).groupby("model", as_index=False)[_SCORES].mean()})


def studies(
    *,
    data: Path,
    k: tuple[int, ...] = (10, 50),
    steps: bool = False,
    groups: bool = True,
    units: bool = False,
    seed: int = 0,
) -> Findings:
    """Five-fold scores on every study in a folder, less any columns that start with ``clin_``.

    With `steps`, as each addition is made. With `units`, in each way of treating the features'
    units. Without `groups`, samples that look related may fall into different folds.
    """
    paths = sorted(Path(data).glob("*.csv.gz"))
    if not paths:
        raise InputError(f"{data} holds no study: no file there ends in .csv.gz.")
    rows, rng = [], np.random.default_rng(seed)
    for path in paths:
        table = pd.read_csv(path, keep_default_na=False, na_values="")
        y, X = table.pop("label"), table.loc[:, ~table.columns.str.startswith("clin_")]
        prepared = GaussianClassifier().prepare(X, y, False, "auto", None).X
        rescaled = prepared.take(prepared.visible) * 10 ** rng.uniform(-3, 3, len(prepared.visible))
        for size in k:
            models = _ladder(size) if steps else [("default", GaussianClassifier(size))]
            runs = [(name, model, X) for name, model in models]
            if units:
                runs += [
                    ("default, columns rescaled", GaussianClassifier(size), rescaled),
                    ("standardize=False", GaussianClassifier(size, standardize=False), X),
                ]
            for name, model, values in runs:
                compare = name == "default" and size == k[0]
                options: dict[str, Any] = {
                    "groups": None if groups else False,
                    "random_state": seed,
                }
                options |= {"transform": "none"} if values is rescaled else {}
                result = cross_validate(model, values, y, compare=compare, refit=False, **options)
                case, scores = {"study": path.name.removesuffix(".csv.gz")}, result.comparison
                rows.append(case | {"k": size, "model": name} | dict(scores.iloc[0][_SCORES]))
                if ALL_FEATURES in scores.index:
                    everything = {"k": "all", "model": ALL_FEATURES}
                    rows.append(case | everything | dict(scores.loc[ALL_FEATURES, _SCORES]))
    scores = pd.DataFrame(rows)
    means = scores.groupby(["k", "model"], as_index=False, sort=False)[_SCORES].mean()
    return Findings({"scores": scores, "means": means})


def covariates(
    *,
    k: int = 10,
    extra: tuple[float, ...] = (0.0, 0.7, 1.2),
    n_train: int = 150,
    n_test: int = 2000,
    n_features: int = 2000,
    repeats: int = 8,
    seed: int = 0,
) -> Findings:
    """Log losses on fresh samples of `simulate_age`, and how many of age's genes a panel holds."""
    rows = []
    for effect, repeat in product(extra, range(repeats)):
        X, y, truth = simulate_age(n_train + n_test, n_features, extra=effect, seed=seed + repeat)
        models = {
            "age and genes": GaussianClassifier(k, covariates="age", as_is=True),
            "genes alone": GaussianClassifier(k, candidates=list(X.columns.drop("age"))),
            "age alone": GaussianClassifier(covariates="age", threshold=1e9, calibrate=False),
        }
        for name, model in models.items():
            with collect_warnings():  # Of the last model's empty panel.
                model.fit(X[:n_train], y[:n_train])
            scores = classification_scores(model.predict_proba(X[n_train:]), y[n_train:])
            kept = {kind: np.isin(model.selected_names_, truth[kind]).sum() for kind in truth}
            rows.append({"extra": effect, "model": name, "log_loss": scores["log_loss"]} | kept)
    means = pd.DataFrame(rows).groupby(["extra", "model"], as_index=False, sort=False).mean()
    return Findings({"means": means})


def verdicts(
    *,
    k: int = 10,
    extra: tuple[float, ...] = (0.0, 1.2),
    n_samples: int = 150,
    n_features: int = 2000,
    repeats: int = 20,
    seed: int = 0,
) -> Findings:
    """How often cross-validation finds that the panel adds to age, in `simulate_age`."""
    rows = []
    for effect, repeat in product(extra, range(repeats)):
        X, y, _ = simulate_age(n_samples, n_features, extra=effect, seed=seed + repeat)
        result = cross_validate(
            GaussianClassifier(k, covariates="age", as_is=True), X, y, refit=False
        )
        found = {"adds_value": int(result.adds_value), "added_value": result.added_value}
        rows.append({"extra": effect, "seed": seed + repeat} | found)
    scores = pd.DataFrame(rows)
    how = {"adds_value": "sum", "added_value": "mean"}
    return Findings({"scores": scores, "totals": scores.groupby("extra", as_index=False).agg(how)})


def simulate_age(
    n_samples: int, n_features: int = 2000, *, extra: float, seed: int = 0
) -> Simulation:
    """Age has a logistic slope of 1.5 and enters a tenth of the genes. Five others are markers.

    The markers differ by `extra` standard deviations between the two classes.
    """
    rng, n_aged = np.random.default_rng(seed), n_features // 10
    age = rng.normal(size=n_samples)
    y = (rng.random(n_samples) < special.expit(1.5 * age)).astype(int)
    genes = rng.normal(size=(n_samples, n_features))
    genes[:, :n_aged] += np.outer(age, rng.normal(size=n_aged))
    genes[:, -5:] += extra * (y[:, None] - 0.5)
    frame = pd.DataFrame(genes).add_prefix("gene ")
    truth = {"aged": list(frame.columns[:n_aged]), "markers": list(frame.columns[-5:])}
    return Simulation(frame.assign(age=age), y, truth)


def _paper_model(k: int, name: str, **options: Any) -> GaussianClassifier:
    plain: dict[str, Any] = {"panel": "top", "covariance": "diagonal", "tail_df": np.inf}
    return GaussianClassifier(
        k, correct=CORRECTIONS[name], calibrate=False, **plain, **options, as_is=True
    )


def _ladder(k: int) -> list[tuple[str, GaussianClassifier]]:
    as_given = partial(GaussianClassifier, k, standardize=False)
    return [
        ("Li's model, uncorrected", _paper_model(k, "uncorrected")),
        ("Li's model", _paper_model(k, "corrected")),
        ("+ shrunk covariance, heavy tails", as_given(panel="top", calibrate=False)),
        ("+ evidence scale", as_given(panel="top")),
        ("+ greedy panel, uncorrected", as_given(correct=False)),
        ("default, standardize=False", as_given()),
    ]


def _random_loss(rng: np.random.Generator, n_classes: int) -> NDArray:
    """The cost of each (true, guessed) pair of classes."""
    return np.exp(rng.normal(0, 2, (n_classes, n_classes))) * (1 - np.eye(n_classes))


def _scores(probabilities: NDArray, y: NDArray, loss: NDArray) -> dict[str, Any]:
    scores, risks = classification_scores(probabilities, y), probabilities @ loss
    return {name: scores[name] for name in _SCORES} | {
        "loss": loss[y, risks.argmin(axis=1)].mean(),
        "expected_loss": risks.min(axis=1).mean(),
    }


def _whiten(X: NDArray, y: NDArray, train: NDArray, shrinkage: float) -> NDArray:
    """Decorrelate all rows by the training rows' pooled covariance, shrunk to its diagonal."""
    means = np.array([X[train & (y == code)].mean(axis=0) for code in range(y.max() + 1)])
    pooled = np.cov((X - means[y])[train], rowvar=False, ddof=len(means))
    shrunk = (pooled + shrinkage * np.diag(np.diag(pooled))) / (1 + shrinkage)
    return linalg.solve_triangular(np.linalg.cholesky(shrunk), X.T, lower=True).T


EXPERIMENTS = {
    "simulation": simulation,
    "srbct": srbct,
    "noise": noise,
    "studies": studies,
    "covariates": covariates,
    "verdicts": verdicts,
}
