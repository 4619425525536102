import numpy as np
import pytest

from hdbayes import InputError
from hdbayes.experiments.bwise import EXPERIMENTS
from tests.models.bwise.cases import example


@pytest.fixture
def table(tmp_path):
    X, y = example("BWiseRegressor")
    data = X[["age", "dose"]].assign(sex=X["clinic"], target=np.exp(y / 5))
    data.to_csv(tmp_path / "table.csv", index=False)
    return tmp_path / "table.csv"


def test_friedman():
    outcome = EXPERIMENTS["friedman"]()
    assert "x0:x1" in outcome.tables["models"]["formula"][0]
    assert set(outcome.figures) >= {"terms", "effects", "interactions", "residuals"}


def test_recovery():
    outcome = EXPERIMENTS["recovery"](n_samples=(400,), n_features=(5,), repeats=2, noise_repeats=1)
    assert outcome.tables["recovery"]["recommended"].tolist() == [2, 1]


def test_abalone(table):
    errors = EXPERIMENTS["abalone"](data=table, folds=2).tables["errors"]
    assert (errors["overlap, sex"] < errors["overlap"]).all()


def test_prediction(table):
    tables = EXPERIMENTS["prediction"](data=table, folds=2).tables
    assert all(scores["coverage"].mean() > 0.8 for scores in tables.values())


def test_a_table_needs_its_target(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="no column 'target'"):
        EXPERIMENTS["prediction"](data=tmp_path / "table.csv")
