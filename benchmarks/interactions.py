"""The sequence and interaction models: accuracy, the samplers' efficiency, and the hard cases."""

import re
from bisect import bisect
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder

from benchmarks.context_peers import context_tree_weighting, kneser_ney
from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes.compression import compress
from hdbayes.core.errors import collect_warnings
from hdbayes.core.precision import in_float64
from hdbayes.data import windows
from hdbayes.experiments.interactions import TrainAndTest, assess, english_split, hmm_split
from hdbayes.kernels.clock import Clock
from hdbayes.models.interactions import (
    InteractionClassifier,
    SequenceClassifier,
    simulate_hmm,
    simulate_table,
)
from hdbayes.models.interactions.problem import PatternProblem
from hdbayes.models.interactions.program import priors_of
from hdbayes.models.interactions.sampling import gibbs_step

SEED = 1  # Of the simulated data. The samplers keep their default.
COLUMNS = (
    "Log loss is in nats on the test cases. R-hat and ESS are the worst over the orders' log "
    "sigma, and the seconds include compiling."
)
GIBBS = "The Gibbs sampler with Cauchy priors and its default schedule."
EP_COLUMNS = "Log loss is in nats on the test cases, and the CPU seconds include compiling."
TABLE_PEERS = (
    "The peers are scikit-learn's logistic regression on one-hot columns, with its penalty chosen "
    "by cross-validation, and its histogram boosting with early stopping."
)
MARKOV = (
    "The Markov chain's order and smoothing are chosen on the last fifth of the training cases."
)


def table_split(data: Path, name: str) -> TrainAndTest:
    """A public table, of which every third row is a test case."""
    X = pd.read_csv(data / "categorical" / f"{name}.csv.gz")
    y, test = X.pop(X.columns[-1]).to_numpy(), np.arange(len(X)) % 3 == 2
    return TrainAndTest(X[~test], y[~test], X[test], y[test])


def sequence_splits(data: Path) -> dict[str, TrainAndTest]:
    """The sequences on which expectation propagation is measured, in windows of order 20."""
    letters = re.sub("[^a-z]+", " ", (data / "categorical" / "alice.txt").read_text().lower())
    bases = (data / "categorical" / "lambda_phage.txt").read_text().strip()
    return {
        "HMM": hmm_split(500, 5000, SEED),
        "English, 3 symbols": _alice(data, 1000, 2910),
        "English, 3 symbols, long": _alice(data, 20_000, 10_000),
        "English, 27 symbols": TrainAndTest.first(20_000, *windows(letters[:30_020], 20)),
        "phage lambda": TrainAndTest.first(32_000, *windows(bases, 20)),
    }


def ep_sequences(data: Path) -> Table:
    rows = []
    for name, split in sequence_splits(data).items():
        row = {"data": name, "windows": len(split.y)}
        row |= _ep_columns(SequenceClassifier(), split)
        peers = {"CTW": context_tree_weighting, "Kneser-Ney": kneser_ney}
        rows.append(row | {title: f"{peer(split):.4f}" for title, peer in peers.items()})
    return Table(
        pd.DataFrame(rows),
        f"Order 20, Gaussian priors. {EP_COLUMNS} The peers are context-tree weighting and "
        "interpolated Kneser-Ney, each tuned on the last fifth of the training cases.",
    )


def ep_tables(data: Path) -> Table:
    rows = []
    for name, split, order in [
        ("tic-tac-toe", table_split(data, "tictactoe"), 3),
        ("GAMETES", table_split(data, "gametes_2way"), 2),
        ("simulated", _simulated(), 7),
        ("splice", table_split(data, "splice"), 1),
        ("splice", table_split(data, "splice"), 2),
    ]:
        model = InteractionClassifier(order)
        own = _ep_columns(model, split)
        rows.append(
            {"data": name, "order": order, "prior": model.prior_} | own | _table_peers(split)
        )
    return Table(pd.DataFrame(rows), f"Default settings. {EP_COLUMNS} {TABLE_PEERS}")


def ep_genome() -> Table:
    rows = []
    for n_bases in (100_000, 1_000_000):
        found, memory = in_fresh_process(_fit_genome, n_bases)
        rows.append({"bases": n_bases, **found, "peak GB": memory})
    table = pd.DataFrame(rows)
    each = table["seconds"] / table["bases"]
    return Table(
        table.assign(**{"time a base": each / each[0]}),
        "A simulated chain of order 6 on four bases, fitted at order 12 with Gaussian priors in a "
        "new process. The CPU seconds include compiling. The last column is relative to the first "
        "row, so 1 is linear growth.",
    )


