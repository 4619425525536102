import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import hdbayes.cli.app as commands
from hdbayes.cli.configs import _job_tokens
from hdbayes.cli.experiment import _arguments
from hdbayes.experiments import find_experiment

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_config_is_valid(path):
    config = tomllib.loads(path.read_text(encoding="utf-8"))
    settings = config.get("settings", {}) | {"out": config.get("out", "somewhere")}
    if "experiment" in config:
        assert "seed" in _arguments(find_experiment(config["experiment"]), settings, {}, path)
        assert ("data" in settings) == ("data_source" in config)
    else:
        tokens = _job_tokens(config["command"], settings, {}, path, vars(commands))
        command, _, _ = commands.app.parse_args(tokens, exit_on_error=False)
        assert command.__name__ == config["command"]


def test_a_job_with_flags_over_the_file(hdbayes):
    flags = ["--k", "3", "--seed=4", "--set", "calibrate=false", "--out", "here"]
    assert hdbayes("run", CONFIGS / "job-validate.toml", *flags).status == 0
    run = json.loads(Path("here/run.json").read_text())
    assert (run["seed"], len(run["panel"])) == (4, 3)
    assert "jax" in run["versions"]
    assert len(pd.read_csv("here/predictions.csv")) == 83
    assert {"report.html", "reliability.png"} <= {path.name for path in Path("here").iterdir()}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('experimnt = "x"', "Did you mean 'experiment'"),
        ('experiment = "bwise.fredman"', "Did you mean 'bwise.friedman"),
        ('experiment = "bwise.friedman"\n[settings]\nsed = 1', "Did you mean 'seed'"),
        ('experiment = "bwise.friedman"\nseed = true', "seed must be a number"),
        ('experiment = "bwise.friedman"\nseed = "x"', "seed should be a valid integer"),
        ('command = "cv"\n[settings]\nlable = "y"', "Did you mean 'label'"),
        ('command = "cv"', "must give 'file'"),
        (
            'command = "cv"\ndata_source = "It is on GEO."\n[settings]\nfile = "x.csv"',
            "It is on GEO.",
        ),
        ("command = ", "not valid TOML"),
    ],
)
def test_faults(hdbayes, text, cause):
    Path("c.toml").write_text(text)
    assert cause in hdbayes("run", "c.toml").error
