import numpy as np
import pandas as pd
import pytest

from hdbayes import InputError
from hdbayes.experiments.gaussian import covariates, noise, simulation, srbct, studies, verdicts
from tests.models.gaussian.cases import example


def test_a_small_simulation():
    outcome = simulation(
        k=(5, 20), n_train=45, n_test=200, n_features=500, n_classes=3, ratio=0.02, repeats=1
    )
    by_model = outcome.tables["scores"].groupby("model").mean()
    assert by_model["log_ratio"].diff().iloc[-1] > 1
    assert len(outcome.figures["scores"].axes) == 4


def test_a_small_srbct_run():
    scores = srbct(n_subsets=10, n_folds=2).tables["means"].set_index("model")
    assert scores["expected_error"]["corrected"] > scores["expected_error"]["uncorrected"]


def test_a_small_noise_run():
    scores = noise(n_test=200, n_features=500, repeats=1).tables["scores"]
    assert scores["log_loss"].iloc[0] < 0.8 < scores["log_loss"].iloc[-1]


def test_a_small_run_beside_age():
    small = {"extra": (2.0,), "n_features": 100, "repeats": 1}
    means = covariates(n_train=60, n_test=200, **small).tables["means"].set_index("model")
    assert means["markers"].tolist() == [5, 5, 0]
    assert verdicts(n_samples=40, **small).tables["totals"]["adds_value"].tolist() == [1]


def test_a_folder_of_studies(tmp_path):
    with pytest.raises(InputError, match="holds no study"):
        studies(data=tmp_path)
    X, y = example()
    X.assign(label=y).to_csv(tmp_path / "small.csv.gz", index=False)
    scores = studies(data=tmp_path, k=(5,), steps=True).tables["scores"]
    assert (len(scores), set(scores["study"])) == (6, {"small"})
    assert scores["log_loss"].iloc[-1] < np.log(3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Set aside")
def test_the_ten_studies(public_data):
    means = studies(data=public_data / "expression", groups=False).tables["means"].set_index("k")
    assert means["log_loss"][10] <= 0.46
    assert means["log_loss"][50] <= 0.415
    assert np.all(np.abs(means["error"] - means["expected_error"]) <= 0.03)


@pytest.mark.slow
def test_pure_noise():
    assert noise().tables["scores"].set_index("model")["log_loss"]["default"] <= 0.72


@pytest.mark.slow
def test_the_simulation():
    scores = simulation().tables["scores"].set_index(["model", "k"])
    bias = scores["log_ratio"] - np.log(0.003)
    assert np.all(np.abs(bias["corrected"]) < 0.3)
    assert np.all(bias["uncorrected"][[10, 200, 1000]] > 2)
    assert np.all(np.abs(scores["error"] - scores["expected_error"])["corrected"] < 0.015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Set aside")
def test_the_thirteen_studies(public_data):
    scores = pd.concat(
        studies(data=public_data / name, groups=False, units=True).tables["scores"]
        for name in ("classes", "counts")
    )
    means = scores.groupby(["model", "k"])["log_loss"].mean()
    assert means["default", 10] <= 0.433
    assert means["default", 50] <= 0.39
    assert np.all(means["default, columns rescaled"] < means["default"] + 0.01)


@pytest.mark.slow
def test_a_panel_beside_age():
    means = covariates(extra=(0.0, 0.7)).tables["means"].set_index(["extra", "model"])
    loss = means["log_loss"]
    assert loss[0.7].idxmin() == "age and genes"
    assert means["aged"][0.7, "age and genes"] <= 2
    assert loss[0.0, "age and genes"] < loss[0.0, "age alone"] + 0.015
    useless, useful = verdicts().tables["totals"]["adds_value"]
    assert useless <= 2
    assert useful >= 18