def first_fit() -> Table:
    rows = []
    for estimator, options in [
        (SequenceClassifier, {"engine": "gibbs", "prior": "cauchy"}),
        (InteractionClassifier, {"engine": "gibbs", "prior": "cauchy"}),
        (SequenceClassifier, {"engine": "ep", "prior": "gaussian"}),
        (InteractionClassifier, {"engine": "ep", "prior": "cauchy"}),
    ]:
        model = estimator(**options)
        first, later = in_fresh_process(_first_and_later, model)[0]
        rows.append((estimator.__name__, model.engine, model.prior, first, later))
    return Table(
        pd.DataFrame(rows, columns=["estimator", "engine", "prior", "first fit, s", "later, s"]),
        "CPU seconds for 100 cases of 5 symbols, in a new process with nothing cached.",
    )


def sequences(data: Path) -> Table:
    hmm, text = hmm_split(500, 5000, SEED), _alice(data, 1000, 2910)
    rows = [
        _row(name, SequenceClassifier(order, engine="gibbs"), split) | {"Markov": _markov(split)}
        for name, order, split in [("HMM", 5, hmm), ("HMM", 20, hmm), ("English", 20, text)]
    ]
    return Table(pd.DataFrame(rows), f"{GIBBS} {COLUMNS} {MARKOV}")


def tables(data: Path) -> Table:
    rows = []
    for name, file, order in [("tic-tac-toe", "tictactoe", 3), ("GAMETES", "gametes_2way", 2)]:
        split = table_split(data, file)
        row = _row(name, InteractionClassifier(order, engine="gibbs"), split)
        by_default = assess(InteractionClassifier(order), split)["seconds"]
        rows.append(row | {"time over the default's": row["seconds"] / by_default})
    return Table(pd.DataFrame(rows), f"{GIBBS} {COLUMNS}")


