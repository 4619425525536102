"""With their defaults, these families converge on real studies, and do not lose to a guess."""

import pandas as pd
import pytest

import hdbayes
from hdbayes import ConvergenceWarning
from hdbayes.core.errors import collect_warnings
from hdbayes.data import read_sequences, windows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hdbayes.DataWarning")]

TALL = ["abalone", "airfoil", "auto_mpg", "birthwt", "concrete"]
# onset_of_labour has missing values, which spike-and-slab does not take.
WIDE = ["cookie_fat", "gasoline", "liver_toxicity_alt", "riboflavin", "wheat_yield"]


def check(model, X, y):
    with collect_warnings(ConvergenceWarning) as raised:
        assessment = hdbayes.cross_validate(model, X, y)._assessment
    gain, error = assessment.gain_over(assessment.outcome.baseline_name)
    assert [str(each) for each in raised] == []
    assert gain > -2 * error


def read(path, response):
    X = pd.read_csv(path.with_suffix(".csv.gz"))
    return X, X.pop(X.columns[response])


@pytest.mark.parametrize("name", ["alice", "lambda_phage"])
def test_sequences(public_data, name):
    (text,) = read_sequences(public_data / "categorical" / f"{name}.txt")
    check(hdbayes.SequenceClassifier(), *windows(text.symbols[:20_000].lower(), 8))


@pytest.mark.parametrize("name", ["gametes_2way", "splice", "tictactoe"])
def test_interactions_with_classes(public_data, name):
    check(hdbayes.InteractionClassifier(), *read(public_data / "categorical" / name, -1))


@pytest.mark.parametrize("name", TALL)
def test_interactions_with_a_number(public_data, name):
    X, y = read(public_data / "regression" / name, 0)
    binned = X.apply(lambda x: pd.qcut(x, 4, False, duplicates="drop") if x.nunique() > 4 else x)
    check(hdbayes.InteractionRegressor(), binned, y)


@pytest.mark.parametrize("name", [*TALL, "bardet", *WIDE])
def test_spike_and_slab(public_data, name):
    X, y = read(public_data / ("continuous" if name in WIDE else "regression") / name, 0)
    X = pd.get_dummies(X, dtype=float)
    groups = [column.rsplit("_", 1)[0] for column in X] if name in ("bardet", "birthwt") else None
    check(hdbayes.SpikeSlabRegressor(groups), X, y)


@pytest.mark.parametrize("name", [*TALL, "bardet"])
def test_bwise_with_a_number(public_data, name):
    check(hdbayes.BWiseRegressor(), *read(public_data / "regression" / name, 0))


@pytest.mark.parametrize("name", ["gametes_2way", "tictactoe"])
def test_bwise_with_classes(public_data, name):
    check(hdbayes.BWiseClassifier(), *read(public_data / "categorical" / name, -1))
