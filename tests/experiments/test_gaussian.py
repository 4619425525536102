import numpy as np
import pytest

from hdbayes import InputError
from hdbayes.experiments.gaussian import noise, simulation, srbct, studies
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


def test_a_folder_of_studies(tmp_path):
    with pytest.raises(InputError, match="holds no study"):
        studies(data=tmp_path)
    X, y = example()
    X.assign(label=y).to_csv(tmp_path / "small.csv.gz", index=False)
    scores = studies(data=tmp_path, k=(5,), steps=True).tables["scores"]
    assert (len(scores), set(scores["study"])) == (6, {"small"})
    assert scores["log_loss"].iloc[-1] < np.log(3)


@pytest.mark.slow
def test_the_ten_studies(public_data):
    means = studies(data=public_data / "expression").tables["means"].set_index("k")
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
