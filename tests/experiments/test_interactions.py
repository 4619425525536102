import pytest

from hdbayes.experiments.interactions import EXPERIMENTS

pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")

TINY = {"orders": (2,), "priors": "cauchy", "n_train": 40, "n_test": 30, "num_samples": 20}


def test_reduction():
    outcome = EXPERIMENTS["reduction"](n_symbols=(2, 8), n_features=(4,), orders=(1, 4))
    ratios = outcome.tables["reduction"].set_index(["symbols", "order"])["ratio"]
    assert ratios[2, 1] == 1
    assert ratios[8, 4] < ratios[2, 4]
    assert outcome.figures


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hmm", "english", "cauchy_table"])
def test_scores_by_order(name, tmp_path):
    (text := tmp_path / "text.txt").write_text("The cat sat on the mat,\nand then it slept. " * 3)
    outcome = EXPERIMENTS[name](**TINY, **({"data": text} if name == "english" else {}))
    assert 0 < outcome.tables["scores"]["log_loss"][0] < 1.2
    assert outcome.figures


@pytest.mark.slow
def test_mixing():
    table = EXPERIMENTS["mixing"](order=8, n_train=60, n_test=300, num_samples=400).tables["mixing"]
    compressed, original = table.itertuples()
    assert compressed.number < original.number
    assert compressed.log_loss == pytest.approx(original.log_loss, abs=0.02)
