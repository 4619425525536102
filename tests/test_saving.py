import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.naive_bayes import GaussianNB

from hdbayes import GaussianClassifier, InputError, ModelFileError, load, save, saving


def fitted(n_features):
    X = np.random.default_rng(0).normal(size=(40, n_features))
    return GaussianClassifier(5, calibrate=False).fit(X, np.arange(40) % 2), X


@pytest.fixture
def path(tmp_path):
    save(fitted(400)[0], tmp_path / "model")
    return tmp_path / "model"


def test_the_file_does_not_grow_with_the_input(path, tmp_path):
    save(fitted(40_000)[0], tmp_path / "wide")
    assert (tmp_path / "wide").stat().st_size < 1.1 * path.stat().st_size


def test_damage_never_gives_a_different_model(path):
    model, X = fitted(400)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for length in (0, 1, 100, len(whole) // 2, len(whole) - 5):
        path.write_bytes(whole[:length])
        with pytest.raises(ModelFileError, match="damaged"):
            load(path)
    for at in [*rng.integers(len(whole), size=40), *range(len(whole) - 400, len(whole), 3)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :])
        try:
            survivor = load(path)  # Some bytes of a zip file, such as its dates, carry nothing.
        except ModelFileError:
            continue
        np.testing.assert_array_equal(survivor.predict_proba(X[:2]), model.predict_proba(X[:2]))


def test_a_newer_file_asks_for_an_upgrade(path, monkeypatch):
    monkeypatch.setattr(saving, "FORMAT_VERSION", saving.FORMAT_VERSION - 1)
    with pytest.raises(ModelFileError, match="newer hdbayes"):
        load(path)


def test_other_files_and_other_models_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", x=np.zeros(3))
    np.savez(tmp_path / "pickled.npz", document=np.array([{}], dtype=object))
    for name in ("other.npz", "pickled.npz"):
        with pytest.raises(ModelFileError):
            load(tmp_path / name)
    with pytest.raises(InputError, match="own estimators"):
        save(GaussianNB(), tmp_path / "model")
    with pytest.raises(NotFittedError):
        save(GaussianClassifier(), tmp_path / "model")
