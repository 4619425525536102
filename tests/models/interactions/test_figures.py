"""The figures that the manual gives."""

import pytest

from benchmarks.interactions import SEED, sequence_splits, table_split
from hdbayes.compression import compress
from hdbayes.experiments.interactions import assess, english, hmm, hmm_split
from hdbayes.models.interactions import InteractionClassifier, SequenceClassifier

pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.ConvergenceWarning")


def test_the_hmm_is_compressed_as_in_the_paper():
    split = hmm_split(500, 5000, SEED)
    groups = compress(split.X)
    assert groups.n_groups / groups.n_patterns == pytest.approx(0.207, abs=0.01)
    assert len(groups.match(split.X_test).rows) / 5000 == pytest.approx(0.6572, abs=0.03)


@pytest.mark.slow
def test_a_high_order_costs_little_on_the_hmm():
    scores = hmm(orders=(5, 20), priors="cauchy", seed=SEED).tables["scores"]
    low, high = scores["log_loss"]
    assert high <= 0.41
    assert high - low < 0.01
    assert scores["converged"].all()


@pytest.mark.slow
def test_english(public_data):
    outcome = english(data=public_data / "categorical" / "alice.txt", orders=(20,), priors="cauchy")
    assert outcome.tables["scores"]["log_loss"][0] <= 0.785


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "most"), [("gibbs", 0.02), ("auto", 0.03)])
def test_tic_tac_toe(public_data, engine, most):
    model = InteractionClassifier(3, engine=engine)
    assert assess(model, table_split(public_data, "tictactoe"))["log_loss"] <= most
    assert model.converged_ or engine == "gibbs"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("HMM", 0.408),
        ("English, 3 symbols, long", 0.770),
        ("English, 27 symbols", 1.578),
        ("phage lambda", 1.3765),
    ],
)
def test_expectation_propagation_on_sequences(public_data, name, most):
    model = SequenceClassifier()
    assert assess(model, sequence_splits(public_data)[name])["log_loss"] <= most
    assert model.converged_


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sampled"), [("HMM", 0.405), ("English, 3 symbols", 0.777)])
def test_cauchy_stand_ins_keep_up_with_the_sampler(public_data, name, sampled):
    found = assess(SequenceClassifier(prior="cauchy"), sequence_splits(public_data)[name])
    assert found["log_loss"] <= sampled + 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "most"), [("gibbs", 0.47), ("auto", 0.46)])
def test_gametes_names_its_pair(public_data, engine, most):
    model = InteractionClassifier(2, engine=engine)
    assert assess(model, table_split(public_data, "gametes_2way"))["log_loss"] <= most
    assert model.converged_ or engine == "gibbs"
    names = model.strongest_patterns(3)["pattern"]
    assert {item.split("=")[0] for name in names for item in name.split(" & ")} == {"P1", "P2"}
