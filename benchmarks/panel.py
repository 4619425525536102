"""Accuracy, honesty, speed and memory of the panels for a number and for survival."""

import subprocess
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes import GaussianClassifier, PanelClassifier, cross_validate
from hdbayes.core.columns import as_columns
from hdbayes.core.folds import assign_folds
from hdbayes.models.panel import (
    PanelRegressor,
    PanelSurvival,
    simulate_panel,
    simulate_panel_survival,
)
from hdbayes.outcomes import Ordered
from hdbayes.outcomes.survival import survival_array
from hdbayes.outcomes.survival_scores import partial_gain

SIZES = {"k=10": 10, "k=50": 50, "all": None}
SEEDS, N_TEST = range(20), 1000
PEER_SECONDS = 150  # Cox's lasso needs over half an hour for 5,000 samples.
MODELS = {
    "number": (PanelRegressor, simulate_panel),
    "survival": (PanelSurvival, simulate_panel_survival),
}
FOLDS = (
    "Five folds, by a row's rank. The peers are glmnet 4.1-6 on the same folds, at the best "
    "penalty that keeps at most that many features, as recorded in the data's `peer_scores.csv`. "
    "Our constants were chosen with these studies in view."
)


def continuous(data: Path) -> Table:
    rows = {}
    for path in sorted((data / "continuous").glob("*.csv.gz")):
        X, y = _read(path)
        predictions, folds = _held_out(PanelRegressor(), X, y)
        guesses = np.array([y[folds != fold].mean() for fold in folds])
        row = {
            name: np.linalg.norm(y - p[:, 0]) / np.linalg.norm(y - guesses)
            for name, p in predictions.items()
        }
        _, low, high, _ = predictions["k=10"].T
        rows[path.name.split(".")[0]] = row | {"coverage at 10": np.mean((low < y) & (y < high))}
    peers = {"relaxed_10": "relaxed lasso, 10", "lasso_10": "lasso, 10", "lasso_50": "lasso, 50"}
    table = _beside_peers(
        rows, data / "continuous", "relative_rmse", peers | {"ridge_all": "ridge"}
    )
    coverage = table["coverage at 10"].mean()
    table.loc["mean"] = np.exp(np.log(table).mean())
    table.loc["mean", "coverage at 10"] = coverage
    return Table(
        table.reset_index(names="study"),
        "The held-out RMSE over that of the training mean, with its geometric mean, and the "
        f"coverage of 95% intervals. {FOLDS}",
    )


def survival(data: Path) -> Table:
    rows = {}
    for path in sorted((data / "survival").glob("*.csv.gz")):
        X, y = _read(path)
        predictions, folds = _held_out(PanelSurvival(), X, y)
        parts = [folds == fold for fold in np.unique(folds)]
        rows[path.name.split(".")[0]] = {
            name: sum(partial_gain(y["time"][t], y["event"][t], p[t, 0]) for t in parts)
            / y["event"].sum()
            for name, p in predictions.items()
        }
    peers = {"lasso_10": "Cox lasso, 10", "lasso_50": "Cox lasso, 50", "ridge_all": "Cox ridge"}
    table = _beside_peers(rows, data / "survival", "gain", peers)
    table.loc["mean"] = table.mean()
    return Table(
        table.reset_index(names="study"),
        "The held-out partial log likelihood within folds, less that of no model, for each event. "
        f"More is better. {FOLDS}",
    )


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = pd.read_csv(path, low_memory=False)
    if "event" in table:
        y = survival_array(table.pop("time").to_numpy(), table.pop("event").to_numpy() == 1)
    else:
        y = table.pop("y").to_numpy()
    return table.to_numpy(float), y


