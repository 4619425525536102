import pytest

from hdbayes.experiments.spike_slab import design, enumeration, gene_sets, noise, signal, table
from tests.models.spike_slab.cases import example

pytestmark = pytest.mark.extended


def test_signal():
    outcome = signal(repeats=2, n_samples=30, n_groups=8, gibbs_sweeps=50)
    scores = outcome.tables["signal"]
    assert len(scores) == 5
    assert scores["relative error"].between(0, 1).all()
    assert outcome.figures


@pytest.mark.parametrize("learn", [False, True])
def test_design(learn):
    curves = design(repeats=2, start=20, stop=28, n_groups=8, learn=learn).tables["design"]
    errors = curves.set_index(["strategy", "rows"])["relative error"]
    assert errors["free", 28] < errors["free", 20] == errors["random", 20]


def test_noise():
    counts = noise(repeats=3, n_samples=(30,), n_groups=(8,), group_size=(2,)).tables["noise"]
    assert counts["runs with a group"].item() <= 1


def test_enumeration():
    errors = enumeration(repeats=2, n_groups=4).tables["enumeration"]
    assert errors["inclusion error, median"].max() < 0.1


def test_table(tmp_path):
    X, y = example()
    X.insert(0, "target", y)
    X.to_csv(tmp_path / "table.csv", index=False)
    assert table(data=tmp_path / "table.csv").tables["table"]["rmse"].max() < y.std() / 2


@pytest.mark.slow
def test_the_signal_is_reconstructed_with_honest_intervals():
    scores = signal(gibbs_sweeps=0).tables["signal"].set_index("method").iloc[:3]
    assert scores.loc["EP, true hyperparameters", "relative error"] <= 0.31
    assert scores["relative error"].max() <= 0.33
    assert scores["coverage"].between(0.92, 0.97).all()


@pytest.mark.slow
def test_design_reaches_a_small_error_at_64_rows():
    assert design(strategies=("free",)).tables["design"]["relative error"].iloc[-1] <= 0.13


@pytest.mark.slow
def test_pure_noise_yields_a_group_in_at_most_one_run_of_ten():
    assert noise().tables["noise"]["runs with a group"].max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rmse"), [("birthwt", 0.68), ("bardet", 0.133)])
def test_real_tables(public_data, name, rmse):
    """On bardet, the training mean has 0.134."""
    scores = table(data=public_data / "regression" / f"{name}.csv.gz").tables["table"]
    assert scores.set_index("method").loc["defaults", "rmse"] <= rmse


@pytest.mark.slow
def test_the_true_gene_set_stands_out(public_data):
    counts = gene_sets(data=public_data / "expression" / "prostate.csv.gz").tables["gene_sets"]
    assert counts["true set first"].item() >= 16
    assert counts["false sets over 0.9"].item() <= 2
