"""The script, run by Rscript, and the page, run in Chromium, give the model's predictions."""

import io
import json
import os
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes import (
    GaussianClassifier,
    PanelClassifier,
    PanelRegressor,
    PanelSurvival,
    TransformedModel,
)
from hdbayes.cli import main
from hdbayes.handover.document import describe_model
from tests.browser import ask_pages, needs_chromium
from tests.estimators import fitted

pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.DataWarning")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")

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
    X["age"], X["site"] = rng.normal(60 + 3 * code, 8).round(), rng.choice(["N", "S' é", "<W>"], n)
    X["ward"] = rng.choice(["N", "S' é", "<W>"], n)
    X["sex"] = rng.integers(0, 2, n)
    score = logs[:, 0] - logs[:, 1] + X["age"].to_numpy() / 10 - 6
    times = pd.DataFrame({"time": rng.exponential(np.exp(-score)), "event": rng.random(n) < 0.7})
    return X, CLASSES[code], score + rng.normal(size=n) / 2, times


def build_models():
    X, classes, number, times = study(0)
    clinic = {"covariates": ["age", "ward", "sex"]}
    genes, gappy = X.drop(columns=["total", "site", *clinic["covariates"]]), X.copy()
    gappy.loc[:2, ["age", "ward"]] = np.nan
    gappy.loc[(classes == CLASSES[0]), "g5"] = np.nan
    references = {"reference_features": ["g1", "g2"]}

    def ruled(model, X, **rule):
        return hdbayes.cross_validate(model, X, classes, folds=3, compare=False, **rule).model

    counted = TransformedModel(GaussianClassifier(5, **clinic), "log-cpm", total_column="total")
    priors, loss = dict(zip(CLASSES, [5, 2, 1], strict=True)), {CLASSES[0]: {CLASSES[1]: 6}}
    regressor = TransformedModel(PanelRegressor(4, **clinic), "log2", **references).fit(X, number)
    other, elsewhere = study(2, 20), genes.assign(site=X["site"])
    cohort = other[0].iloc[:, :30] * 1.3
    return {
        "cutoff": ruled(counted, X, positive=CLASSES[0], sensitivity=0.9),
        "loss": ruled(GaussianClassifier(5), genes, priors=priors, loss=loss, no_call_below=0.5),
        "one": TransformedModel(GaussianClassifier(1, calibrate=False), "log1p").fit(
            genes, classes
        ),
        "summed": TransformedModel(GaussianClassifier(5), "log-cpm").fit(genes, classes),
        "absent": GaussianClassifier(5, **clinic).fit(gappy.drop(columns="total"), classes),
        "as is": PanelRegressor(4, **clinic, as_is=True).fit(X, number),
        "softmax": PanelClassifier(4, **clinic).fit(X, classes),
        "ordered": PanelClassifier(4, ordered=True, batch=False, **clinic).fit(
            X.drop(columns="site"), np.digitize(number, [-1, 1])
        ),
        "number": regressor,
        "logged": PanelRegressor(4, **clinic).fit(X, np.exp(number)),
        "batches": GaussianClassifier(5).fit(elsewhere, classes),
        "aligned": hdbayes.align(GaussianClassifier(5).fit(elsewhere, classes), cohort),
        "aligned number": hdbayes.align(PanelRegressor(4).fit(elsewhere, number), cohort),
        "ranks": GaussianClassifier(5).fit(elsewhere, classes, transform="ranks"),
        "floored": PanelRegressor(4).fit(genes, np.maximum(number, 0)),
        "recalibrated": hdbayes.recalibrate(regressor, other[0], other[2]),
        "competing": PanelSurvival(4).fit(
            genes, times.assign(competing=~times["event"] & (times.index % 2 == 0))
        ),
        "survival": TransformedModel(PanelSurvival(4, **clinic), "log-cpm", **references).fit(
            X, times
        ),
    }


