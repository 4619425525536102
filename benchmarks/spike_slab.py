"""Spike-and-slab regression beside cross-validated group lasso, and at scale."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes.core.errors import collect_warnings
from hdbayes.experiments import spike_slab as experiments
from hdbayes.models.spike_slab import SpikeSlabRegressor, simulate_signal
from hdbayes.outcomes.scores import regression_scores

LASSO = "skglm's group lasso, with 30 warm-started penalties over two decades and 5 folds"


def group_lasso_cv(X, y, groups):
    """The coefficients at the penalty of least cross-validated error, with no intercept."""
    from skglm import GroupLasso

    members = [np.flatnonzero(np.equal(groups, label)).tolist() for label in np.unique(groups)]
    largest = max(np.linalg.norm(y @ X[:, columns]) for columns in members) / len(y)
    penalties = largest * np.geomspace(1, 0.01, 30)
    errors = np.zeros(len(penalties))
    for train, test in KFold(5).split(X):
        model = GroupLasso(members, warm_start=True, fit_intercept=False, tol=1e-3 * largest)
        X_train = np.asfortranarray(X[train])
        for index, penalty in enumerate(penalties):
            model.alpha = penalty
            errors[index] += np.sum((y[test] - X[test] @ model.fit(X_train, y[train]).coef_) ** 2)
    model.alpha = penalties[errors.argmin()]
    return model.fit(np.asfortranarray(X), y).coef_


def signal():
    return Table(
        experiments.signal(gibbs_sweeps=200).tables["signal"],
        "Means over 100 signals of 512 features, from 64 measurements. Coverage is that of 95% "
        "intervals at 200 new rows. Gibbs runs one chain of 200 sweeps.",
    )


def speed():
    methods = {
        "EP, learned hyperparameters": lambda X, y, g: SpikeSlabRegressor(g).fit(X, y).coef_,
        "group lasso, cross-validated": group_lasso_cv,
    }
    problems = [simulation for simulation, _ in experiments.signals(30, 64, 128, 0)]
    rows = []
    for name, fit in methods.items():
        X, y, truth = problems[0]
        first = timed(lambda fit=fit, X=X, y=y, g=truth["groups"]: fit(X, y, g), repeats=1)
        began = time.process_time()
        with collect_warnings():
            errors = [experiments.relative_error(fit(X, y, t["groups"]), t) for X, y, t in problems]
        seconds = (time.process_time() - began) / len(problems)
        rows.append((name, np.mean(errors), seconds, first.compile_seconds))
    table = pd.DataFrame(rows, columns=["method", "relative error", "CPU s a fit", "compile s"])
    table["time over lasso's"] = table["CPU s a fit"] / table["CPU s a fit"].iloc[-1]
    return Table(table, f"Means over 30 signals. EP has its default options. The peer is {LASSO}.")


def scale():
    rows = []
    for n_features in (1_000, 10_000, 100_000):
        fit, peak = in_fresh_process(_wide_fit, n_features)
        rows.append((n_features, *fit, peak))
    table = pd.DataFrame(rows, columns=["features", "CPU s", "sweeps", "relative error", "peak GB"])
    computing = (table["CPU s"] - table["CPU s"][0]).where(table.index > 0)
    table.insert(3, "µs a sweep and feature", 1e6 * computing / table["sweeps"] / table["features"])
    return Table(
        table,
        "Default fits to 200 measurements of four active groups of four, each in a new process. "
        "The first row's time is nearly all compilation, and the time for a sweep leaves that "
        "out. The peak is that of the whole process, data included.",
    )


def _wide_fit(n_features):
    X, y, truth = simulate_signal(200, n_groups=n_features // 4)
    timing = timed(lambda: SpikeSlabRegressor(truth["groups"]).fit(X, y), repeats=0)
    model = timing.result
    return timing.seconds, model.n_iter_, experiments.relative_error(model.coef_, truth)


def design():
    runs = [
        ("true", 50, {"strategies": ("free",)}),
        ("true", 20, {"strategies": ("pool", "random")}),
        ("learned", 10, {"strategies": ("free",), "learn": True}),
    ]
    parts = []
    for source, repeats, options in runs:
        table = experiments.design(repeats=repeats, **options).tables["design"]
        errors = table.pivot(index="strategy", columns="rows", values="relative error")
        part = errors[[32, 40, 48, 56, 64]].add_suffix(" rows")
        part["fits converged"] = table.groupby("strategy")["converged"].mean()
        part.insert(0, "signals", repeats)
        part.insert(0, "hyperparameters", source)
        parts.append(part.reset_index())
    return Table(
        pd.concat(parts),
        "Mean relative error, from 32 random rows. Each refit has `tol=1e-3` and `max_iter=100`.",
    )


def noise():
    return Table(
        experiments.noise().tables["noise"],
        "Default fits to a response that is pure noise. A group counts if its probability is "
        "above one half.",
    )


def enumeration():
    return Table(
        experiments.enumeration().tables["enumeration"],
        "Ten groups of three, and 20 data sets a row. The inclusion error of a data set is the "
        "largest over its groups.",
    )


def tables(data: Path):
    parts = []
    for name in ("birthwt", "bardet"):
        path = data / "regression" / f"{name}.csv.gz"
        ours = experiments.table(data=path).tables["table"]
        both = pd.concat([ours, _peer_scores(*experiments.read_table(path))])
        both.insert(0, "data", name)
        parts.append(both.rename(columns={"log_predictive_density": "log density", "rmse": "RMSE"}))
    return Table(
        pd.concat(parts),
        "Means over five folds, by row number modulo 5. Coverage is that of 95% intervals. Peers "
        f"get standardised features; one is {LASSO}.",
    )


def wide(data: Path):
    rows = []
    for name in ("riboflavin", "liver_toxicity_alt", "gasoline", "cookie_fat"):
        X, y, _ = experiments.read_table(data / "continuous" / f"{name}.csv.gz")
        for train, test in experiments.table_folds(len(y)):
            with collect_warnings():
                model = SpikeSlabRegressor().fit(X[train], y[train])
            held_out = model.predict(X[test]), model.predict_interval(X[test])
            density = model.log_predictive_density(X[test], y[test])
            ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-2, 4, 25)))
            error = y[test] - ridge.fit(X[train], y[train]).predict(X[test])
            rows.append(
                {"data": f"{name}, {X.shape[0]} by {X.shape[1]:,}"}
                | regression_scores(y[test], *held_out, density)
                | {"ridge's RMSE": np.sqrt(np.mean(error**2)), "fits converged": model.converged_}
            )
    table = pd.DataFrame(rows).groupby("data", sort=False).mean().reset_index()
    return Table(
        table.rename(columns={"log_predictive_density": "log density", "rmse": "RMSE"}),
        "Means over five folds, by row number modulo 5, of default fits with each feature in a "
        "group of its own. Coverage is that of 95% intervals.",
    )


def gene_sets(data: Path):
    tables = {
        name: experiments.gene_sets(data=data / "expression" / f"{name}.csv.gz").tables["gene_sets"]
        for name in ("prostate", "leukemia", "colon")
    }
    return Table(
        pd.concat(tables, names=["data"]).reset_index("data"),
        "Default fits with 201 random sets of 10 to 40 genes. One has normal coefficients, and "
        "explains 60% of a simulated response. False sets are counted over all the runs.",
    )


def _peer_scores(X, y, groups):
    rows = []
    for train, test in experiments.table_folds(len(y)):
        Z, level = StandardScaler().fit(X[train]).transform(X), y[train].mean()
        codes = pd.factorize(np.array(groups))[0]
        peers = {
            "group lasso": group_lasso_cv(Z[train], y[train] - level, codes),
            "ridge": RidgeCV(np.logspace(-2, 4, 25)).fit(Z[train], y[train]).coef_,
        }
        for name, coef in peers.items():
            rmse = np.sqrt(np.mean((y[test] - level - Z[test] @ coef) ** 2))
            rows.append({"method": name, "rmse": rmse})
        law = stats.norm(np.full(test.sum(), level), y[train].std(ddof=1))
        interval = np.column_stack(law.interval(0.95))
        scores = regression_scores(y[test], law.mean(), interval, law.logpdf(y[test]))
        rows.append({"method": "training mean"} | scores)
    return pd.DataFrame(rows).groupby("method", sort=False).mean().reset_index()


BENCHMARKS = [signal, speed, scale, design, noise, enumeration, tables, wide, gene_sets]
