"""What spoils a study is named before a fit, and what is natural is let be."""

import numpy as np
import pandas as pd
import pytest
from hdbayes.data.inputs.checks import check_samples
from scipy import sparse

from hdbayes import DataWarning, read_study
from hdbayes.core.errors import collect_warnings
from hdbayes.data.studies import reading, twins


def said(X, groups=None):
    with collect_warnings() as warnings:
        check_samples(X, groups)
    return " ".join(map(str, warnings))


def noise(n=40, p=300):
    return np.random.default_rng(0).normal(8, 1, (n, p))


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sparse.csr_array])
@pytest.mark.parametrize(("n", "jitter"), [(40, 0), (40, 0.1), (3000, 0)])
def test_twins_are_named_unless_they_share_a_group(form, n, jitter):
    X = noise(n, 60)
    X[31] = X[7] + jitter * np.random.default_rng(1).normal(size=60)
    X[[7, 31], 5] = np.nan
    assert "'row 7', 'row 31'" in said(form(X))
    assert not said(form(X), np.where(np.arange(n) == 31, 7, np.arange(n)))


def test_hashing_finds_nearly_all_near_pairs_and_tries_few():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(5000, 50))
    z[:200] = z[200:400] + 0.1 * rng.normal(size=(200, 50))
    found = {tuple(rows) for rows in twins.find_twins(z)}
    assert found <= {(i, i + 200) for i in range(200)}
    assert len(found) > 190
    assert len(twins._likely_pairs(z)[0]) < len(z)


@pytest.mark.parametrize("p", [5, 300])
def test_a_table_entered_twice(p):
    assert "and 27 more sets" in said(np.tile(noise(30, p), (2, 1)))


def test_natural_repeats_and_long_tails_are_let_be():
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, 1, (200, 1))
    for X in [
        rng.integers(0, 2, (500, 8)),
        rng.random((500, 200)) < 0.01,
        np.repeat(np.indices((4, 4, 4)).reshape(3, -1).T, 3, axis=0),
        np.cumsum(rng.normal(size=(300, 3)) @ rng.normal(size=(3, 200)), axis=1),
        rng.poisson(depth * rng.lognormal(2, 2, 500)),
        rng.lognormal(rng.normal(8, 2, 500), 1.5, (60, 500)),
        rng.normal(size=(100, 60)) * rng.lognormal(0, 3, 60),
    ]:
        assert not said(X)


@pytest.mark.parametrize(
    ("X", "slip"),
    [(noise(), np.exp2), (noise() + 2, lambda x: 0.301 * x - 2), (2 ** noise(), np.log2)],
)
def test_a_sample_on_another_scale(X, slip):
    X[17] = slip(X[17])
    assert "1 sample is on another scale than the rest: 'row 17'" in said(X)
    assert "far from" not in said(X)


@pytest.mark.parametrize(("p", "value"), [(3000, 812.3), (3000, -999), (4, 9999), (4, -9)])
def test_a_wild_cell(p, value):
    X = pd.DataFrame(noise(40, p)).add_prefix("g").rename("s{}".format)
    X.loc["s9", "g3"] = value
    assert f"'s9' has {value:g} for 'g3'" in said(X)


def test_data_on_disk_are_checked_by_the_reader_alone(tmp_path, write, monkeypatch):
    np.save(tmp_path / "x.npy", np.tile(noise(20, 1000), (2, 1)))
    sheet = write("sheet", "id,label\n" + "".join(f"s{i},{i % 2}\n" for i in range(40)))
    monkeypatch.setattr(reading, "BLOCK_VALUES", 100)
    with pytest.warns(DataWarning, match="'s0', 's20'"):
        study = read_study(tmp_path / "x.npy", "label", labels=sheet)
    assert not said(study.X)


@pytest.mark.extended
def test_public_studies_are_let_be_but_for_a_repeated_row(public_data):
    folders = ["classes", "cohorts", "continuous", "counts", "expression", "regression", "survival"]
    paths = [path for name in folders for path in (public_data / name).glob("*.csv.gz")]
    tables = ((path.name, pd.read_csv(path).iloc[:, 2:]) for path in paths)
    assert [name for name, X in tables if said(X)] == ["su.csv.gz"]
