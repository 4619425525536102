"""No command loses a file, and a fault in writing is one plain message."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import INPUTS

QUICK = ["--label", "label", "--k", "3", "--folds", "2"]


@pytest.fixture
def study(hdbayes):
    rng = np.random.default_rng(0)
    y = np.arange(40) % 2
    table = pd.DataFrame(rng.normal(size=(40, 30)) + np.outer(y, np.arange(30) < 3)).add_prefix("g")
    table.assign(label=2 * y - 1).to_csv("study.csv", index=False)
    Path("proj").mkdir()
    return Path("study.csv")


@pytest.mark.parametrize("name", ["panel", "scores", "predictions", "calibration"])
@pytest.mark.parametrize("place", [shutil.copy, os.link, lambda a, b: os.symlink(a.resolve(), b)])
def test_a_folder_of_results_never_replaces_the_study(hdbayes, study, name, place):
    place(study, inside := Path(f"proj/{name}.csv"))
    given, before = inside if place is shutil.copy else study, study.read_bytes()
    assert "would replace" in hdbayes("cv", given, *QUICK, "--out", "proj/../proj").error
    assert inside.read_bytes() == before
    assert list(Path("proj").iterdir()) == [inside]


def test_a_study_may_share_the_folder_under_another_name(hdbayes, study):
    shutil.copy(study, "proj")
    flags = ["--out", "proj", "--report", "proj/report.html"]
    assert hdbayes("cv", "proj/study.csv", *QUICK, *flags).status == 0
    assert Path("proj/study.csv").read_bytes() == study.read_bytes()


@pytest.mark.parametrize("name", ["report.html", "panel.csv"])
def test_two_results_never_share_a_file(hdbayes, study, name):
    done = hdbayes("cv", study, *QUICK, "--out", "proj", "--json", f"proj/{name}")
    assert "both be written" in done.error
    assert not list(Path("proj").iterdir())


def test_sheets_configs_and_plink_companions_are_inputs_too(hdbayes, study):
    shutil.copy(INPUTS / "samples.csv", "proj/scores.csv")
    sheet = ["--labels", "proj/scores.csv", "--out", "proj"]
    assert "would replace" in hdbayes("cv", INPUTS / "genes_in_rows.tsv", *QUICK, *sheet).error
    for suffix in ("bed", "bim", "fam"):
        Path(f"x.{suffix}").write_text("")
    assert "would replace" in hdbayes("fit", "x.bed", "--out", "x.fam").error
    Path("job.toml").write_text('command = "fit"\n[settings]\nfile = "study.csv"\nlabel = "label"')
    assert "would replace" in hdbayes("run", "job.toml", "--out", "job.toml").error


def test_predict_scores_the_calls_that_it_wrote(hdbayes, study):
    assert hdbayes("fit", study, *QUICK[:4], "--classes", "-1,1", "--out", "model").status == 0
    assert not hdbayes("predict", "model", study, "--label", "label", "--out", "p.csv").out
    table, study = pd.read_csv(study), "new.csv"
    numbers = table.select_dtypes(float).columns
    table.assign(**(table[numbers] + 0.01)).to_csv(study, index=False)
    Path("loss.csv").write_text("true,-1,1\n-1,0,1\n1,20,0\n")
    truth = pd.read_csv(study)["label"].astype(str)
    for flags in (["--loss", "loss.csv"], ["--priors", "-1=0.9,1=0.1"], ["--no-call-below", "0.7"]):
        done = hdbayes("predict", "model", study, "--label", "label", *flags, "--out", "calls.csv")
        calls = pd.read_csv("calls.csv", dtype=str)["prediction"]
        made = calls != "no call"
        assert f"labels: error {np.mean(calls[made] != truth[made]):.3f}," in done.out
        assert (f"No call was made for {sum(~made)} of 40" in done.out) == (not made.all())
    assert not made.all()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named_and_nothing_is_written(hdbayes, study):
    done = hdbayes("cv", study, *QUICK, "--report", "report.html", "--json", "/dev/full")
    assert done.error == "Error: /dev/full: No space left on device.\n"
    assert sorted(path.name for path in Path().iterdir()) == ["proj", "study.csv"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize(("redirect", "cause"), [(">&-", "is closed"), (">/dev/full", "No space")])
@pytest.mark.extended
def test_an_unusable_standard_output(hdbayes, study, redirect, cause):
    assert hdbayes("fit", study, *QUICK[:4], "--out", "model").status == 0
    command = f"'{sys.executable}' -m hdbayes predict model study.csv {redirect}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("Error: ")
    assert cause in done.stderr
