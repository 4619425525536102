"""A family that is defined here and entered in one table gets everything else for nothing."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes.cli import main
from hdbayes.core.archive import record
from hdbayes.core.features import finite_numbers
from hdbayes.core.plotting import new_figure
from hdbayes.core.posterior import inference_data
from hdbayes.core.summary import Summary
from hdbayes.models.base import Regressor
from hdbayes.models.families import FAMILIES, Family
from hdbayes.models.predictive import Predictive
from hdbayes.models.state import Fit, Inputs, stored


@record("toy.line")
class Line(NamedTuple):
    coef: np.ndarray
    noise: float


class ToyRegressor(Regressor):
    coef_ = stored("learned.coef")
    citations = ("Legendre (1805).",)

    def __init__(self, ridge=1e-6):
        self.ridge = ridge

    def _fit(self, data):
        values, y = finite_numbers(self, data.X), data.outcome.y
        coef = np.linalg.solve(values.T @ values + self.ridge * np.eye(values.shape[1]), y @ values)
        self._state = Fit(Inputs.of(data.X), Line(coef, float(np.std(y - values @ coef))))
        return self

    def _laws(self, aligned):
        mean = finite_numbers(self, aligned) @ self.coef_
        yield Predictive.of_draws(mean[None], self._learned.noise**2)

    def methods(self):
        return ["A line was fitted by least squares."]

    def _summary(self):
        return Summary(["A toy."], {"Slopes": pd.DataFrame({"slope": self.coef_})})

    def to_arviz(self):
        return inference_data({"coef": self.coef_[None, None]})


def report_figures(model, X, y):
    figure, ax = new_figure()
    ax.plot(model.coef_)
    return {"The toy's slopes": figure}


def test_one_entry_gives_saving_cv_fit_predict_and_the_report(monkeypatch, tmp_path):
    monkeypatch.setitem(FAMILIES, "toy", Family(__name__, ("ToyRegressor",), plots=__name__))
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(40, 3)), columns=["a", "b", "c"])
    X.assign(y=2 * X["a"] + 0.1 * rng.normal(size=40)).to_csv("study.csv", index=False)
    study = ["study.csv", "--label", "y", "--model", "toy"]

    assert main(["cv", *study, "--out", "results"]) == 0
    assert json.loads(Path("results/run.json").read_text())["rmse"] < 0.15
    report = Path("results/report.html").read_text(encoding="utf-8")
    assert all(part in report for part in ("least squares", "Legendre", "s slopes", "A toy."))

    assert main(["fit", *study, "--set", "ridge=0.01", "--out", "model"]) == 0
    model = hdbayes.load("model")
    assert (model.ridge, model.coef_[0]) == (0.01, pytest.approx(2, abs=0.05))

    X[["c", "b", "a"]].to_csv("new.csv", index=False)
    assert main(["predict", "model", "new.csv", "--out", "predicted.csv"]) == 0
    np.testing.assert_allclose(pd.read_csv("predicted.csv")["prediction"], X @ model.coef_)
