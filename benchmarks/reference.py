"""Panels that imitate a NumPyro program, beside those that imitate our own references."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Table
from hdbayes import GaussianClassifier, PanelClassifier, cross_validate
from hdbayes.core.errors import collect_warnings

N_NOISE = 20


def _score(file: Path) -> dict[str, Any]:
    X = pd.read_csv(file)
    y, began = X.pop("label"), time.process_time()
    with collect_warnings():
        result = cross_validate(PanelClassifier(reference="horseshoe"), X, y)
        seconds = time.process_time() - began
        ours = [
            cross_validate(model(k=10), X, y) for model in (PanelClassifier, GaussianClassifier)
        ]
    return {
        "study": file.name.partition(".")[0],
        "horseshoe's panel": result.scores["log_loss"],
        "`PanelClassifier`": ours[0].scores["log_loss"],
        "`GaussianClassifier`": ours[1].scores["log_loss"],
        "the horseshoe itself": result.comparison.loc["reference program", "log_loss"],
        "CPU s": round(seconds),
    }


def horseshoe(data: Path) -> Table:
    rows = pd.DataFrame(map(_score, sorted((data / "expression").glob("*.csv.gz"))))
    rows.loc[len(rows)] = ["mean", *rows.iloc[:, 1:].mean()]
    return Table(
        rows.astype({"CPU s": int}),
        "Log loss on the ten expression studies, "
        "by five-fold cross-validation, with panels of ten features. The horseshoe is "
        "given each fold's 100 best features. The seconds are of its whole cross-validation and "
        "final fit, which run NUTS 36 times, with compilation.",
    )


def noise() -> Table:
    model, rows = PanelClassifier(reference="horseshoe", n_screened=20), []
    for seed in range(N_NOISE):
        X, y = np.random.default_rng(seed).normal(size=(40, 1000)), np.arange(40) % 2
        result = cross_validate(model, X, y)
        rows.append([result.has_signal, result.scores["log_loss"]])
    signals, losses = np.transpose(rows)
    return Table(
        pd.DataFrame(
            [[N_NOISE, int(signals.sum()), losses.mean(), np.log(2)]],
            columns=["studies", "said to carry signal", "mean log loss", "that of a guess"],
        ),
        "Pure noise: 40 samples of 1,000 features. The horseshoe is given each fold's 20 best.",
    )


BENCHMARKS = [horseshoe, noise]
