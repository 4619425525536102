import numpy as np
import pandas as pd
import pytest

from hdbayes import InputError
from hdbayes.outcomes import Survival
from hdbayes.outcomes.events import read_events


@pytest.mark.parametrize(
    ("censored", "event"),
    [
        (0, 1),
        (1, 2),
        ("0.0", "1"),
        (False, True),
        ("FALSE", "TRUE"),
        ("Alive", "Dead"),
        ("0:LIVING", "1:DECEASED"),
        ("DiseaseFree", "Recurred/Progressed"),
        ("no relapse", "relapse"),
        ("alive with disease", "dead of disease"),
    ],
)
def test_codings(censored, event):
    found, sentence = read_events([event, censored, event])
    assert found.tolist() == [True, False, True]
    assert f"'{event}' is the event" in sentence


@pytest.mark.parametrize(
    ("values", "name"),
    [(["A", "B"], "status"), ([0, 1, 2], "status"), ([0, 1], "censored"), (["dead", "lost"], "os")],
)
def test_an_unclear_coding_stops(values, name):
    with pytest.raises(InputError, match="Write"):
        read_events(values, name)


def test_a_column_that_is_true_for_the_censored():
    assert read_events(["yes", "no"], "alive")[0].tolist() == [False, True]


@pytest.mark.parametrize(
    ("time", "event", "cause"),
    [
        ([1, 2, 3], [0, 0, 0], "no event"),
        ([1, -2, 3], [1, 0, 1], "negative in 1 sample, first in row 1"),
        ([1, ">5", 3], [1, 0, 1], "text .* row 1 .'>5'"),
        ([2, 2, 2], [1, 0, 1], "Every time is 2"),
        ([1, np.nan, 3], [1, 0, 1], "missing"),
    ],
)
def test_bad_outcomes_are_named(time, event, cause):
    with pytest.raises(InputError, match=cause):
        Survival.of(pd.DataFrame({"time": time, "event": event}), 3)


def test_scikit_survivals_array_under_any_names():
    y = np.array([(True, 2.0), (False, 0.0)], [("e.tdm", bool), ("t.tdm", float)])
    assert Survival.of(y, 2).y.tolist() == y.tolist()