def _held_out(model, X: np.ndarray, y: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each size's predictions, and the folds. `cross_validate` would also nest a choice of size."""
    outcome = model.kind.of(y, len(y))
    folds = assign_folds(outcome.strata)
    tests = [folds == fold for fold in np.unique(folds)]
    data = model.prepare(X, outcome.y, None, "auto", None)
    refitter = model.refitter(data, [~test for test in tests], list(SIZES.values()), False)
    predictions = {}
    for name, size in SIZES.items():
        fits = [refitter.fit(~test, size) for test in tests]
        parts = [
            outcome.take(t).predicted_by(fit, X[t]) for t, fit in zip(tests, fits, strict=True)
        ]
        predictions[name] = np.vstack(parts)[np.argsort(np.argsort(folds, kind="stable"))]
    return predictions, folds


def _beside_peers(rows: dict, folder: Path, score: str, peers: dict[str, str]) -> pd.DataFrame:
    recorded = pd.read_csv(folder / "peer_scores.csv")
    recorded = recorded.pivot(index="dataset", columns="method", values=score)[list(peers)]
    return pd.DataFrame.from_dict(rows, orient="index").join(recorded.rename(columns=peers))


def simulation() -> Table:
    warnings.simplefilter("ignore")  # The lasso's paths do not all converge.
    rows = []
    for name, n, p, effect in [("noise", 60, 5000, 0.0), ("sparse", 150, 2000, 0.2**0.5)]:
        runs = pd.DataFrame([_simulated_number(n, p, effect, seed) for seed in SEEDS])
        rows.append({"signal": name, "data": f"{n} x {p:,}", **runs.mean()})
    return Table(
        pd.DataFrame(rows),
        f"`PanelRegressor()` on `simulate_panel`, beside `LassoCV` with no limit on its size: "
        f"means of {len(SEEDS)} seeds, on {N_TEST:,} new samples. The noise has sd 1, so an RMSE "
        "of 1 is perfect. The sparse signal is five features that explain half the variance. The "
        "last column is how often a coefficient's 95% interval held the true value.",
    )


def _simulated_number(n: int, p: int, effect: float, seed: int) -> dict[str, float]:
    X, y, truth = simulate_panel(n + N_TEST, p, effect=effect, random_state=seed)
    model = PanelRegressor().fit(X[:n], y[:n])
    lasso = LassoCV(alphas=20, eps=0.05, tol=1e-3).fit(X[:n], y[:n])

    def rmse(fitted) -> float:
        return np.sqrt(1 + np.mean((fitted.predict(X[n:]) - truth["score"][n:]) ** 2))

    low, high = model.predict_interval(X[n:]).T
    table = model.summary().tables["Panel"]
    true = effect * np.isin(model.selected_, truth["active"]) * X[:n, model.selected_].std(axis=0)
    return {
        "RMSE": rmse(model),
        "lasso's RMSE": rmse(lasso),
        "coverage": np.mean((low < y[n:]) & (y[n:] < high)),
        "coefficients covered": np.mean((table["2.5%"] < true) & (true < table["97.5%"])),
    }


def curves() -> Table:
    rows = []
    for effect, n_confounded in [(0.2**0.5, 0), (0.7, 0), (0.0, 200), (0.7, 200)]:
        runs = pd.DataFrame([_simulated_survival(effect, n_confounded, seed) for seed in SEEDS])
        rows.append({"effect": effect, "with age": "yes" if n_confounded else "no", **runs.mean()})
    return Table(
        pd.DataFrame(rows),
        "`PanelSurvival()` on `simulate_panel_survival`: 150 x 2,000, five features with that "
        f"effect, and 40% censoring; means of {len(SEEDS)} seeds, on {N_TEST:,} new samples. The "
        "gain is in partial log likelihood for each event. The last three columns are predicted "
        "less true survival at the median time, in each third of predicted risk.",
    )


def _simulated_survival(effect: float, n_confounded: int, seed: int) -> dict[str, float]:
    X, y, truth = simulate_panel_survival(
        150 + N_TEST, effect=effect, n_confounded=n_confounded, random_state=seed
    )
    model = PanelSurvival(covariates=["age"] if n_confounded else None).fit(X[:150], y[:150])
    X, y, true, median = X[150:], y[150:], truth["score"][150:], np.median(y["time"])
    errors = model.predict_survival(X, [median])[:, 0] - np.exp(-median * np.exp(true))
    thirds = np.array_split(np.argsort(risk := model.predict(X)), 3)
    return {
        "gain": partial_gain(y["time"], y["event"], risk) / y["event"].sum(),
        "truth's gain": partial_gain(y["time"], y["event"], true) / y["event"].sum(),
        **{n: errors[t].mean() for n, t in zip(["low", "middle", "high"], thirds, strict=True)},
    }


def verdicts() -> Table:
    rows = [{"outcome": outcome, **count_verdicts(outcome)} for outcome in MODELS]
    return Table(
        pd.DataFrame(rows),
        f"How many of {len(SEEDS)} seeds `cross_validate` gave each verdict. Noise is 60 x 5,000. "
        "The others are 150 x 2,000, with a covariate, age, that affects the outcome and enters "
        "200 features; five other features each have that effect.",
    )


def count_verdicts(outcome: str) -> dict[str, int]:
    estimator, simulate = MODELS[outcome]

    def validations(model, *shape: int, **options):
        for seed in SEEDS:
            X, y, _ = simulate(*shape, **options, random_state=seed)
            yield cross_validate(model, X, y, compare=bool(model.covariates), refit=False)

    noise = validations(estimator(), 60, 5000, effect=0)
    counts = {'"signal" in noise': sum(result.has_signal for result in noise)}
    for effect in (0, 0.7):
        results = validations(estimator(covariates=["age"]), effect=effect, n_confounded=200)
        counts[f'"adds value" at {effect}'] = sum(result.adds_value for result in results)
    return counts


def speed() -> Table:
    rows = []
    for n in (100, 500, 2000, 5000):
        X, y, _ = simulate_panel(n, 3000)
        X_times, times, _ = simulate_panel_survival(n, 3000)
        studies = {
            "number": (PanelRegressor(), X, y, {"y": y}),
            "classes": (GaussianClassifier(10), X, y > 0, {"label": 1 * (y > 0)}),
            "survival": (
                PanelSurvival(),
                X_times,
                times,
                {"time": times["time"], "event": 1 * times["event"]},
            ),
        }
        for name, (model, X, y, columns) in studies.items():
            repeats = 3 if n <= 500 and name != "survival" else 0
            ours = timed(partial(model.fit, X, y), repeats).seconds
            peer = _glmnet(pd.DataFrame(X).assign(**columns), max(repeats, 1))
            rows.append([name, n, ours, peer, ours / peer])
    return Table(
        pd.DataFrame(rows, columns=["outcome", "samples", "fit (s)", "cv.glmnet (s)", "ratio"]),
        "CPU seconds of a default fit at k = 10, with its design and inner folds, on the sparse "
        "simulation with 3,000 features; beside the lasso of `cv.glmnet` with five folds. That "
        f"is left blank where it had not finished after {PEER_SECONDS} seconds by the clock.",
    )


def _glmnet(study: pd.DataFrame, repeats: int) -> float:
    script = Path(__file__).with_name("panel_peers.R")
    with tempfile.TemporaryDirectory() as folder:
        study.round(5).to_csv(path := Path(folder) / "study.csv", index=False)
        command = ["Rscript", script, path, str(repeats)]
        try:
            return float(subprocess.check_output(command, text=True, timeout=PEER_SECONDS))
        except subprocess.TimeoutExpired:
            return np.nan


def classes(data: Path) -> Table:
    rows = []
    for folder in ("expression", "classes", "counts", "ordered"):
        ordered, scores = folder == "ordered", []
        name = "ranked_probability_score" if ordered else "log_loss"
        for path in sorted((data / folder).glob("*.csv.gz")):
            table = pd.read_csv(path)
            X, y = table.drop(columns="label").filter(regex="^(?!clin_)"), table["label"]
            outcome, folds = Ordered.of(y, len(y)), y.groupby(y).cumcount().to_numpy() % 5
            scores.append([])
            for model in (PanelClassifier(ordered=ordered), GaussianClassifier(10)):
                held_out = cross_val_predict(
                    model, X, y, cv=PredefinedSplit(folds), method="predict_proba"
                )
                scores[-1].append(outcome.scores(held_out)[name])
        rows.append([folder, len(scores), name.replace("_", " "), *np.mean(scores, axis=0)])
    return Table(
        pd.DataFrame(
            rows, columns=["folder", "studies", "score", "PanelClassifier", "GaussianClassifier"]
        ),
        "Means over the studies at k = 10, in five folds by a row's rank within its class. Lower "
        "is better. On the ordered studies `PanelClassifier` has `ordered=True`.",
    )


def scale() -> Table:
    rows = []
    for n, p in [(200, 10**6), (5000, 20_000)]:
        with tempfile.TemporaryDirectory() as folder:
            active = _write_study(Path(folder), n, p)
            (seconds, products, allocated, panel), peak = in_fresh_process(_fit_file, Path(folder))
        found = int(np.isin(active, panel).sum())
        rows.append([f"{n:,} x {p:,}", seconds, seconds / products, allocated, peak, found])
    columns = ["data", "fit (s)", "fit / XX'", "allocated (GB)", "peak (GB)", "found, of 5"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "`PanelRegressor()` on a memory-mapped float32 file in which five features matter, in CPU "
        "seconds, beside the one product XX' that any ridge regression needs. The peak is the "
        "whole process's resident memory, libraries included.",
    )


def _write_study(folder: Path, n: int, p: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    X = np.lib.format.open_memmap(folder / "x.npy", "w+", np.float32, (n, p))
    rng.standard_normal(dtype=np.float32, out=X)
    X.flush()
    active = rng.choice(p, 5, replace=False)
    np.save(folder / "y.npy", X[:, active].sum(axis=1) + rng.standard_normal(n))
    return active


def _fit_file(folder: Path) -> tuple[float, float, float, np.ndarray]:
    X, y = np.load(folder / "x.npy", mmap_mode="r"), np.load(folder / "y.npy")
    tracemalloc.start()
    fit = timed(lambda: PanelRegressor().fit(X, y), repeats=0)
    allocated = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()

    def product(block, start: int) -> None:
        values = block.astype(float)
        values @ values.T

    columns = as_columns(X)
    products = timed(lambda: list(columns.map_blocks(product)), repeats=0).seconds
    return fit.seconds, products, allocated, fit.result.selected_


BENCHMARKS = [classes, continuous, survival, simulation, curves, verdicts, speed, scale]
