"""Every model through cv, fit and predict."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdbayes as library
from tests.estimators import cases, example, predictions

pytestmark = pytest.mark.extended

MODELS = {
    "BernoulliClassifier": "bernoulli",
    "MixtureClassifier": "mixture",
    "InteractionClassifier": "interactions",
    "SequenceRegressor": "sequence",
    "SpikeSlabRegressor": "spike-slab",
    "BWiseRegressor": "bwise",
    "BWiseClassifier": "bwise",
}


def study_flags(name):
    X, y = example(name)
    X.assign(outcome=np.asarray(y)).to_csv("study.csv", index=False)
    options = [f"--set={option}={value}" for option, value in cases(name).QUICK[name].items()]
    return ["study.csv", "--label", "outcome", "--model", MODELS[name], *options]


@pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning")
@pytest.mark.parametrize("name", MODELS)
def test_cv_fit_and_predict(name, hdbayes):
    flags = study_flags(name)
    assert hdbayes("cv", *flags, "--folds", "2", "--out", "results").status == 0
    run = json.loads(Path("results/run.json").read_text())
    scores = ["rmse", "log_predictive_density", "coverage"] if "Reg" in name else ["log_loss"]
    assert np.isfinite([run[score] for score in scores]).all()
    assert "<h2>Methods</h2>" in Path("results/report.html").read_text(encoding="utf-8")

    assert hdbayes("fit", *flags, "--out", "model").status == 0
    assert hdbayes("predict", "model", "study.csv", "--out", "new.csv").status == 0
    model = library.load("model")
    assert type(model).__name__ == name
    written = pd.read_csv("new.csv").iloc[:, 1 if "Reg" in name else 2 : -1]
    np.testing.assert_allclose(written, predictions(model, example(name)[0]), rtol=1e-9)


@pytest.mark.parametrize("model", ["bwise", "spike-slab"])
def test_a_change_of_unit_is_noticed_where_it_matters(hdbayes, model):
    rng = np.random.default_rng(0)
    study = pd.DataFrame(rng.uniform(1, 2, (60, 2)), columns=["dose", "idle"])
    study.assign(effect=study["dose"] + 0.05 * rng.normal(size=60)).to_csv("old.csv", index=False)
    assert (
        hdbayes("fit", "old.csv", "--label", "effect", "--model", model, "--out", "m").status == 0
    )

    def said(**scales):
        study.mul(pd.Series(scales)).to_csv("new.csv", index=False)
        done = hdbayes("predict", "m", "new.csv")
        assert done.status == 0
        return done.err

    assert "Far outside the training range: 'dose', in 60 samples" in said(dose=1000, idle=1)
    assert "Far outside" not in said(dose=1.5, idle=1000)


def test_text_is_validated_in_blocks_and_fasta_predicted(hdbayes, cv):
    rng = np.random.default_rng(0)
    Path("train.fa").write_text(">one\n" + "".join(rng.choice(["AAC", "AC"], 24)) + "\n")
    Path("new.fa").write_text(">two\naaca\n>three\nCAA\n")
    flags = ["--model", "sequence", "--order", "2", "--num-warmup", "30", "--num-samples", "30"]
    assert cv("train.fa", *flags, "--folds", "2")["scheme"].startswith("blocked")
    assert hdbayes("fit", "train.fa", *flags, "--out", "model").status == 0
    assert hdbayes("predict", "model", "new.fa", "--priors", "A=1,C=1", "--out", "p").status == 0
    calls = pd.read_csv("p", index_col="sample")["prediction"]
    assert (list(calls.index), list(calls[:2])) == (["two:3", "two:4", "three:3"], ["C", "A"])


@pytest.mark.parametrize("header", ["", "feature,group\n"])
def test_feature_groups_from_a_file(hdbayes, header):
    flags = study_flags("SpikeSlabRegressor")
    names = list(example("SpikeSlabRegressor")[0].columns)
    rows = "".join(f"{name},set {index // 2}\n" for index, name in enumerate(names))
    Path("groups.csv").write_text(header + rows)
    assert hdbayes("fit", *flags, "--feature-groups", "groups.csv", "--out", "model").status == 0
    assert len(library.load("model").groups_) == (len(names) + 1) // 2


def test_overlapping_gene_sets_from_a_gmt_file(hdbayes):
    flags, names = study_flags("SpikeSlabRegressor"), example("SpikeSlabRegressor")[0].columns
    sets = {"dose": ["dose_0", "dose_6", "absent"], "most": names[1:], "none": ["absent"]}
    lines = ["\t".join([name, "https://example.org", *members]) for name, members in sets.items()]
    Path("sets.gmt").write_text("\n".join(lines))
    assert hdbayes("fit", *flags, "--feature-groups", "sets.gmt", "--out", "model").status == 0
    model = library.load("model")
    assert model.groups_.tolist() == ["dose", "most"]
    assert model.inclusion_.round().tolist() == [1, 0]


@pytest.mark.slow
def test_ctrl_c_then_the_same_command_gives_the_same_draws(hdbayes):
    hdbayes("demo", "--save", "study.csv")
    sampling = ["--engine", "gibbs", "--num-samples", "40000", "--num-chains", "1"]
    flags = ["fit", "study.csv", "--label", "label", *sampling]
    resumable = [*flags, "--checkpoint", "saved", "--out", "resumed"]
    # A background job ignores Ctrl-C, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(
        [sys.executable, "-m", "hdbayes", *resumable], stderr=subprocess.PIPE
    )
    signal.signal(signal.SIGINT, inherited)
    while process.poll() is None and not list(Path().glob("saved/*.npz")):
        time.sleep(0.1)
    process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, Path("resumed").exists()) == (130, False)
    assert hdbayes(*resumable).status == hdbayes(*flags, "--out", "straight").status == 0
    resumed, straight = (
        library.load(name)._learned.draws["log_ratio"] for name in ("resumed", "straight")
    )
    np.testing.assert_array_equal(resumed, straight)
