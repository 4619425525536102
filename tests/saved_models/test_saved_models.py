"""Files that were saved once open for ever. Never rewrite them: add a version and a migration."""

import pkgutil
import warnings
from collections import namedtuple
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import hdbayes
from hdbayes.core import archive
from hdbayes.migrations import migrate
from hdbayes.models.state import Inputs
from hdbayes.saving import FORMAT_VERSION
from tests.estimators import ESTIMATORS, example, predictions, quick
from tests.saved_models.freeze import SAVED

FILES = sorted(SAVED.glob("version-*/*.hdbayes"))

pytestmark = pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning")
each_file = pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}-{p.stem}")


@each_file
def test_predicts_as_it_did(path, tmp_path):
    X = pd.read_json(path.with_suffix(".json"), orient="table", precise_float=True)
    expected = X.filter(like="expected:")
    X = X.drop(columns=expected.columns)
    X = X.to_numpy() if path.stem.endswith("unnamed") else X
    hdbayes.save(old := hdbayes.load(path), tmp_path / "again")
    for model in (old, hdbayes.load(tmp_path / "again")):
        np.testing.assert_allclose(predictions(model, X), expected, rtol=1e-6, atol=1e-9)


@each_file
def test_can_still_describe_its_posterior(path):
    model = hdbayes.load(path)
    assert all(len(table) for table in model.summary().tables.values())
    assert all(np.isfinite(v).all() for v in model.to_arviz()["posterior"].data_vars.values())


def records(node):
    """The name and the keys of every record in a plain tree."""
    if isinstance(node, dict) and node.get("type") == "record":
        yield node["name"], frozenset(node["fields"])
    for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else []:
        yield from records(part)


def test_every_record_and_every_key_is_in_a_frozen_file():
    for module in pkgutil.walk_packages(hdbayes.__path__, "hdbayes."):
        import_module(module.name)
    ours = {n: keys for n, keys in archive.SCHEMA.items() if not n.startswith(("test", "toy"))}
    frozen = {}
    for path in FILES:
        saved = archive.read_archive(path)
        for name, keys in records(migrate(saved.content, saved.header["version"], saved.arrays)):
            frozen[name] = frozen.get(name, set()) | keys
    assert frozen == {name: set(keys.values()) for name, keys in ours.items()}


def test_the_present_version_holds_every_estimator():
    assert set(ESTIMATORS) <= {path.stem for path in SAVED.glob(f"version-{FORMAT_VERSION}/*")}


def test_a_field_can_be_renamed_without_changing_a_file(monkeypatch):
    for table in ("SCHEMA", "_RECORDS", "_RECORD_NAMES"):
        monkeypatch.setattr(archive, table, dict(getattr(archive, table)))
    tree = archive.to_state(Inputs(3, None), {})
    renamed = namedtuple("Renamed", ["width", *Inputs._fields[1:]])
    archive.record("inputs", width="n_features")(renamed)
    assert archive.from_state(tree, {}).width == 3
    assert archive.to_state(archive.from_state(tree, {}), {}) == tree


@pytest.mark.parametrize("name", ["MixtureClassifier", "SequenceRegressor"])
def test_a_loaded_model_knows_that_it_did_not_converge(name, tmp_path):
    model = quick(name)
    with warnings.catch_warnings():
        warnings.simplefilter("error", hdbayes.ConvergenceWarning)
        with pytest.raises(hdbayes.ConvergenceWarning) as raised:
            model.fit(*example(name))
    hdbayes.save(model, tmp_path / "model")
    loaded = hdbayes.load(tmp_path / "model")
    assert loaded.fitted.diagnostics == (str(raised.value),)
    assert "not converged" in loaded.summary().lower()
