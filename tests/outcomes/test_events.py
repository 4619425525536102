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
        ("1:Alive", "0:Dead"),
        ("1:censored", "0:event"),
        ("0:ALIVE OR DEAD TUMOR FREE", "1:DEAD WITH TUMOR"),
        ("1:Alive", "0:Verstorben"),
        ("censored", "uncensored"),
        ("survived", "died"),
    ],
)
def test_codings(censored, event):
    found, coding = read_events([event, censored, event])
    assert found.tolist() == [True, False, True]
    assert f"'{event}' is the event" in str(coding)


@pytest.mark.parametrize(
    ("name", "event"),
    [(name, 0) for name in ["survived", "event_free", "isAlive", "no_relapse", "in remission"]]
    + [(name, 0) for name in ["alive_at_1_year", "status (1=alive)", "OS (dead=0, alive=1)"]]
    + [(name, 1) for name in ["died", "OS", "PFI", "e.tdm", "fustat", "survival_status", "DEATH.1"]]
    + [(name, 1) for name in ["relapse_free_survival_event", "Event-free survival status"]]
    + [("status (0=alive, 1=dead)", 1), ("status..1.alive..0.dead.", 0), ("cens (1=event)", 1)]
    + [("alive (0=yes, 1=no)", 1), ("died (0: yes; 1: no)", 0), ("censored (1=yes)", 0)],
)
def test_the_heading_gives_the_direction(name, event):
    assert read_events([0, 1], name)[0].tolist() == [event == 0, event == 1]


@pytest.mark.parametrize(
    ("values", "name"),
    [([0, 1], name) for name in ["censored", "CNSR", "survival", "vivo", "dead_or_alive"]]
    + [([0, 1], name) for name in ["Disease Free Status", "status (1=good, 0=poor)", "not_alive"]]
    + [(["A", "B"], "status"), ([0, 1, 2], "status"), (["dead", "lost"], "os"), ([1], "status")]
    + [(["censored", "relapse", "death"], "status"), (["0:none", "1:relapse", "2:death"], "os")]
    + [([1, 2], "alive"), (["yes", "no"], "on_study")],
)
def test_an_unclear_coding_stops(values, name):
    with pytest.raises(InputError, match="--event-value"):
        read_events(values, name)


def test_named_values_are_the_events():
    values = ["censored", "Relapse", "death"]
    assert read_events(values, "os", "relapse,death")[0].tolist() == [False, True, True]
    assert read_events(values, "os", ["death"])[0].tolist() == [False, False, True]
    assert read_events([0.0, 1.0], "died", 0)[0].tolist() == [True, False]
    with pytest.raises(InputError, match="'deth'"):
        read_events(values, "os", "relapse,deth")


def test_a_cohort_is_read_as_the_training_study_was():
    _, trained = read_events([0, 1], "status", 0)
    assert read_events([0, 1], "Status", trained)[0].tolist() == [True, False]
    assert read_events([0, 1], "died", trained)[0].tolist() == [False, True]
    assert read_events(["alive", "dead"], "status", trained)[0].tolist() == [False, True]
    assert not read_events([1, 1], "event", read_events([1, 2])[1])[0].any()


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
