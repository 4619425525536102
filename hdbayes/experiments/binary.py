"""The experiments of Li (2007), chapter 2."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hdbayes.core.errors import InputError
from hdbayes.core.options import check_choice, check_integer
from hdbayes.core.plotting import GREY, OURS, PEER, new_figure, prepare
from hdbayes.core.targets import encode_classes
from hdbayes.core.types import NDArray
from hdbayes.experiments.findings import Findings
from hdbayes.models.base import Simulation
from hdbayes.models.binary import (
    BernoulliClassifier,
    MixtureClassifier,
    simulate_bernoulli,
    simulate_mixture,
)
from hdbayes.outcomes.scores import calibration_table, classification_scores

_METHODS = {"corrected": True, "uncorrected": False}
_COLOURS = {"corrected": OURS, "uncorrected": PEER}
_SCORES = ["log_loss", "squared_error", "error", "expected_error"]


def simulation(
    *,
    k: tuple[int, ...] = (1, 10, 100, 1000, 10_000),
    n_train: int = 200,
    n_test: int = 2000,
    n_features: int = 10_000,
    alpha: float = 300.0,
    repeats: int = 4,
    seed: int = 0,
) -> Findings:
    """Naive Bayes on its own data, with and without the correction (section 2.3.5)."""
    simulate = partial(simulate_bernoulli, n_train + n_test, n_features, alpha=alpha)
    return _compare(
        _runs(partial(BernoulliClassifier, calibrate=False), simulate, k, n_train, repeats, seed),
        alpha,
    )


def mixture(
    *,
    k: tuple[int, ...] = (1, 10, 100, 1000, 10_000),
    n_train: int = 200,
    n_test: int = 2000,
    n_features: int = 10_000,
    alpha: float = 300.0,
    repeats: int = 3,
    method: str = "both",
    num_warmup: int = 100,
    num_samples: int = 500,
    seed: int = 0,
) -> Findings:
    """The mixture on its own data, with and without the correction (section 2.4.4)."""
    simulate = partial(simulate_mixture, n_train + n_test, n_features, alpha=alpha)
    build = partial(
        MixtureClassifier, calibrate=False, num_warmup=num_warmup, num_samples=num_samples
    )
    methods = (
        _METHODS if check_choice("method", method, [*_METHODS, "both"]) == "both" else [method]
    )
    return _compare(_runs(build, simulate, k, n_train, repeats, seed, methods), alpha)


def colon(*, data: Path, k: int = 5, n_sets: int = 10, seed: int = 0) -> Findings:
    """Leave-one-out naive Bayes on random sets of genes, each cut at its median (section 2.3.6)."""
    genes = pd.read_csv(data)
    if "label" not in genes:
        raise InputError(f"{data} needs a column named 'label', and then one for each gene.")
    _, y = encode_classes(genes.pop("label"), len(genes))
    X = (genes > genes.median()).to_numpy()
    order = np.random.default_rng(seed).permutation(X.shape[1])
    rows = [
        {"set": number, "method": method} | _scores(_leave_one_out(X[:, part], y, k, correct), y)
        for number, part in enumerate(np.array_split(order, check_integer("n_sets", n_sets)), 1)
        for method, correct in _METHODS.items()
    ]
    scores = pd.DataFrame(rows)
    return Findings({"scores": scores}, {"scores": _plot_sets(scores)})


def _runs(
    build: Callable[..., Any],
    simulate: Callable[..., Simulation],
    sizes: tuple[int, ...],
    n_train: int,
    repeats: int,
    seed: int,
    methods: Collection[str] = _METHODS,
) -> Iterator[tuple[dict[str, Any], NDArray, NDArray]]:
    """Yield each fit's scores, and its probabilities for the test samples with their classes."""
    for random_state in range(seed, seed + check_integer("repeats", repeats)):
        X, y, _ = simulate(random_state=random_state)
        for k in sizes:
            for method in methods if k < X.shape[1] else ["corrected"]:  # Both are the same there.
                model = build(k, correct=_METHODS[method], random_state=random_state)
                probabilities = model.fit(X[:n_train], y[:n_train]).predict_proba(X[n_train:])
                row = {"k": k, "method": method, "seed": random_state} | _posterior(model)
                yield row | _scores(probabilities, y[n_train:]), probabilities, y[n_train:]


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


def _compare(fits: Iterator[tuple[dict[str, Any], NDArray, NDArray]], alpha: float) -> Findings:
    rows, probabilities, classes = zip(*fits, strict=True)
    runs = pd.DataFrame(rows)
    groups = runs.groupby(["k", "method"])
    scores = groups[["log_alpha", *_SCORES]].mean().reset_index()
    pooled = {
        key: calibration_table(
            np.concatenate([probabilities[i] for i in chosen]),
            np.concatenate([classes[i] for i in chosen]),
            n_bins=10,
        )
        for key, chosen in groups.indices.items()
    }
    calibration = pd.concat(pooled, names=["k", "method"]).droplevel(2).reset_index()
    tables = {"scores": scores, "runs": runs, "calibration": calibration}
    return Findings(tables, {"scores": _plot_against_k(scores, alpha)})


def _leave_one_out(X: NDArray, y: NDArray, k: int, correct: bool) -> NDArray:
    model = BernoulliClassifier(k, correct=correct, calibrate=False)
    held_out = np.eye(len(y), dtype=bool)
    return np.vstack([model.fit(X[~out], y[~out]).predict_proba(X[out]) for out in held_out])


def _plot_against_k(scores: pd.DataFrame, alpha: float) -> Figure:
    """The thesis's figures 2.5 to 2.7, or 2.13 and 2.14."""
    figure, axes = new_figure(1, 3, size=(3.8, 3.4))
    titles = {"error": "Error (dashed: expected)", "log_loss": "Log loss", "log_alpha": "Log alpha"}
    for method, own in scores.groupby("method"):
        for ax, name in zip(axes, titles, strict=True):
            ax.plot(own["k"], own[name], "o-", color=_COLOURS[method], label=method)
        axes[0].plot(own["k"], own["expected_error"], "--", color=_COLOURS[method])
    axes[2].axhline(np.log(alpha), color=GREY, linestyle=":", label="truth")
    for ax, title in zip(axes, titles.values(), strict=True):
        prepare(ax).set(xscale="log", xlabel="Features kept", ylabel=title)
    axes[2].legend(frameon=False)
    return figure


def _plot_sets(scores: pd.DataFrame) -> Figure:
    """The thesis's figures 2.9 and 2.10."""
    figure, (errors, losses) = new_figure(1, 2, size=(4.0, 3.6))
    for method, own in scores.groupby("method"):
        errors.scatter(own["expected_error"], own["error"], color=_COLOURS[method], label=method)
    paired = scores.pivot(index="set", columns="method", values="log_loss")
    losses.scatter(paired["uncorrected"], paired["corrected"], color=OURS)
    prepare(errors).set(xlabel="Expected error", ylabel="Error")
    prepare(losses).set(xlabel="Log loss, uncorrected", ylabel="Log loss, corrected")
    for ax in (errors, losses):
        ax.axline((ax.get_xlim()[0],) * 2, slope=1, color=GREY, linestyle=":")
    errors.legend(loc="lower right")
    return figure


EXPERIMENTS = {"simulation": simulation, "colon": colon, "mixture": mixture}
