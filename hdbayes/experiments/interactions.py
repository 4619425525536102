"""The experiments of Li and Neal (2008), and of Li (2007, chapter 3)."""

import re
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpyro.diagnostics import autocorrelation

from hdbayes.compression import Compression, compress
from hdbayes.compression.context_tree import ContextTree
from hdbayes.compression.matching import Families, pair_key
from hdbayes.core.diagnostics import bulk_ess
from hdbayes.core.errors import InputError
from hdbayes.core.plotting import COLOURS, new_figure, prepare
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.data.studies.sequences import read_sequences, windows
from hdbayes.experiments import Findings, TrainAndTest
from hdbayes.kernels.chain import Schedule
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.interactions import (
    InteractionClassifier,
    SequenceClassifier,
    simulate_hmm,
    simulate_table,
)
from hdbayes.models.interactions.base import PatternClassifier
from hdbayes.models.interactions.predict import class_probabilities
from hdbayes.models.interactions.program import priors_of
from hdbayes.models.interactions.sampling import sample_posterior
from hdbayes.outcomes.scores import classification_scores

_ORDERS = (1, 2, 3, 4, 5, 7, 12, 15, 17, 20)
_PRIORS = {"cauchy": ("cauchy",), "gaussian": ("gaussian",), "both": ("cauchy", "gaussian")}


def hmm_split(n_train: int, n_test: int, seed: int) -> TrainAndTest:
    """Sequences from the papers' hidden Markov model."""
    return TrainAndTest.first(n_train, *simulate_hmm(n_train + n_test, random_state=seed)[:2])


def english_split(path: Path, n_train: int, n_test: int, order: int = 20) -> TrainAndTest:
    """Windows of a text, coded as vowel (V), consonant (C) or a run of anything else (_)."""
    text = re.sub("[^a-z]+", "_", read_sequences(path)[0].symbols.lower())
    coded = re.sub("[a-z]", "C", re.sub("[aeiou]", "V", text))
    return TrainAndTest.first(n_train, *windows(coded[: n_train + n_test + order], order))


def assess(model: PatternClassifier, split: TrainAndTest) -> dict[str, Any]:
    """Fit a model, and give its size, its test scores and the state of its chains."""
    began = time.process_time()
    model.fit(split.X, split.y)
    seconds, sigma = time.process_time() - began, model.sigma_by_order()
    truth = np.searchsorted(model.classes_, split.y_test)
    scores = classification_scores(model.predict_proba(split.X_test), truth)
    return {
        "prior": model.prior_,
        "order": model.order_,
        "patterns": model.n_patterns_,
        "groups": model.n_groups_,
        "log_loss": scores["log_loss"],
        "error": scores["error"],
        "r_hat": sigma["r_hat"].max() if "r_hat" in sigma else np.nan,
        "ess": sigma["ess"].min() if "ess" in sigma else np.nan,
        "converged": model.converged_,
        "seconds": seconds,
    }


def hmm(
    *,
    orders: tuple[int, ...] = _ORDERS,
    priors: str = "both",
    engine: str = "gibbs",
    n_train: int = 500,
    n_test: int = 5000,
    num_samples: int = 500,
    seed: int = 0,
) -> Findings:
    """Compression and prediction by order, on a hidden Markov model (Li and Neal, section 4.2)."""
    split = hmm_split(n_train, n_test, seed)
    return _by_order(SequenceClassifier, split, orders, priors, engine, num_samples, seed)


def english(
    *,
    data: Path,
    orders: tuple[int, ...] = _ORDERS,
    priors: str = "both",
    engine: str = "gibbs",
    n_train: int = 1000,
    n_test: int = 2910,
    num_samples: int = 500,
    seed: int = 0,
) -> Findings:
    """Compression and prediction by order, on English text (Li and Neal, section 4.3)."""
    split = english_split(data, n_train, n_test, max(orders))
    return _by_order(SequenceClassifier, split, orders, priors, engine, num_samples, seed)


def cauchy_table(
    *,
    orders: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 7),
    priors: str = "both",
    engine: str = "gibbs",
    n_train: int = 500,
    n_test: int = 5000,
    num_samples: int = 500,
    seed: int = 0,
) -> Findings:
    """Prediction by order, on a table drawn from the Cauchy model (Li, section 3.5.3)."""
    split = TrainAndTest.first(n_train, *simulate_table(n_train + n_test, random_state=seed)[:2])
    return _by_order(InteractionClassifier, split, orders, priors, engine, num_samples, seed)


