"""Studies of group spike-and-slab regression: reconstruction, design, and checks of EP."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.base import clone

from hdbayes.core.errors import InputError, collect_warnings
from hdbayes.core.options import check_choice, check_integer
from hdbayes.core.plotting import COLOURS, new_figure, prepare
from hdbayes.core.types import NDArray
from hdbayes.experiments import Findings
from hdbayes.models.base import Simulation
from hdbayes.models.spike_slab import SpikeSlabRegressor, simulate_signal
from hdbayes.models.spike_slab.plots import plot_coefficients
from hdbayes.models.spike_slab.problem import Hyperparameters
from hdbayes.models.spike_slab.simulate import random_rows
from hdbayes.outcomes.scores import regression_scores

_MOST_ENUMERATED = 12

_AS_MEASURED: dict[str, Any] = {"fit_intercept": False, "standardize": False, "robust": False}
_TEST_ROWS, _POOL_ROWS = 200, 200

_SIGNAL_METHODS: dict[str, Callable[[dict[str, Any]], SpikeSlabRegressor]] = {
    "EP, true hyperparameters": lambda truth: _informed(truth),
    "EP, learned hyperparameters": lambda truth: SpikeSlabRegressor(
        truth["groups"], **_AS_MEASURED
    ),
    "EP, all defaults": lambda truth: SpikeSlabRegressor(truth["groups"]),
    "EP, true hyperparameters, no groups": lambda truth: _informed(truth, groups=None),
}


def signal(
    *,
    repeats: int = 100,
    n_samples: int = 64,
    n_groups: int = 128,
    gibbs_sweeps: int = 500,
    seed: int = 0,
) -> Findings:
    """Reconstruct a signal with four active groups of four from random measurements."""
    rows = []
    for (X, y, truth), rng in signals(repeats, n_samples, n_groups, seed):
        X_new = random_rows(rng, _TEST_ROWS, X.shape[1])
        y_new = X_new @ truth["coef"] + rng.standard_normal(_TEST_ROWS)
        models = {name: build(truth) for name, build in _SIGNAL_METHODS.items()}
        if gibbs_sweeps:
            models["Gibbs, true hyperparameters"] = _informed(
                truth, engine="gibbs", num_warmup=50, num_samples=gibbs_sweeps, num_chains=1
            )
        for name, model in models.items():
            low, high = _fit_quietly(model, X, y).predict_interval(X_new).T
            covered = np.mean((low <= y_new) & (y_new <= high))
            rows.append((name, relative_error(model.coef_, truth), covered, model.converged_))
    runs = pd.DataFrame(rows, columns=["method", "relative error", "coverage", "converged"])
    figure, ax = new_figure(size=(7.0, 3.0))
    plot_coefficients(models["EP, learned hyperparameters"], truth["coef"], ax=ax)
    return Findings({"signal": _averaged(runs, ["method"])}, {"last-signal": figure})


def design(
    *,
    repeats: int = 100,
    start: int = 32,
    stop: int = 64,
    n_groups: int = 128,
    strategies: tuple[str, ...] = ("random", "pool", "free"),
    learn: bool = False,
    seed: int = 0,
) -> Findings:
    """Add measurements one by one: at random, the best of a pool of 200, or in any direction."""
    check_integer("stop", stop, minimum=check_integer("start", start))
    rows = []
    for strategy in strategies:
        check_choice("A strategy", strategy, ["random", "pool", "free"])
        for (X, y, truth), rng in signals(repeats, start, n_groups, seed):
            # A rough fit is enough to choose a row, and the next fit goes on from it.
            model = _informed(truth, tol=1e-3, max_iter=100)
            model.set_params(**dict.fromkeys(truth["hyperparameters"] if learn else []))
            for n_samples in range(start, stop + 1):
                with collect_warnings():
                    model.partial_fit(X, y)
                error = relative_error(model.coef_, truth)
                rows.append((strategy, n_samples, error, model.converged_))
                X = _next_row(model, strategy, rng)[None]
                y = X @ truth["coef"] + rng.standard_normal(1)
    runs = pd.DataFrame(rows, columns=["strategy", "rows", "relative error", "converged"])
    table = _averaged(runs, ["strategy", "rows"])
    figure, ax = new_figure()
    for colour, (strategy, curve) in zip(COLOURS, table.groupby("strategy"), strict=False):
        ax.plot(curve["rows"], curve["relative error"], color=colour, label=strategy)
    prepare(ax).set(xlabel="measurements", ylabel="relative error", ylim=(0, None))
    ax.legend(frameon=False)
    return Findings({"design": table}, {"design": figure})


def noise(
    *,
    repeats: int = 100,
    n_samples: tuple[int, ...] = (64, 40, 50, 100, 30),
    n_groups: tuple[int, ...] = (128, 25, 10, 20, 50),
    group_size: tuple[int, ...] = (4, 4, 3, 5, 1),
    seed: int = 0,
) -> Findings:
    """Count the default fits to pure noise that put some group above one half."""
    rows = []
    for n, G, size in zip(n_samples, n_groups, group_size, strict=True):
        counts = []
        for state in range(seed, seed + check_integer("repeats", repeats)):
            X, y, truth = simulate_signal(
                n, n_groups=G, group_size=size, n_active=0, random_state=state
            )
            model = _fit_quietly(SpikeSlabRegressor(truth["groups"]), X, y)
            counts.append(np.sum(model.inclusion_ > 0.5))
        rows.append((n, G, size, repeats, np.count_nonzero(counts), max(counts)))
    columns = ["samples", "groups", "group size", "runs", "runs with a group", "most groups"]
    return Findings({"noise": pd.DataFrame(rows, columns=columns)})


def enumeration(*, repeats: int = 20, n_groups: int = 10, seed: int = 0) -> Findings:
    """Measure EP's error against the exact sum over all models, for groups of three."""
    rng, groups = np.random.default_rng(seed), np.arange(3 * n_groups) // 3
    hyper = Hyperparameters(1.0, 1.0, 0.25)
    rows = []
    for n, within, across in [(60, 0, 0), (20, 0, 0), (60, 0.8, 0), (20, 0.8, 0), (40, 0, 0.7)]:
        for _ in range(check_integer("repeats", repeats)):
            X = np.sqrt(1 - within - across) * rng.standard_normal((n, len(groups)))
            X += np.sqrt(within) * rng.standard_normal((n, n_groups))[:, groups]
            X += np.sqrt(across) * rng.standard_normal((n, 1))
            active = rng.permutation(n_groups) < max(1, n_groups // 4)
            y = X @ (active[groups] * rng.standard_normal(len(groups))) + rng.standard_normal(n)
            exact = enumerate_models(X, y, groups, hyper)
            model = SpikeSlabRegressor(groups, **hyper._asdict(), **_AS_MEASURED)
            gap = np.abs(_fit_quietly(model, X, y).inclusion_ - exact.inclusion).max()
            name = f"{n} samples, correlation {within + across:g} in groups, {across:g} across"
            rows.append((name, gap, abs(model.log_evidence_ - exact.log_evidence)))
    runs = pd.DataFrame(rows, columns=["design", "inclusion error", "log evidence error"])
    table = runs.groupby("design", sort=False).agg(["median", "max"])
    table.columns = [", ".join(pair) for pair in table.columns]
    return Findings({"enumeration": table.reset_index()})


def table(*, data: Path, seed: int = 0) -> Findings:
    """Cross-validate on a real table whose columns are grouped by the stem of their names."""
    X, y, groups = read_table(data)
    options: dict[str, dict[str, Any]] = {
        "defaults": {},
        "robust=False": {"robust": False},
    }
    rows = []
    for name, chosen in options.items():
        template = SpikeSlabRegressor(groups, random_state=seed, **chosen)
        for train, test in table_folds(len(y)):
            model = _fit_quietly(clone(template), X[train], y[train])
            mean, interval = np.asarray(model.predict(X[test])), model.predict_interval(X[test])
            density = model.log_predictive_density(X[test], y[test])
            rows.append({"method": name} | regression_scores(y[test], mean, interval, density))
    scores = pd.DataFrame(rows).groupby("method", sort=False).mean()
    return Findings({"table": scores.reset_index()})


def gene_sets(
    *, data: Path, repeats: int = 20, n_false: int = 200, explained: float = 0.6, seed: int = 0
) -> Findings:
    """Hide one true set among random ones of 10 to 40 genes, in a real expression matrix."""
    X = pd.read_csv(data).iloc[:, 1:].select_dtypes("number").to_numpy(float)
    rows = []
    for state in range(seed, seed + check_integer("repeats", repeats)):
        rng = np.random.default_rng(state)
        sizes = rng.integers(10, 41, 1 + n_false)
        sets = [rng.choice(X.shape[1], size, replace=False) for size in sizes]
        signal = stats.zscore(stats.zscore(X[:, sets[0]]) @ rng.standard_normal(sizes[0]))
        y = np.sqrt(explained) * signal + np.sqrt(1 - explained) * rng.standard_normal(len(X))
        model = _fit_quietly(SpikeSlabRegressor(sets), X, y)
        true, false = model.inclusion_[0], model.inclusion_[1:]
        rows.append((1, true > false.max(), true > 0.9, np.sum(false > 0.9), model.converged_))
    columns = ["runs", "true set first", "true set over 0.9", "false sets over 0.9", "converged"]
    return Findings({"gene_sets": pd.DataFrame([np.sum(rows, axis=0)], columns=columns)})


class Exact(NamedTuple):
    """Each group's probability, the coefficients' moments, and the log marginal likelihood."""

    inclusion: NDArray
    mean: NDArray
    covariance: NDArray
    log_evidence: float


def enumerate_models(X: NDArray, y: NDArray, groups: NDArray, hyper: Hyperparameters) -> Exact:
    """Average over all sets of groups, with no intercept. `groups` numbers them from 0."""
    n_groups, (noise, slab, prior) = groups.max() + 1, hyper
    if n_groups > _MOST_ENUMERATED:
        raise InputError(f"Enumeration takes at most {_MOST_ENUMERATED} groups, not {n_groups}.")
    models = np.array(list(itertools.product([False, True], repeat=n_groups)))
    active = models[:, groups]
    identity = np.eye(len(groups))

    # With unit prior variance, an excluded coefficient adds nothing to a determinant or a fit.
    pairs = active[:, :, None] & active[:, None, :]
    precisions = identity + pairs * (X.T @ X * slab / noise)
    shifts = active * (y @ X * np.sqrt(slab) / noise)
    covariances = np.linalg.inv(precisions) * pairs
    means = np.einsum("mij,mj->mi", covariances, shifts)

    log_joint = np.log(np.where(models, prior, 1 - np.asarray(prior))).sum(axis=1)
    log_joint += (np.sum(shifts * means, axis=1) - np.linalg.slogdet(precisions).logabsdet) / 2
    log_joint -= (len(y) * np.log(2 * np.pi * noise) + y @ y / noise) / 2
    weights = special.softmax(log_joint)
    mean = weights @ means
    second = np.tensordot(weights, covariances, 1) + (means.T * weights) @ means
    covariance = slab * (second - np.outer(mean, mean))
    return Exact(weights @ models, np.sqrt(slab) * mean, covariance, special.logsumexp(log_joint))


def signals(
    repeats: int, n_samples: int, n_groups: int, seed: int
) -> Iterator[tuple[Simulation, np.random.Generator]]:
    """Signal problems from consecutive seeds, each with a generator for further measurements."""
    for state in range(seed, seed + check_integer("repeats", repeats)):
        simulation = simulate_signal(n_samples, n_groups=n_groups, random_state=state)
        yield simulation, np.random.default_rng([state, 1])


def relative_error(coef: NDArray, truth: dict[str, Any]) -> float:
    """The length of the error in a signal, over the length of the signal."""
    return float(np.linalg.norm(coef - truth["coef"]) / np.linalg.norm(truth["coef"]))


def read_table(path: Path) -> tuple[NDArray, NDArray, list[str]]:
    """Features, the first column as response, and each name up to its last underscore."""
    frame = pd.read_csv(path)
    values = frame.to_numpy(float)
    return values[:, 1:], values[:, 0], [name.rsplit("_", 1)[0] for name in frame.columns[1:]]


def table_folds(n_samples: int) -> list[tuple[NDArray, NDArray]]:
    """Training and test masks, by row number modulo 5."""
    fold = np.arange(n_samples) % 5
    return [(fold != each, fold == each) for each in range(5)]


def _informed(truth: dict[str, Any], **options: Any) -> SpikeSlabRegressor:
    model = SpikeSlabRegressor(truth["groups"], **truth["hyperparameters"], **_AS_MEASURED)
    return model.set_params(**options)


def _fit_quietly(model: SpikeSlabRegressor, X: NDArray, y: NDArray) -> SpikeSlabRegressor:
    """Fit without a convergence warning: among hundreds of fits, those are counted instead."""
    with collect_warnings():
        return model.fit(X, y)


def _next_row(model: SpikeSlabRegressor, strategy: str, rng: np.random.Generator) -> NDArray:
    if strategy == "free":
        return model.suggest()
    pool = random_rows(rng, _POOL_ROWS if strategy == "pool" else 1, model.n_features_in_)
    return model.suggest(pool)


def _averaged(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    grouped = runs.groupby(keys, sort=False)
    means = grouped.mean()
    means.insert(1, "standard error", grouped["relative error"].sem())
    return means.reset_index()


EXPERIMENTS = {
    "signal": signal,
    "design": design,
    "noise": noise,
    "enumeration": enumeration,
    "table": table,
    "gene_sets": gene_sets,
}
