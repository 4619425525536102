import csv
import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdbayes as library
from tests.cli.conftest import INPUTS

CLEAN = [INPUTS / "clean.csv", "--label", "label"]


@pytest.fixture
def frame():
    return pd.read_csv(INPUTS / "clean.csv", index_col="sample")


@pytest.fixture
def model(hdbayes):
    assert hdbayes("fit", *CLEAN, "--k", "6", "--out", "model").status == 0
    return library.load("model")


def predictions(hdbayes, table, *flags):
    table.to_csv("new.csv")
    done = hdbayes("predict", "model", "new.csv", "--out", "calls.csv", *flags)
    assert done.status == 0, done.err
    return pd.read_csv("calls.csv", index_col="sample"), done.err


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, hdbayes.cli; hdbayes.cli.main(['cv', '--help']);"
        "print(sorted({'arviz', 'jax', 'numpy', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8").stdout
    assert "--label" in out
    assert out.endswith("[]\n")


def test_demo(hdbayes):
    out = hdbayes("demo").out
    losses = [
        float(line[22:].split()[0])
        for line in out.splitlines()
        if line.startswith(("  hd", "  top"))
    ]
    ours, _, ours_shuffled, theirs_shuffled = losses
    assert ours < 0.3
    assert ours_shuffled < 1.45 < 2 < theirs_shuffled
    assert "finds no signal" in out


def test_cv_equals_the_library(cv, frame):
    result = cv(*CLEAN, "--k", "6")
    X, y = frame.drop(columns="label"), frame["label"]
    expected = library.cross_validate(library.GaussianClassifier(6), X, y)
    np.testing.assert_allclose(result["probabilities"], expected.probabilities)
    assert result["samples"] == list(frame.index)
    assert result["expected_error"] == pytest.approx(1 - np.max(result["probabilities"], 1).mean())


def test_predict_needs_only_the_panel_in_any_order(hdbayes, model, frame):
    full, _ = predictions(hdbayes, frame)
    assert list(full.columns) == ["prediction", "adenoma", "normal", "tumour", "status"]
    np.testing.assert_allclose(full.iloc[:, 1:-1], model.predict_proba(frame))
    panel = frame[model.selected_names_[::-1]]
    for table, rows in [
        (panel, full),
        (panel.T, full),
        (panel[3:4], full[3:4]),
        (panel[:1].T, full[:1]),
    ]:
        pd.testing.assert_frame_equal(predictions(hdbayes, table)[0], rows)
    other = next(name for name in frame.columns[1:] if name not in panel)
    pd.testing.assert_frame_equal(predictions(hdbayes, frame.assign(**{other: "<LOD"}))[0], full)


def test_absent_features_are_named_and_skipped_only_on_request(hdbayes, model, frame):
    gone = model.selected_names_[0]
    calls, said = predictions(hdbayes, frame.drop(columns=gone), "--allow-absent")
    assert gone in said
    np.testing.assert_allclose(
        calls.iloc[:, 1:-1], model.predict_proba(frame.assign(**{gone: np.nan}))
    )
    refusal = hdbayes("predict", "model", "new.csv").error
    assert gone in refusal
    assert "--allow-absent" in refusal


def test_priors_losses_and_no_call(hdbayes, model, frame):
    plain, _ = predictions(hdbayes, frame)
    rare, _ = predictions(hdbayes, frame, "--priors", "normal=0.98,adenoma=0.01,tumour=0.01")
    assert (rare["normal"] > plain["normal"]).all()
    Path("loss.csv").write_text(
        "true,normal,tumour,no call\ntumour,9,0,1e-9\nnormal,0,1,1e-9\nadenoma,1,1,1e-9\n"
    )
    assert set(predictions(hdbayes, frame, "--loss", "loss.csv")[0]["prediction"]) == {"no call"}
    unsure, _ = predictions(hdbayes, frame, "--no-call-below", "0.95")
    assert list(unsure["prediction"] == "no call") == list(plain.iloc[:, 1:-1].max(axis=1) < 0.95)
    assert "'normal'" in hdbayes("predict", "model", "new.csv", "--priors", "norml=1").error


