"""Several files, and a file from another platform."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.evaluation.test_batches import WIDTH, cohort

OPTIONS = ["--label", "group", "--k", "5", "--annotation", "platform.csv"]


@pytest.fixture
def files(hdbayes):
    """Two cohorts of probes, and two of gene symbols in other units, without the last gene."""
    names = pd.DataFrame({"ID": [f"g{j}" for j in range(WIDTH)]})
    names.assign(Symbol=names["ID"].str.replace("g", "GENE")).to_csv("platform.csv", index=False)
    for seed, name in enumerate("abcd"):
        X, y = cohort(seed, 0.3 + seed / 10, n=50, offset=2)
        if name in "cd":
            X = (20 + 4 * X.iloc[:, :-1]).rename(columns=lambda g: g.replace("g", "GENE"))
        X = X.rename(index="s{}".format).assign(group=np.array(["control", "case"])[y])
        X.round(4).to_csv(f"{name}.csv", index_label="sample")


def test_files_are_joined_and_each_is_left_out(hdbayes, files):
    done = hdbayes("cv", "a.csv", "b.csv", "c.csv", *OPTIONS, "--folds", "batch", "--out", "out")
    run = json.loads(Path("out/run.json").read_text())
    assert f"{WIDTH - 1} features" in done.err
    assert (run["design"]["batch"]["name"], run["design"]["batch"]["count"]) == ("cohort", 3)
    table = pd.read_csv("out/by-batch.csv")
    assert table["batch"].tolist() == ["a", "b", "c"]
    assert table["AUC"].min() > 0.9
    assert len(set(run["samples"])) == 150
    assert Path("out/by-batch.svg").exists()
    assert "--annotation" in hdbayes("cv", "a.csv", "c.csv", "--label", "group").error


def test_a_laboratory_aligns_once_and_then_predicts_one_patient(hdbayes, files):
    assert hdbayes("fit", "a.csv", "b.csv", *OPTIONS, "--out", "model").status == 0
    assert "--align" in hdbayes("predict", "model", "d.csv").error
    hdbayes("predict", "model", "d.csv", "--align", "--save", "ours", "--out", "all.csv")
    table, cohort = pd.read_csv("all.csv"), pd.read_csv("d.csv")
    assert (table["status"] == "ok").all()
    assert (table["prediction"] == cohort["group"]).mean() > 0.8
    cohort.head(1).to_csv("one.csv", index=False)
    assert hdbayes("predict", "ours", "one.csv", "--out", "call.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("call.csv"), table.head(1))
    assert "at least 10" in hdbayes("predict", "model", "one.csv", "--align").error


def test_a_model_of_symbols_takes_probes_with_their_annotation(hdbayes, files):
    hdbayes("fit", "c.csv", "--label", "group", "--k", "5", "--out", "model")
    given = ["--label", "group", "--annotation", "platform.csv", "--align", "--json", "run.json"]
    assert hdbayes("validate", "model", "a.csv", *given).status == 0
    assert json.loads(Path("run.json").read_text())["auc"] > 0.9
