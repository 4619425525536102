"""The experiments of Li (2007), chapter 2."""

from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice, check_integer
from hdbayes.core.plotting import GREY, OURS, new_figure, prepare
from hdbayes.core.targets import encode_classes
from hdbayes.core.types import NDArray
from hdbayes.experiments import CORRECTIONS, Findings, plot_against_k, plot_errors
from hdbayes.models.base import Simulation
from hdbayes.models.binary import (
    BernoulliClassifier,
    MixtureClassifier,
    simulate_bernoulli,
    simulate_mixture,
)
from hdbayes.outcomes.scores import calibration_table, classification_scores

_SCORES = ["log_loss", "squared_error", "error", "expected_error"]


def simulation(
    *,
    k: tuple[int, ...] = (1, 10, 100, 1000, 10_000),
    n_train: int = 200,
    n_test: int = 2000,
    n_features: int = 10_000,
    alpha: float = 300.0,
    repeats: int = 4,
    calibrate: bool = False,
    seed: int = 0,
) -> Findings:
    """Naive Bayes on its own data, with and without the correction (section 2.3.5)."""
    simulate = partial(simulate_bernoulli, n_train + n_test, n_features)
    build = partial(BernoulliClassifier, calibrate=calibrate)
    return _compare(build, simulate, alpha, k, n_train, repeats, seed)


def mixture(
    *,
    k: tuple[int, ...] = (1, 10, 100, 1000, 10_000),
    n_train: int = 200,
    n_test: int = 2000,
    n_features: int = 10_000,
    alpha: float = 300.0,
    repeats: int = 3,
    method: str = "both",
    calibrate: bool = False,
    num_warmup: int = 100,
    num_samples: int = 500,
    seed: int = 0,
) -> Findings:
    """The mixture on its own data, with and without the correction (section 2.4.4)."""
    simulate = partial(simulate_mixture, n_train + n_test, n_features)
    lengths: dict[str, Any] = {"num_warmup": num_warmup, "num_samples": num_samples}
    build = partial(MixtureClassifier, calibrate=calibrate, **lengths)
    check_choice("method", method, [*CORRECTIONS, "both"])
    methods = CORRECTIONS if method == "both" else [method]
    return _compare(build, simulate, alpha, k, n_train, repeats, seed, methods)


def colon(
    *, data: Path, k: int = 5, n_sets: int = 10, calibrate: bool = False, seed: int = 0
) -> Findings:
    """Leave-one-out naive Bayes on random sets of genes, each cut at its median (section 2.3.6)."""
    genes = pd.read_csv(data)
    if "label" not in genes:
        raise InputError(f"{data} needs a column named 'label', and then one for each gene.")
    _, y = encode_classes(genes.pop("label"), len(genes))
    X, held_out, rows = (genes > genes.median()).to_numpy(), np.eye(len(y), dtype=bool), []
    order = np.random.default_rng(seed).permutation(X.shape[1])
    for number, part in enumerate(np.array_split(order, check_integer("n_sets", n_sets)), 1):
        for method, correct in CORRECTIONS.items():
            model, x = (
                BernoulliClassifier(k, correct=correct, calibrate=calibrate, as_is=True),
                X[:, part],
            )
            found = [model.fit(x[~out], y[~out]).predict_proba(x[out]) for out in held_out]
            rows.append({"set": number, "method": method} | _scores(np.vstack(found), y))
    scores = pd.DataFrame(rows)
    return Findings({"scores": scores}, {"scores": _plot_sets(scores)})


def _compare(
    build: Callable[..., Any],
    simulate: Callable[..., Simulation],
    alpha: float,
    sizes: tuple[int, ...],
    n_train: int,
    repeats: int,
    seed: int,
    methods: Collection[str] = CORRECTIONS,
) -> Findings:
    """The thesis's figures 2.5 to 2.7, or 2.13 and 2.14."""
    rows, predictions = [], defaultdict(list)
    for random_state in range(seed, seed + check_integer("repeats", repeats)):
        X, y, _ = simulate(alpha=alpha, random_state=random_state)
        for k in sizes:
            for method in methods if k < X.shape[1] else ["corrected"]:  # Both are the same there.
                model = build(k, correct=CORRECTIONS[method], random_state=random_state)
                probabilities = model.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])
                row = {"k": k, "method": method, "seed": random_state} | _posterior(model)
                rows.append(row | _scores(probabilities, y[n_train:]))
                predictions[k, method].append((probabilities, y[n_train:]))
    runs, pooled = pd.DataFrame(rows), {}
    scores = runs.groupby(["k", "method"], as_index=False)[["log_alpha", *_SCORES]].mean()
    for key, pairs in sorted(predictions.items()):
        probabilities, classes = map(np.concatenate, zip(*pairs, strict=True))
        pooled[key] = calibration_table(probabilities, classes, n_bins=10)
    calibration = pd.concat(pooled, names=["k", "method"]).droplevel(2).reset_index()
    tables = {"scores": scores, "runs": runs, "calibration": calibration}
    labels = {"error": "Error (dashed: expected)", "log_loss": "Log loss", "log_alpha": "Log alpha"}
    return Findings(tables, {"scores": plot_against_k(scores, "method", labels, np.log(alpha))})


def _posterior(model: Any) -> dict[str, float]:
    """The mean of log alpha, and the worst diagnostics of a model that has chains."""
    found = {"log_alpha": float(model.to_arviz()["posterior"]["log_alpha"].mean())}
    if (chains := model.summary().tables.get("Posterior")) is not None:
        found |= {"r_hat": chains["R-hat"].max(), "ess": chains["effective draws"].min()}
    return found


def _scores(probabilities: NDArray, y: NDArray) -> dict[str, float]:
    scores = classification_scores(probabilities, y)
    scores["squared_error"] = scores["brier"] / 2
    return {name: scores[name] for name in _SCORES}


def _plot_sets(scores: pd.DataFrame) -> Figure:
    """The thesis's figures 2.9 and 2.10."""
    figure, (errors, losses) = new_figure(1, 2, size=(4.0, 3.6))
    plot_errors(scores, "method", errors)
    paired = scores.pivot(index="set", columns="method", values="log_loss")
    losses.scatter(paired["uncorrected"], paired["corrected"], color=OURS)
    losses.axline((losses.get_xlim()[0],) * 2, slope=1, color=GREY, linestyle=":")
    prepare(losses).set(xlabel="Log loss, uncorrected", ylabel="Log loss, corrected")
    return figure


EXPERIMENTS = {"simulation": simulation, "colon": colon, "mixture": mixture}