def engines() -> Table:
    split, rows = hmm_split(500, 5000, SEED), []
    for engine, draws in [("gibbs", 1000), ("nuts", 300), ("slice", 600)]:
        model = SequenceClassifier(engine=engine, num_warmup=draws // 2, num_samples=draws)
        with collect_warnings():
            timing = timed(partial(model.set_params(num_chains=1).fit, split.X, split.y), repeats=1)
        ess = model.sigma_by_order()["ess"].min()
        loss = log_loss(split.y_test, model.predict_proba(split.X_test))
        rows.append((engine, draws, loss, ess, timing.compile_seconds, ess / timing.seconds))
    names = ["engine", "draws", "log loss", "ESS", "compiling, s", "ESS a second"]
    table = pd.DataFrame(rows, columns=names)
    table["against NUTS"] = table["ESS a second"] / table["ESS a second"][1]
    return Table(
        table,
        "The HMM at order 20, with Cauchy priors. ESS is the smallest over the orders' log sigma, "
        "from one chain. Its CPU seconds include a warm-up of half as many steps.",
    )


@in_float64
def scaling() -> Table:
    rows = []
    for n_windows in (2_000, 6_000, 20_000):
        X, y, *_ = hmm_split(n_windows, 1, SEED)
        grouping = timed(partial(compress, X))
        priors = priors_of(grouping.result, "cauchy", "auto", continuous=False)
        problem = jax.device_put(PatternProblem.of(grouping.result, y - 1, 2, *priors))
        key, clock = jax.random.key(0), Clock(np.int32(0), np.int32(100))
        state = problem.start(key)
        step = jax.jit(gibbs_step).lower(key, state, problem, clock).compile()
        for count in range(20):
            state, _ = step(jax.random.fold_in(key, count), state, problem, clock)
        sweep = timed(partial(_finish, step, key, state, problem, clock), repeats=10)
        memory = step.memory_analysis()
        size = memory.argument_size_in_bytes + memory.temp_size_in_bytes
        seconds = (1e3 * grouping.seconds, 1e3 * sweep.seconds)
        rows.append((n_windows, grouping.result.n_groups, *seconds, size / 1e6))
    table = pd.DataFrame(rows, columns=["windows", "groups", "grouping, ms", "sweep, ms", "MB"])
    for name, column in [("time", "sweep, ms"), ("memory", "MB")]:
        each = table[column] / table["windows"]
        table[f"{name} a window"] = each / each[0]
    return Table(
        table,
        "The HMM at order 20, with Cauchy priors. MB counts the arrays that a sweep takes and "
        "makes. The last two columns are relative to the first row, so 1 is linear growth.",
    )


def simulated_table() -> Table:
    split = _simulated()
    models = [
        InteractionClassifier(7, engine="gibbs", num_samples=1000),
        InteractionClassifier(7, engine="gibbs", prior="gaussian", num_samples=1000),
    ]
    rows = [_row("simulated", model, split, schedule=True) for model in models]
    return Table(pd.DataFrame(rows), COLUMNS)


def long_sequences(data: Path) -> Table:
    rows = []
    for name, split, draws in [
        ("HMM", hmm_split(20_000, 5000, SEED), 700),
        ("English", _alice(data, 20_000, 10_000), 250),
    ]:
        model = SequenceClassifier(engine="gibbs", num_warmup=100, num_samples=draws, num_chains=2)
        rows.append(_row(name, model, split, schedule=True) | {"Markov": _markov(split)})
    return Table(pd.DataFrame(rows), f"20,000 training windows. {COLUMNS} {MARKOV}")


def splice(data: Path) -> Table:
    split = table_split(data, "splice")
    models = [
        InteractionClassifier(1, engine="gibbs", num_warmup=200, num_chains=2),
        InteractionClassifier(2, engine="gibbs", num_warmup=100, num_samples=100, num_chains=2),
    ]
    rows = [_row("splice", model, split, schedule=True) for model in models]
    return Table(pd.DataFrame(rows), COLUMNS)


def _ep_columns(model: Any, split: TrainAndTest) -> dict[str, Any]:
    with collect_warnings():
        found = assess(model, split)
    mark = "" if found["converged"] else " (not converged)"
    return {"seconds": round(found["seconds"]), "EP": f"{found['log_loss']:.4f}{mark}"}


def _fit_genome(n_bases: int) -> dict[str, Any]:
    generator, state, bases = np.random.default_rng(SEED), 0, []
    limits = generator.dirichlet([8] * 4, size=4**6).cumsum(axis=1)[:, :3].tolist()
    for uniform in generator.random(n_bases).tolist():
        state = (4 * state + bisect(limits[state], uniform)) % 4**6
        bases.append("ACGT"[state % 4])
    model = SequenceClassifier()
    seconds = timed(partial(model.fit, *windows("".join(bases), 12)), repeats=0).seconds
    converged = "yes" if model.converged_ else "no"
    return {"groups": model.n_groups_, "converged": converged, "seconds": round(seconds)}


def _first_and_later(model: Any) -> tuple[float, float]:
    with collect_warnings():
        timing = timed(partial(model.fit, *simulate_hmm(100, 6)[:2]), repeats=1)
    return timing.seconds + timing.compile_seconds, timing.seconds


def _finish(step: Any, *arguments: Any) -> Any:
    return jax.block_until_ready(step(*arguments))


def _simulated() -> TrainAndTest:
    return TrainAndTest.first(500, *simulate_table(random_state=SEED)[:2])


def _alice(data: Path, n_train: int, n_test: int) -> TrainAndTest:
    return english_split(data / "categorical" / "alice.txt", n_train, n_test)


def _row(name: str, model: Any, split: TrainAndTest, *, schedule: bool = False) -> dict[str, Any]:
    with collect_warnings():
        found = assess(model, split)
    draws = f"{model.num_chains} x {model.num_samples}"
    return {
        "data": name,
        **({"prior": model.prior_, "draws": draws} if schedule else {}),
        "order": found["order"],
        "groups": found["groups"],
        "R-hat": found["r_hat"],
        "ESS": found["ess"],
        "converged": "yes" if found["converged"] else "no",
        "seconds": round(found["seconds"]),
        "log loss": found["log_loss"],
    }


def _table_peers(split: TrainAndTest) -> dict[str, float]:
    penalties = {"C": [0.001, 0.01, 0.1, 0.3, 1, 10, 100]}
    search = GridSearchCV(
        LogisticRegression(max_iter=1000), penalties, cv=3, scoring="neg_log_loss"
    )
    boosting = HistGradientBoostingClassifier(
        max_iter=500,
        categorical_features=np.arange(split.X.shape[1]),
        early_stopping=True,
        random_state=0,
    )
    ordinal = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan)
    peers = {
        "logistic": make_pipeline(OneHotEncoder(handle_unknown="ignore"), search),
        "boosting": make_pipeline(ordinal, boosting),
    }
    shuffled = np.random.default_rng(0).permutation(len(split.y))  # Some files are sorted.
    X, y = pd.DataFrame(split.X).iloc[shuffled], split.y[shuffled]
    return {
        name: log_loss(split.y_test, peer.fit(X, y).predict_proba(pd.DataFrame(split.X_test)))
        for name, peer in peers.items()
    }


def _markov(split: TrainAndTest) -> float:
    inner = TrainAndTest.first(4 * len(split.y) // 5, split.X, split.y)
    settings = [(order, smoothing) for order in range(1, 11) for smoothing in (0.1, 0.5, 1.0)]
    return _markov_loss(split, *min(settings, key=lambda each: _markov_loss(inner, *each)))


def _markov_loss(split: TrainAndTest, order: int, smoothing: float) -> float:
    classes = np.unique(split.y).tolist()
    counts: dict[tuple[Any, ...], dict[Any, float]] = defaultdict(
        lambda: dict.fromkeys(classes, smoothing)
    )
    for history, symbol in zip(split.X[:, -order:].tolist(), split.y.tolist(), strict=True):
        counts[tuple(history)][symbol] += 1
    seen = (counts[tuple(history)] for history in split.X_test[:, -order:].tolist())
    shares = [each[y] / sum(each.values()) for each, y in zip(seen, split.y_test, strict=True)]
    return float(-np.log(shares).mean())


BENCHMARKS = [
    ep_sequences,
    ep_tables,
    ep_genome,
    first_fit,
    sequences,
    tables,
    engines,
    scaling,
    simulated_table,
    long_sequences,
    splice,
]
