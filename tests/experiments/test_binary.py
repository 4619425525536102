import numpy as np
import pandas as pd
import pytest

from hdbayes.experiments.binary import colon, mixture, simulation

TINY = {"k": (5, 60), "n_train": 40, "n_test": 100, "n_features": 60, "alpha": 10.0, "repeats": 1}


def by_method(scores):
    scores = scores.assign(gap=scores["error"] - scores["expected_error"]).set_index("k")
    return scores[scores["method"] == "corrected"], scores[scores["method"] == "uncorrected"]


@pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    ("experiment", "settings"), [(simulation, {}), (mixture, {"num_warmup": 20, "num_samples": 20})]
)
@pytest.mark.extended
def test_tiny_simulations(experiment, settings):
    outcome = experiment(**TINY, **settings)
    corrected, uncorrected = by_method(outcome.tables["scores"])
    assert corrected["log_alpha"][5] > uncorrected["log_alpha"][5]
    assert outcome.tables["calibration"]["count"].sum() == 300
    assert len(outcome.figures["scores"].axes) == 3


def test_tiny_colon(tmp_path):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 40)))
    genes.assign(label=["normal", "tumour"] * 6).to_csv(tmp_path / "genes.csv", index=False)
    scores = colon(data=tmp_path / "genes.csv", k=2, n_sets=2).tables["scores"]
    promised = scores.groupby("method")["expected_error"].mean()
    assert len(scores) == 4
    assert promised["corrected"] > promised["uncorrected"]


@pytest.mark.slow
def test_naive_bayes_is_calibrated_only_when_corrected():
    corrected, uncorrected = by_method(simulation(k=(1, 10, 100, 1000)).tables["scores"])
    assert (corrected["gap"].abs() < 0.04).all()
    assert ((corrected["log_alpha"] - np.log(300)).abs() < 0.3).all()
    assert (uncorrected["gap"] > 0.05).all()


@pytest.mark.slow
def test_the_correction_helps_on_colon(public_data):
    scores = colon(data=public_data / "expression" / "colon.csv.gz").tables["scores"]
    losses = scores.pivot(index="set", columns="method", values="log_loss")
    assert (losses["corrected"] < losses["uncorrected"]).sum() >= 9


@pytest.mark.slow
def test_the_mixture_converges_and_is_calibrated():
    screened, _ = by_method(mixture(k=(10, 100, 1000), method="corrected").tables["scores"])
    assert (screened["gap"].abs() < 0.04).all()
    assert screened["log_loss"][100] <= 0.66
    assert screened["log_loss"][1000] <= 0.50
    complete, _ = by_method(mixture(k=(10_000,), num_warmup=60, num_samples=120).tables["scores"])
    assert complete["log_loss"][10_000] <= screened["log_loss"][1000]
