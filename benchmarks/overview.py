"""The README's picture: stated confidence against accuracy, on pure noise."""

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from benchmarks.harness import RESULTS, Table
from hdbayes.core.plotting import OURS, PEER, new_figure
from hdbayes.outcomes.scores import classification_scores

N_TRAIN, N_TEST, N_FEATURES, K, N_SEEDS = 40, 1000, 5000, 20, 12


def noise() -> Table:
    from hdbayes import GaussianClassifier

    models = {
        f"top {K} features + naive Bayes": make_pipeline(SelectKBest(k=K), GaussianNB()),
        "hdbayes": GaussianClassifier(K),
    }
    figure, axes = new_figure(1, 2, size=(4.3, 2.7))
    figure.suptitle("Labels that no feature can predict: how sure does each model say it is?")
    rows = []
    for (name, model), ax, colour in zip(models.items(), axes, (PEER, OURS), strict=True):
        probabilities = np.vstack([_predict_noise(model, seed) for seed in range(N_SEEDS)])
        scores = classification_scores(probabilities, np.arange(len(probabilities)) % 2)
        stated, right = 1 - scores["expected_error"], 1 - scores["error"]
        rows.append([name, stated, right, scores["log_loss"]])
        ax.hist(100 * probabilities.max(axis=1), np.arange(50, 101, 2.5), color=colour)
        ax.set(title=name, xlabel="stated confidence (%)", yticks=[])
        ax.spines[["top", "right", "left"]].set_visible(False)
        claim = f"claims {stated:.0%}\nis right {right:.0%}"
        ax.text(0.5, 0.6, claim, transform=ax.transAxes, ha="center", color=colour, size=14)
    figure.savefig(RESULTS / "overview-noise.png", dpi=110)
    return Table(
        pd.DataFrame(rows, columns=["model", "mean confidence", "accuracy", "log loss"]),
        f"Standard normal noise, {N_TRAIN} x {N_FEATURES:,}, two classes, {N_TEST:,} fresh test "
        f"rows, pooled over {N_SEEDS} seeds. A coin has a log loss of 0.693.",
    )


def _predict_noise(model, seed: int) -> np.ndarray:
    X = np.random.default_rng(seed).normal(size=(N_TRAIN + N_TEST, N_FEATURES))
    return model.fit(X[:N_TRAIN], np.arange(N_TRAIN) % 2).predict_proba(X[N_TRAIN:])


BENCHMARKS = [noise]