def new_samples():
    """Sound samples, and then samples with every kind of fault, alone and together."""
    rng, X = np.random.default_rng(3), study(1, 600)[0].astype(object)
    genes = X.columns[:30]
    faults = [
        lambda: (genes[rng.random(30) < rng.choice([0.2, 0.6, 1])], np.nan),
        lambda: (genes[rng.permutation(8)[: rng.integers(1, 4)]], rng.choice([1e7, 0, -999, 3000])),
        lambda: (genes, np.log2(X.loc[row, genes].astype(float).abs() + 1).round(2)),
        lambda: (genes, (X.loc[row, genes].astype(float) * np.exp(rng.normal(0, 2, 30))).round()),
        lambda: ("age", rng.choice(["", "570", "-9", "old", "unknown", "71.5"])),
        lambda: (rng.choice(["site", "ward"]), rng.choice(["", "n", " s'É", "unseen", "#N/A"])),
        lambda: ("sex", rng.choice(["", "2", "0.5", "1.0"])),
        lambda: ("total", rng.choice([np.nan, 0, 100])),
    ]
    for row in rng.integers(10, 110, 130):
        columns, value = faults[rng.integers(len(faults))]()
        X.loc[row, columns] = value
    return X.rename(index="s{}".format)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """A folder with new samples, each model's exports, and what ``predict`` gives."""
    folder, models = tmp_path_factory.mktemp("exports"), build_models()
    new_samples().to_csv(folder / "new.csv", index_label="id")
    new_samples().iloc[:, :30].to_csv(folder / "counts.csv", index_label="id")
    new_samples()[::10].to_csv(folder / "few.csv", index_label="id")  # Each needs many mixes.
    for name, model in models.items():
        hdbayes.save(model, saved := str(folder / name))
        assert main(["predict", saved, str(folder / file_for(name)), "--out", f"{saved}.csv"]) == 0
        for suffix in ("R", "html", "json"):
            assert main(["export", saved, "--out", f"{saved}.{suffix}"]) == 0
    return folder, list(models)


def file_for(name):
    return {"summed": "counts.csv", "aligned": "few.csv"}.get(name, "new.csv")


def test_python_gives_the_same_and_the_samples_reach_every_status(exports):
    (folder, names), reasons = exports, set()
    for name in names:
        model, X = hdbayes.load(folder / name), pd.read_csv(folder / file_for(name), index_col=0)
        table = pd.read_csv(folder / f"{name}.csv", index_col=0)
        assert hdbayes.check_samples(model, X).tolist() == table["status"].tolist()
        given = table.iloc[:, 1].notna().to_numpy()
        if hasattr(model, "classes_"):
            ours, theirs = hdbayes.decide(model, X).iloc[:, 1], table.iloc[:, 1]
        else:
            ours, theirs = model.predict(X), table.iloc[:, 0]
        np.testing.assert_allclose(ours[given], theirs[given], rtol=1e-9)
        reasons |= {each.split()[-1] for status in table["status"] for each in status.split("; ")}
    assert json.loads((folder / "ordered.json").read_text())["predictor"]["kind"] == "cumulative"
    assert reasons == {"ok", "level", "range", "missing", "scale", "samples"}


def assert_same_table(text, path):
    found, expected = pd.read_csv(io.StringIO(text)), pd.read_csv(path)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-6)


def run_r(folder, *arguments, locale="C.UTF-8"):
    command, env = ["Rscript", "--vanilla", *arguments], os.environ | {"LC_ALL": locale}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")


def as_cells(folder, name="new.csv"):
    return pd.read_csv(folder / name, dtype=str, keep_default_na=False, index_col=0)


def untidy_tables(table):
    """The same samples as people really save and paste them."""
    commas = table.replace(r"^(\d+)\.(\d+)$", r"\1,\2", regex=True)
    return [
        table.rename(columns=lambda title: title.replace(" ", "\n")).to_csv(),
        commas.replace("", "#N/A").to_csv(sep="\t", lineterminator="\r\n"),
        commas.to_csv(sep=";"),
        table.to_csv(index_label=False),
        table.reset_index().iloc[:, ::-1].to_csv(index=False),
        table.assign(note="MASS").to_csv().replace("MASS", '2" mass') + "," * 35 + "\n",
    ]


@needs_r
def test_the_script(exports):
    folder, names = exports
    for name in names:
        done = run_r(folder, f"{name}.R", file_for(name))
        assert done.returncode == 0, done.stderr
        assert_same_table(done.stdout, folder / f"{name}.csv")
        assert "no call" in done.stderr
    (folder / "narrow.csv").write_text("g0,g1\n1,2\n")
    done = run_r(folder, "cutoff.R", "narrow.csv")
    assert (done.returncode, done.stdout) == (1, "")
    assert "must have one column called" in done.stderr