def test_a_batch_on_another_scale_is_noticed(hdbayes, model, frame):
    values = frame.drop(columns="label")
    assert "Warning" not in predictions(hdbayes, values)[1]
    assert "another scale" in predictions(hdbayes, 2**values, "--as-is")[1]


def test_counts_are_normalised_again_at_prediction(hdbayes):
    counts = [INPUTS / "raw_counts.txt", "--label", "label", "--labels", INPUTS / "samples.csv"]
    assert (
        "like counts" not in hdbayes("fit", *counts, "--transform", "log-cpm", "--out", "model").err
    )
    X = library.read_study(counts[0], check_scale=False).X
    calls, _ = predictions(hdbayes, X)
    pd.testing.assert_frame_equal(predictions(hdbayes, X[:5] * 7)[0], calls[:5])
    np.testing.assert_allclose(calls.iloc[:, 1:-1], library.load("model").predict_proba(X))
    X[library.load("model").selected_names_].to_csv("panel.csv")
    assert "total" in hdbayes("predict", "model", "panel.csv").error


def test_several_sizes_and_a_class_of_two(cv, hdbayes, frame):
    two = frame.drop(frame.index[frame["label"] == "adenoma"][2:])
    two.to_csv("two.csv")
    result = cv("two.csv", "--label", "label", "--k", "1,6", "--set", "calibrate=false")
    assert [row["k"] for row in result["by_k"]] == [1, 6]
    assert len(result["panel"]) == result["suggested_k"]
    assert np.isfinite(result["log_loss"])


def test_names_stay_text_in_csv_files(hdbayes, frame):
    frame.index = ["=1+1", "@SUM(A1)", "-5", *frame.index[3:]]
    frame["label"] = frame["label"].replace({"tumour": "=cmd|x"})
    frame.to_csv("hostile.csv")
    hdbayes("fit", "hostile.csv", "--label", "label", "--k", "6", "--out", "model")
    rows = list(csv.reader(hdbayes("predict", "model", "hostile.csv").out.splitlines()))
    assert rows[0][2] == "'=cmd|x"
    assert [row[0] for row in rows[1:4]] == ["'=1+1", "'@SUM(A1)", "-5"]
    assert not any(row[1].startswith("=") for row in rows)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--label", "lable"], "Did you mean 'label'"),
        (["--label", "GENE001", "--model", "gaussian"], "continuous"),
        ([], "--label"),
        ([*CLEAN[1:], "--k", "0"], "at least 1"),
        ([*CLEAN[1:], "--k", "-3"], "at least 1"),
        ([*CLEAN[1:], "--classes", "normal"], "one class"),
        ([*CLEAN[1:], "--order", "3"], "no option 'order'"),
        ([*CLEAN[1:], "--set", "panl=top"], "Did you mean 'panel'"),
        ([*CLEAN[1:], "--folds", "1"], "folds"),
        ([*CLEAN[1:], "--classes", "normal,tumour", "--groups", "label"], "single class"),
        ([*CLEAN[1:], "--json", "nowhere/x.json"], "does not exist"),
        ([*CLEAN[1:], "--json", CLEAN[0]], "would replace"),
        ([*CLEAN[1:], "--labels", "absent.csv"], "No such file"),
        ([*CLEAN[1:], "--repots", "2"], "Unknown option"),
    ],
)
def test_a_fault_gets_one_short_message(hdbayes, flags, cause):
    assert cause in hdbayes("cv", CLEAN[0], *flags).error


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_model(hdbayes, model, monkeypatch, fault):
    before = Path("model").read_bytes()

    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    assert hdbayes("fit", *CLEAN, "--k", "3", "--out", "model").error
    assert Path("model").read_bytes() == before
    assert os.listdir() == ["model"]
