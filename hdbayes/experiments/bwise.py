"""The examples of Johnson (2000), chapter 3, and tests of how well B-WISE finds and predicts."""

import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError
from hdbayes.core.plotting import new_figure, prepare
from hdbayes.core.types import NDArray
from hdbayes.experiments import Findings, TrainAndTest
from hdbayes.models.bwise import BWiseRegressor, simulate_friedman
from hdbayes.models.bwise.plots import report_figures
from hdbayes.outcomes.scores import regression_scores

_FIGURE_STEMS = {
    "Probability": "terms",
    "Effects": "effects",
    "Interactions": "interactions",
    "Residuals": "residuals",
}


def read_table(path: Path) -> tuple[pd.DataFrame, NDArray]:
    """The predictors and the response of a CSV file whose response is called ``target``."""
    table = pd.read_csv(path)
    if "target" not in table:
        raise InputError(f"{path} has no column 'target'. Give the response that name.")
    return table.drop(columns="target"), table["target"].to_numpy()


def table_splits(X: pd.DataFrame, y: NDArray, folds: int = 5) -> Iterator[TrainAndTest]:
    """Cross-validation in which a row's fold is its number modulo `folds`."""
    for fold in range(folds):
        test = np.arange(len(y)) % folds == fold
        yield TrainAndTest(X[~test], y[~test], X[test], y[test])


def friedman_splits(
    n_samples: int, repeats: int = 5, seed: int = 0, *, binary: bool = False
) -> Iterator[TrainAndTest]:
    """Training sets with ten features, each with 2,000 fresh noisy test rows."""

    def draw(size: int, state: int) -> tuple[pd.DataFrame, NDArray]:
        X, y, _ = simulate_friedman(size, 10, binary=binary, random_state=state)
        return pd.DataFrame(X).add_prefix("x"), y

    for repeat in range(seed, seed + repeats):
        yield TrainAndTest(*draw(n_samples, repeat), *draw(2000, 1000 + repeat))


def score_splits(splits: Iterable[TrainAndTest], **options: Any) -> pd.DataFrame:
    """The test scores of `BWiseRegressor`, a row a split."""
    rows = []
    for fold, (X, y, X_test, y_test) in enumerate(splits):
        began = time.process_time()
        model = BWiseRegressor(**options).fit(X, y)
        seconds = time.process_time() - began
        mean, interval = np.asarray(model.predict(X_test)), model.predict_interval(X_test)
        density = model.log_predictive_density(X_test, y_test)
        scores = regression_scores(y_test, mean, interval, density)
        rows.append({"fold": fold, **scores, "seconds": seconds, "formula": model.formula_})
    return pd.DataFrame(rows)


def friedman(
    *, n_samples: int = 200, n_features: int = 6, preset: str = "thesis", seed: int = 0
) -> Findings:
    """The best models of Friedman's function and their effects (tables 3.1 and 3.2)."""
    X, y, _ = simulate_friedman(n_samples, n_features, random_state=seed)
    model = BWiseRegressor(preset=preset, random_state=seed).fit(X, y)
    tables = {"models": model.models_.head(5), "terms": model.term_probabilities_.reset_index()}
    figures = {}
    for caption, figure in report_figures(model, X, y).items():
        first, *_, last = caption.split()
        figures[_FIGURE_STEMS[first] + f"-{last}" * last.isdigit()] = figure
    return Findings(tables, figures)


def recovery(
    *,
    n_samples: tuple[int, ...] = (200, 100, 200, 1000),
    n_features: tuple[int, ...] = (6, 10, 10, 10),
    repeats: int = 30,
    noise_repeats: int = 20,
    seed: int = 0,
) -> Findings:
    """How often the best model is the true one, for Friedman's function and for pure noise."""
    if len(n_samples) != len(n_features):
        raise InputError("n_samples and n_features pair up, so give them the same length.")

    def count(cases: list[tuple[NDArray, NDArray, set[str]]]) -> dict[str, int]:
        found = {"data sets": len(cases)}
        for preset in ("recommended", "thesis"):
            model = BWiseRegressor(preset=preset, random_state=seed)
            found[preset] = sum(model.fit(X, y).terms_ == terms for X, y, terms in cases)
        return found

    rows = []
    for n, p in zip(n_samples, n_features, strict=True):
        draws = (simulate_friedman(n, p, random_state=seed + repeat) for repeat in range(repeats))
        found = count([(X, y, truth["terms"]) for X, y, truth in draws])
        rows.append({"data": "Friedman", "samples": n, "features": p, **found})
    streams = (np.random.default_rng(seed + repeat) for repeat in range(noise_repeats))
    found = count([(rng.random((200, 10)), rng.standard_normal(200), set()) for rng in streams])
    rows.append({"data": "pure noise", "samples": 200, "features": 10, **found})
    return Findings({"recovery": pd.DataFrame(rows)})


def abalone(*, data: Path, folds: int = 5, seed: int = 0) -> Findings:
    """What overlapping pairs, a factor and averaging do for abalone's log rings (figure 3.6)."""
    X, rings = read_table(data)
    if "sex" not in X or rings.min() <= 0:
        raise InputError(f"{data} needs a column 'sex', and the count of rings as its 'target'.")
    sizes, thesis = X.drop(columns="sex"), {"preset": "thesis", "average": False}
    variants: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        "no overlap": (sizes, thesis | {"overlap": False}),
        "overlap": (sizes, thesis),
        "overlap, sex": (X, thesis),
        "overlap, sex, averaged": (X, {"preset": "thesis"}),
        "recommended, sex": (X, {}),
    }
    errors = pd.DataFrame(
        {
            name: score_splits(
                table_splits(columns, np.log(rings), folds), random_state=seed, **options
            )["rmse"]
            for name, (columns, options) in variants.items()
        }
    )
    figure, ax = new_figure(size=(7.0, 3.6))
    prepare(ax).plot([name.replace(", ", ",\n") for name in errors], errors.T.to_numpy(), "o-")
    ax.set_ylabel("test RMSE of log rings, a line a fold")
    return Findings({"errors": errors.rename_axis("fold").reset_index()}, {"errors": figure})


def prediction(
    *, data: Path, preset: str = "recommended", folds: int = 5, seed: int = 0
) -> Findings:
    """The cross-validated error and interval coverage on a table, averaged and not."""
    splits = list(table_splits(*read_table(data), folds))
    return Findings(
        {
            name: score_splits(splits, preset=preset, average=average, random_state=seed)
            for name, average in (("averaged", True), ("best-model", False))
        }
    )


EXPERIMENTS = {
    "friedman": friedman,
    "recovery": recovery,
    "abalone": abalone,
    "prediction": prediction,
}
