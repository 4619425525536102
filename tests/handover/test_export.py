"""The script, run by Rscript, and the page, run in Chromium, give the model's predictions."""

import io
import json
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes import GaussianClassifier, PanelRegressor, PanelSurvival, TransformedModel
from hdbayes.cli import main
from hdbayes.handover.document import describe_model
from tests.browser import ask_pages, needs_chromium
from tests.estimators import fitted

pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.DataWarning")

HOSTILE = ['a "b" \\ `c`', "</script><img src=x onerror=alert(1)>", "基因, $digest"]
CLASSES = np.array(["<b>ill</b>", 'well "é"', "=other"])


def study(seed, n=60):
    rng = np.random.default_rng(seed)
    code, logs = np.arange(n) % 3, rng.normal(size=(n, 30)) + rng.normal(size=(n, 1)) / 2
    logs[:, :3] += 1.5 * (code[:, None] == np.arange(3))
    X = pd.DataFrame(
        np.exp(5 + logs / 2).round(), columns=[*HOSTILE, *(f"g{j}" for j in range(27))]
    )
    X["total"] = X.sum(axis=1) + 1000
    X["age"], X["site"] = rng.normal(60 + 3 * code, 8).round(), rng.choice(["N", "S'", "<W>"], n)
    score = logs[:, 0] - logs[:, 1] + X["age"].to_numpy() / 10 - 6
    times = pd.DataFrame({"time": rng.exponential(np.exp(-score)), "event": rng.random(n) < 0.7})
    return X, CLASSES[code], score + rng.normal(size=n) / 2, times


def build_models():
    X, classes, number, times = study(0)
    genes, clinic = X.drop(columns=["total", "age", "site"]), {"covariates": ["age", "site"]}
    references = {"reference_features": ["g1", "g2"]}

    def ruled(model, X, **rule):
        return hdbayes.cross_validate(model, X, classes, folds=3, compare=False, **rule).model

    counted = TransformedModel(GaussianClassifier(5, **clinic), "log-cpm", total_column="total")
    priors, loss = dict(zip(CLASSES, [5, 2, 1], strict=True)), {CLASSES[0]: {CLASSES[1]: 6}}
    regressor = TransformedModel(PanelRegressor(4, **clinic), "log2", **references).fit(X, number)
    other = study(2, 20)
    return {
        "cutoff": ruled(counted, X, positive=CLASSES[0], sensitivity=0.9),
        "loss": ruled(GaussianClassifier(5), genes, priors=priors, loss=loss, no_call_below=0.5),
        "one": TransformedModel(GaussianClassifier(1, calibrate=False), "log1p").fit(
            genes, classes
        ),
        "number": regressor,
        "logged": PanelRegressor(4, **clinic).fit(X, np.exp(number)),
        "floored": PanelRegressor(4).fit(genes, np.maximum(number, 0)),
        "recalibrated": hdbayes.recalibrate(regressor, other[0], other[2]),
        "survival": TransformedModel(PanelSurvival(4, **clinic), "log-cpm", **references).fit(
            X, times
        ),
    }


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """A folder with new samples, each model's exports, and what ``predict`` gives."""
    folder, models, X = tmp_path_factory.mktemp("exports"), build_models(), study(1, 24)[0]
    X.iloc[0, :30], X.iloc[1, [0, 1]], X.iloc[2, 0], X.iloc[3, 1] = np.nan, np.nan, 1e6, 0
    X.loc[0, ["g1", "g2"]], X.loc[4, ["age", "site"]], X.loc[5, "site"] = 150, np.nan, "unseen"
    X.rename(index="s{}".format).to_csv(folder / "new.csv", index_label="id")
    for name, model in models.items():
        hdbayes.save(model, saved := str(folder / name))
        assert main(["predict", saved, str(folder / "new.csv"), "--out", f"{saved}.csv"]) == 0
        for suffix in ("R", "html", "json"):
            assert main(["export", saved, "--out", f"{saved}.{suffix}"]) == 0
    return folder, list(models)


def assert_same_table(text, path):
    found, expected = pd.read_csv(io.StringIO(text)), pd.read_csv(path)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-6)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_script(exports):
    folder, names = exports
    for name in names:
        command = ["Rscript", "--vanilla", f"{name}.R", "new.csv"]
        done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        assert_same_table(done.stdout, folder / f"{name}.csv")
        assert "Far from the training values" in done.stderr or name == "one"
    (folder / "few.csv").write_text("g0,g1\n1,2\n")
    done = subprocess.run([*command[:-1], "few.csv"], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "must have one column called" in done.stderr


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_script_finds_a_title_that_is_wrapped(exports):
    folder, (name, *_) = exports
    table = pd.read_csv(folder / "new.csv", dtype=str, keep_default_na=False)
    table.rename(columns=lambda title: title.replace(" ", "\n")).to_csv(folder / "x", index=False)
    command = ["Rscript", "--vanilla", f"{name}.R", "x"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert_same_table(done.stdout, folder / f"{name}.csv")


@needs_chromium
def test_the_page(exports):
    folder, names = exports
    table = pd.read_csv(folder / "new.csv", dtype=str, keep_default_na=False, index_col=0)
    texts = [table.to_csv(), table.T.to_csv(sep="\t"), table.iloc[6].to_dict()]
    question = """page => {
        const [rows, columns, typed] = TEXTS, saved = () => page.querySelector('#save').href;
        const paste = text => {
            page.querySelector('#table').value = text;
            page.querySelector('#pasted button').click();
            return saved();
        };
        const pasted = [paste(rows), paste(columns)];
        for (const label of page.querySelectorAll('#fields label'))
            label.lastChild.value = typed[label.firstChild.textContent];
        page.querySelector('#typed button').click();
        return [...pasted, saved(), page.querySelectorAll('img, b, w').length];
    }""".replace("TEXTS", json.dumps(texts).replace("<", r"\u003c"))
    answers = ask_pages(folder, [f"{name}.html" for name in names], question)
    for name, (*links, n_injected) in zip(names, answers, strict=True):
        rows, columns, typed = (unquote(link.partition(",")[2]) for link in links)
        assert_same_table(rows, folder / f"{name}.csv")
        assert (columns, n_injected) == (rows, 0)
        assert typed.splitlines()[1].partition(",")[2] == rows.splitlines()[7].partition(",")[2]


def numbers_in(node):
    if isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from numbers_in(item)
    elif isinstance(node, float):
        yield node


@pytest.mark.parametrize("model", [GaussianClassifier(20), PanelRegressor(20)], ids=type)
def test_no_sample_is_exported_though_there_are_fewer_than_features(model):
    rng, y = np.random.default_rng(0), np.arange(13) % 2
    X = rng.normal(size=(13, 40)) + y[:, None]
    document = describe_model(model.fit(X, y))
    values, exported = X[:, model.selected_], np.array(list(numbers_in(document)))
    residuals = values - np.array([values[y == code].mean(axis=0) for code in (0, 1)])[y]
    for private in (values, residuals, residuals / np.linalg.norm(residuals, axis=0)):
        assert np.abs(private.ravel()[:, None] - exported).min() > 1e-9
    arrays = (np.array(v) for v in document["predictor"].values() if isinstance(v, list))
    assert not [array.shape for array in arrays if len(X) in array.shape]


@pytest.mark.parametrize("name", ["BernoulliClassifier", "BWiseRegressor"])
def test_other_models_are_refused(name):
    with pytest.raises(hdbayes.InputError, match=f"not {name}"):
        describe_model(fitted(name))