@needs_r
def test_the_script_reads_untidy_files(exports):
    folder, table = exports[0], as_cells(exports[0])
    files = [text.encode() for text in untidy_tables(table)]
    files += [table.to_csv().encode(encoding) for encoding in ("utf-8-sig", "utf-16")]
    for content in files:
        (folder / "x").write_bytes(content)
        assert_same_table(run_r(folder, "cutoff.R", "x").stdout, folder / "cutoff.csv")


@needs_r
def test_the_script_in_a_session_of_r(tmp_path):
    X, _, _, times = study(0)
    X = X.iloc[:, 3:30].rename(columns="{0[1]}{0}_s-é".format).assign(sex=np.resize(["F", "M"], 60))
    hdbayes.save(model := PanelSurvival(3, covariates=["sex"]).fit(X, times), tmp_path / "m")
    assert main(["export", str(tmp_path / "m"), "--out", str(tmp_path / "m.R")]) == 0
    women = X[X["sex"] == "F"]
    women.to_csv(tmp_path / "new.csv", index=False)
    women.to_csv(tmp_path / "windows.csv", index=False, encoding="cp1252")
    session = """model <- "mine"; source("m.R"); stopifnot(model == "mine", length(ls()) == 2)
        data <- read.csv("new.csv")
        cat(predict_panel(data, 0.37)[[3]]); predict_panel(data, 1e4)"""
    done = run_r(tmp_path, "-e", session.replace("\n", ";"))
    expected = model.predict_survival(women, 0.37)[:, 0]
    np.testing.assert_allclose(np.array(done.stdout.split(), float), expected, rtol=1e-5)
    assert "The times must be" in done.stderr
    table = pd.read_csv(io.StringIO(run_r(tmp_path, "m.R", "windows.csv", locale="C").stdout))
    assert table["sample"].tolist() == list(range(1, len(women) + 1))
    np.testing.assert_allclose(table["risk"], model.predict(women))


def use_pages(folder, names, texts, width=1100):
    """Each page's CSV, or else its message, for each pasted text and each dict of typed cells."""
    question = """page => TEXTS.map(given => {
        const typed = typeof given !== 'string';
        if (!typed) page.querySelector('#table').value = given;
        for (const label of typed ? page.querySelectorAll('#fields label') : [])
            label.lastChild.value = given[label.firstChild.textContent] ?? '';
        if (given.times) page.querySelector('#times').value = given.times;
        page.querySelector(typed ? '#typed button' : '#pasted button').click();
        const root = page.documentElement, link = page.querySelector('#save');
        if (page.querySelector('img, b, w') || root.scrollWidth > root.clientWidth) return 'broken';
        return link?.href.split(',')[1] ?? page.querySelector('#results').textContent;
    })""".replace("TEXTS", json.dumps(texts).replace("<", r"\u003c"))
    answers = ask_pages(folder, [f"{name}.html" for name in names], question, width)
    return [[unquote(text) for text in texts] for texts in answers]


@needs_chromium
def test_the_page(exports):
    folder, names = exports
    table, names = as_cells(folder), [name for name in names if file_for(name) == "new.csv"]
    texts = [table.to_csv(), table.iloc[6].to_dict(), {}]
    for name, (rows, typed, empty) in zip(names, use_pages(folder, names, texts), strict=True):
        assert rows.startswith("\ufeff")
        assert_same_table(rows, folder / f"{name}.csv")
        assert typed.splitlines()[1].partition(",")[2] == rows.splitlines()[7].partition(",")[2]
        assert "empty" in empty


@needs_chromium
def test_the_page_takes_what_people_paste_even_on_a_phone(exports):
    folder, table = exports[0], as_cells(exports[0])
    annotated = table.T.assign(Symbol="TP53", Length="1200", note="a gene").to_csv(sep="\t")
    for found in use_pages(folder, ["cutoff"], [*untidy_tables(table), annotated], 360)[0]:
        assert_same_table(found, folder / "cutoff.csv")
    for name in ("summed", "aligned"):
        cells = as_cells(folder, file_for(name))
        for found in use_pages(folder, [name], [cells.to_csv(), cells.T.to_csv(sep="\t")])[0]:
            assert_same_table(found, folder / f"{name}.csv")
    late = table.iloc[6].to_dict() | {"times": "1, 1825"}
    assert "The times must be" in use_pages(folder, ["survival"], [late])[0][0]


@pytest.mark.parametrize("name", ["BernoulliClassifier", "BWiseRegressor"])
def test_other_models_are_refused(name):
    with pytest.raises(hdbayes.InputError, match=f"not {name}"):
        describe_model(fitted(name))
