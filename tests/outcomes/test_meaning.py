"""The outcome that is fitted is the one that the user meant, or the job stops."""

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes import InputError, PanelRegressor, PanelSurvival, read_study
from hdbayes.evaluation.decisions import choose_positive
from hdbayes.models.panel import simulate_panel_survival
from hdbayes.outcomes import Continuous, Survival

N = 120
X, Y, _ = simulate_panel_survival(2 * N, 20, n_active=2, effect=0.7)
X, YEARS, DIED = pd.DataFrame(X).add_prefix("g"), 3 * Y["time"], Y["event"].astype(int)
DAYS = np.ceil(365 * YEARS)
OLD, NEW = slice(N), slice(N, None)


@pytest.fixture
def read(tmp_path):
    def run(columns, rows=slice(None), **options):
        X.assign(**columns)[rows].to_csv(tmp_path / "study.csv", index=False)
        return read_study(tmp_path / "study.csv", **options)

    return run


def test_each_sample_takes_the_first_time_that_it_has(read):
    columns = {"to_death": np.where(DIED, DAYS, np.nan), "last_seen": DAYS - DIED, "died": DIED}
    for time in ("to_death,last_seen", ["to_death", "last_seen"]):
        study = read(columns, time=time, event="died")
        np.testing.assert_array_equal(study.y["time"], DAYS)
        assert list(study.features) == list(X)
    with pytest.raises(InputError, match=r"without the event.*--time to_death,"):
        read(columns, time="to_death", event="died", drop_unlabelled=True)
    columns["to_death"] = np.where(np.arange(2 * N) % 4, DAYS, np.nan)
    del columns["last_seen"]
    assert len(read(columns, time="to_death", event="died", drop_unlabelled=True).y) == 180


@pytest.mark.parametrize("form", ["%Y%m%d", "%d%m%Y", "%Y", "%Y%m", "excel"])
def test_dates_are_no_durations(form):
    dates = (pd.Timestamp("2005-03-01") + pd.to_timedelta(DAYS, "D")).strftime(form)
    time = 38412 + DAYS if form == "excel" else dates.astype(int)
    with pytest.raises(InputError, match="dates"):
        Survival.of({"time": time, "event": DIED}, 2 * N)


def test_long_times_are_no_dates(read):
    for name, time in [("t", 10 * DAYS), ("t", 1440 * DAYS), ("age_days", 25_000 + DAYS)]:
        assert len(read({name: time, "died": DIED}, time=name, event="died").y) == 2 * N


def test_a_saved_model_knows_its_unit_its_follow_up_and_its_coding(read, tmp_path):
    def study(rows, name="t", time=YEARS, event=DIED + 1, **options):
        return read({name: time, "event": event}, rows, time=name, event="event", **options)

    def validate(*columns, **options):
        cohort = study(NEW, *columns, **options)
        return hdbayes.validate(model, cohort, cohort.y)

    training = study(OLD, "years")
    hdbayes.save(PanelSurvival(2).fit(training, training.y), tmp_path / "model")
    model = hdbayes.load(tmp_path / "model")
    assert validate().has_signal
    short = np.quantile(YEARS, 0.15)
    assert validate("t", np.minimum(YEARS, short), DIED * (short > YEARS)).scores
    assert validate("years", 12 * YEARS).scores
    for name, factor in [("t", 365), ("t", 12), ("t", 1 / 12), ("months", 3)]:
        with pytest.raises(InputError, match="different units"):
            validate(name, factor * YEARS)
    with pytest.raises(InputError, match="no event"):
        validate(event=1)
    assert validate(event=1, event_value=1).scores
    with pytest.raises(InputError, match=r"at 365.*'years'"):
        model.predict_survival(X, [1, 365])
    assert model.predict_survival(X, YEARS[OLD].max()).shape == (2 * N, 1)


@pytest.mark.parametrize(
    ("name", "levels", "is_number"),
    [
        ("label", range(40, 70), True),
        ("y", range(18, 26), True),
        ("age", range(1, 9), True),
        ("score", range(25), True),
        ("HbA1c", np.arange(50, 58) / 10, True),
        ("y", range(1, 9), False),
        ("label", range(14), False),
        ("subtype", range(101, 115), False),
        ("dose", [0.5, 1, 2.5], False),
    ],
)
def test_numbers_are_told_from_codes(read, name, levels, is_number):
    study = read({name: np.resize(levels, 2 * N)}, label=name)
    assert (study.y.dtype.kind == "f") == is_number


def test_a_classifier_refuses_ages():
    with pytest.raises(InputError, match="regressor"):
        hdbayes.GaussianClassifier(2).fit(X, np.resize(range(40, 70), 2 * N))


def test_a_wild_response_or_time_is_named(read):
    slipped = np.arange(2 * N) == 7
    pressure = np.where(slipped, 10, 1) * (120 + 10 * X["g0"])
    with pytest.raises(InputError, match=r"'pressure' is 1\d{3}.* in sample 8"):
        read({"pressure": pressure}, label="pressure")
    with pytest.raises(InputError, match="sample 7"):
        PanelRegressor(2).fit(X, pressure)
    with pytest.raises(InputError, match="'t' is 999 in sample 8"):
        read({"t": np.where(slipped, 999, YEARS), "died": DIED}, time="t", event="died")


def test_long_tails_are_not_wild():
    for values in np.random.default_rng(0).lognormal(0, 1.5, (100, 80)):
        assert len(Continuous.of(values, 80)) == 80


@pytest.mark.parametrize(
    ("positive", "other"),
    [
        *[("cancer", "normal"), ("AD", "healthy"), ("Case", "Ctrl"), ("CD", "nonIBD"), (1, 0)],
        *[(1, -1), (1.0, 0.0), (True, False), ("Y", "N"), ("T", "F"), ("ER+", "ER-")],
        *[("ER_pos", "ER_neg"), ("responder", "non-responder"), ("not healthy", "healthy")],
        *[("tumor", "tumor-adjacent"), ("non-small cell", "normal"), ("sepsis", "trauma")],
        *[("Dead", "Alive"), ("relapse", "relapse-free"), ("abnormal", "normal")],
    ],
)
def test_the_disease_is_positive_though_it_is_commoner(positive, other):
    assert choose_positive(np.array([positive, other]), np.array([70, 30]))[0] == 0
    assert choose_positive(np.array([other, positive]), np.array([30, 70]))[0] == 1


def test_the_rarer_class_in_training_stays_positive_in_a_cohort():
    y = np.where(X["g0"] + X["g1"] / 2 > 0.5, "A", "B")
    model = hdbayes.GaussianClassifier(1).fit(X[OLD], y[OLD])
    rows = (np.arange(2 * N) >= N) & ((y == "A") | (np.arange(2 * N) % 5 == 0))
    result = hdbayes.validate(model, X[rows], y[rows], priors={"A": 0.3, "B": 0.7})
    assert (result.positive, result.positive_reason) == ("A", "it is the rarer")
    assert "sensitivity for A" in repr(result)
    found, alarms = 0.3 * result.scores["sensitivity"], 0.7 * (1 - result.scores["specificity"])
    assert result.scores["positive_predictive_value"] == pytest.approx(found / (found + alarms))