def reduction(
    *,
    n_symbols: tuple[int, ...] = (2, 3, 5, 10),
    n_features: tuple[int, ...] = (4, 7, 10),
    orders: tuple[int, ...] = (1, 2, 3, 4),
    n_samples: int = 200,
    seed: int = 0,
) -> Findings:
    """How far the patterns of random tables are compressed (Li, section 3.5.2)."""
    generator, rows = np.random.default_rng(seed), []
    for symbols, features in product(n_symbols, n_features):
        X = generator.integers(symbols, size=(n_samples, features))
        for order in orders:
            found = compress(X, order, "table")
            rows.append((symbols, features, order, found.n_patterns, found.n_groups))
    table = pd.DataFrame(rows, columns=["symbols", "features", "order", "patterns", "groups"])
    table["ratio"] = table["groups"] / table["patterns"]
    widest = table[table["features"] == max(n_features)]
    figure = _curves(widest, "order", "symbols", ["groups", "ratio"])
    return Findings({"reduction": table}, {"reduction": figure})


@in_float64
def mixing(
    *,
    order: int = 20,
    prior: str = "cauchy",
    n_train: int = 500,
    n_test: int = 5000,
    num_samples: int = 2500,
    seed: int = 0,
) -> Findings:
    """The slice sampler with and without compression, on the HMM (Li and Neal, figures 6, 7)."""
    split = hmm_split(n_train, n_test, seed)
    groups, rows, lags = compress(split.X, order), [], []
    sampling = Sampling("slice", Schedule(num_samples // 2, num_samples), 1, seed)
    priors = priors_of(groups, prior, "paper", continuous=False)
    for name, training in (("compressed", groups), ("original", _uncompressed(groups))):
        found = sample_posterior(training, split.y - 1, 2, *priors, sampling)
        predicted = class_probabilities(training, found, groups.alphabet.encode(split.X_test))
        log_loss = classification_scores(predicted, split.y_test - 1)["log_loss"]
        rows.append((name, training.n_groups, log_loss, bulk_ess(found.log_sigma)[-1]))
        values = autocorrelation(found.log_sigma[0, :, -1])[: min(100, num_samples // 4)]
        lags += [(name, lag, value) for lag, value in enumerate(values)]
    table = pd.DataFrame(rows, columns=["parameters", "number", "log_loss", "ess_of_last_sigma"])
    curves = pd.DataFrame(lags, columns=["parameters", "lag", "autocorrelation"])
    figure = _curves(curves, "lag", "parameters", ["autocorrelation"])
    return Findings({"mixing": table}, {"autocorrelation": figure})


class _FullTree(ContextTree):
    """A node for every pattern. The slice sampler needs no families."""

    def families(self, training: NDArray, order: int) -> list[Families]:
        return [Families(np.zeros(0, int), np.zeros(0, int))]


def _uncompressed(groups: Compression) -> Compression:
    node = np.zeros(len(groups.codes), int)
    parents, examples = [np.array([-1])], [np.array([0])]
    for order in range(1, groups.order + 1):
        keys = pair_key(node, groups.codes[:, -order])
        _, first, child = np.unique(keys, return_index=True, return_inverse=True)
        parents, node = [*parents, node[first]], child + sum(map(len, parents))
        examples.append(first)
    depth = np.repeat(np.arange(len(parents)), [len(each) for each in parents])
    tree = _FullTree(np.concatenate(parents), depth, depth, depth, np.concatenate(examples))
    return Compression(groups.alphabet, groups.codes, groups.order, groups.n_patterns, tree)


def _by_order(
    estimator: type[SequenceClassifier | InteractionClassifier],
    split: TrainAndTest,
    orders: tuple[int, ...],
    priors: str,
    engine: str,
    num_samples: int,
    seed: int,
) -> Findings:
    if priors not in _PRIORS:
        raise InputError(f"priors must be 'cauchy', 'gaussian' or 'both', not {priors!r}.")
    options: dict[str, Any] = {"num_warmup": 3 * num_samples // 5, "num_samples": num_samples}
    table = pd.DataFrame(
        assess(estimator(order, prior=prior, engine=engine, random_state=seed, **options), split)
        for prior, order in product(_PRIORS[priors], orders)
    )
    table.insert(4, "ratio", table["groups"] / table["patterns"])
    figure = _curves(table, "order", "prior", ["ratio", "log_loss", "error"])
    return Findings({"scores": table}, {"scores": figure})


def _curves(table: pd.DataFrame, x: str, by: str, columns: list[str]) -> Figure:
    figure, axes = new_figure(1, len(columns), size=(3.8, 3.2))
    for ax, column in zip(np.ravel(axes), columns, strict=True):
        prepare(ax).set_prop_cycle(color=COLOURS)
        for name, rows in table.groupby(by):
            ax.plot(rows[x], rows[column], marker="o" if len(rows) < 30 else "", label=str(name))
        label = "groups / patterns" if column == "ratio" else column.replace("_", " ")
        ax.set(xlabel=x.capitalize(), ylabel=label.capitalize())
        ax.locator_params(axis="x", integer=True)
    ax.legend(title=by.capitalize(), frameon=False)
    return figure


EXPERIMENTS = {
    "hmm": hmm,
    "english": english,
    "mixing": mixing,
    "reduction": reduction,
    "cauchy_table": cauchy_table,
}
