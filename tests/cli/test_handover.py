"""A study's whole way through the command line: covariates, another cohort, and the saved model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdbayes as library

SURVIVAL = ["--time", "months", "--event", "status"]


def write_cohort(name, seed, shift=0.0):
    rng, ids = np.random.default_rng(seed), [f"{name}{i}" for i in range(80)]
    genes = pd.DataFrame(rng.normal(size=(80, 30)), ids).add_prefix("p")
    age, stage = rng.normal(60, 10, 80).round(), rng.choice(["I", "II"], 80)
    score = 1.5 * genes["p0"] - genes["p1"] + (age - 60) / 10
    time, end = rng.exponential(20 * np.exp(-score)), rng.uniform(0, 80, 80)
    sheet = {
        "age": age,
        "stage": stage,
        "months": np.minimum(time, end).round(),
        "status": np.where(time <= end, "1:DECEASED", "0:LIVING"),
        "response": score + rng.normal(size=80) / 2,
        "group": np.where(score + rng.logistic(size=80) / 2 > 0, "poor", "good"),
    }
    (genes + shift).T.to_csv(f"{name}.csv", index_label="probe")
    pd.DataFrame(sheet, ids).to_csv(f"{name}-sheet.csv", index_label="sample")
    return [f"{name}.csv", "--labels", f"{name}-sheet.csv"]


@pytest.fixture
def study(hdbayes):
    Path("genes.csv").write_text("probe,symbol\np0,TP53\np1,<b>MYC\np7,ESR1\n")
    return [*write_cohort("a", 0), "--k", "3", "--annotation", "genes.csv"]


def test_survival_with_covariates(hdbayes, cv, study):
    flags = [*study, *SURVIVAL, "--covariates", "age,stage", "--include", "ESR1"]
    run = cv(*flags, "--report", "report.html")
    assert "'1:DECEASED' is the event" in run["said"]
    assert run["adds_value"]
    assert run["concordance_interval"][0] < run["concordance"] > 0.75
    assert len(run["risk"]) == len(run["folds"]) == 80
    assert {"added_value", "integrated_brier", "brier_by_time"} < run.keys()
    assert run["annotation"]["p7"]["symbol"] == "ESR1"
    page = Path("report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("TP53 (p0)", "&lt;b&gt;MYC", "The covariates", "log-rank"))

    assert hdbayes("fit", *flags, "--out", "model").status == 0
    shown = hdbayes("show", "model").out
    assert all(part in shown for part in ("TP53", "hazard ratio", "the covariates 'age', 'stage'"))
    new = write_cohort("b", 1)
    assert "'age'" in hdbayes("predict", "model", "b.csv").error
    assert hdbayes("predict", "model", *new, "--times", "6,12", "--out", "new.csv").status == 0
    X = pd.read_csv("b.csv", index_col=0).T.join(pd.read_csv("b-sheet.csv", index_col=0))
    written = pd.read_csv("new.csv")[["survival at 6", "survival at 12"]]
    np.testing.assert_allclose(written, library.load("model").predict_survival(X, [6, 12]))
    assert "--time and --event" in hdbayes("validate", "model", *new).error
    assert "carry signal" in hdbayes("validate", "model", *new, *SURVIVAL).out


def test_a_number_chooses_the_panel_model_and_can_be_recalibrated(hdbayes, study):
    Path("assays.txt").write_text("TP53\np1\np2\np3\nnone such\n")
    done = hdbayes("fit", *study, "--label", "response", "--candidates", "assays.txt", "--out", "m")
    assert "--model panel" in done.err
    assert "4 candidates. The study lacks 'none such'" in done.err
    assert "continuous" in hdbayes("cv", *study, "--label", "response", "--model", "gaussian").error
    new = [*write_cohort("b", 1, shift=2.0), "--label", "response"]
    assert hdbayes("validate", "m", *new, "--json", "plain.json").status == 0
    flags = ["--recalibrate", "--save", "tuned", "--json", "tuned.json"]
    assert hdbayes("validate", "m", *new, *flags).status == 0
    plain, tuned = (json.loads(Path(f"{name}.json").read_text()) for name in ("plain", "tuned"))
    assert tuned["rmse"] < plain["rmse"]
    assert abs(tuned["calibration_intercept"]) < 0.2 < abs(plain["calibration_intercept"])
    assert "cannot judge it" in hdbayes("validate", "tuned", *new).error
    assert "no score" in hdbayes("predict", "tuned", *new).err
    assert "would replace" in hdbayes("validate", "m", *new, "--recalibrate", "--save", "m").error


def test_a_cutoff_is_stored_and_an_aligned_model_saved(hdbayes, study):
    aim = ["--label", "group", "--positive", "poor", "--sensitivity", "0.95"]
    assert hdbayes("fit", *study, *aim, "--out", "model").status == 0
    new = [*write_cohort("b", 1, shift=3.0), "--label", "group"]
    done = hdbayes(
        "validate", "model", *new, "--align", "centre", "--save", "moved", "--out", "out"
    )
    assert "aligned" in done.out
    run = json.loads(Path("out/run.json").read_text())
    assert run["cutoff"] < 0.4
    assert run["sensitivity"] > 0.85 > run["specificity"]
    assert {"cohort.svg", "roc.svg", "heat-map.png"} < {path.name for path in Path("out").iterdir()}
    assert hdbayes("predict", "moved", "b.csv", "--out", "calls.csv").status == 0
    calls = pd.read_csv("calls.csv")
    assert calls["prediction"].tolist() == run["calls"]
    assert ((calls["poor"] >= run["cutoff"]) == (calls["prediction"] == "poor")).all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([*SURVIVAL, "--model", "gaussian"], "does no survival"),
        (["--time", "months"], "--event"),
        ([*SURVIVAL, "--sensitivity", "0.9"], "for classifiers"),
        (["--label", "group", "--covariates", "agee"], "'age'"),
        (["--label", "group", "--reference-features", "p9"], "needs a transform"),
    ],
)
def test_flags_that_do_not_go_together(hdbayes, study, flags, cause):
    assert cause in hdbayes("cv", *study, *flags).error
