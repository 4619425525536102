"""With its defaults, no panel loses to a guess without features on a real study, or warns."""

import numpy as np
import pytest

import hdbayes

pytestmark = pytest.mark.slow

TWO_CLASSES = ["breast_gravier", "breast_veer", "cns_pomeroy", "colon", "leukemia", "prostate"]
EXPRESSION = [*TWO_CLASSES, "glioma_nutt", "lymphoma", "nci60", "srbct"]
CONTINUOUS = [
    "cookie_fat",
    "gasoline",
    "liver_toxicity_alt",
    "onset_of_labour",
    "riboflavin",
    "wheat_yield",
]
SURVIVAL = [
    "aml_bullinger",
    "breast_nki295",
    "breast_sorlie",
    "breast_vdv",
    "dlbcl_lenz_chop",
    "dlbcl_rosenwald",
    "mcl_rosenwald",
]


def validated(model, folder, name, **outcome):
    study = hdbayes.read_study(folder / f"{name}.csv.gz", **(outcome or {"label": "label"}))
    result = hdbayes.cross_validate(model, study.X, study.y, compare=False, refit=False)
    gain, error = result._assessment.gain_over(result._assessment.outcome.baseline_name)
    assert gain > -2 * error, name
    return result, gain


def test_naive_bayes(public_data):
    model, losses = hdbayes.BernoulliClassifier(binarize="median"), {}
    for name in EXPRESSION:
        result, gain = validated(model, public_data / "expression", name)
        losses[name] = result.scores["log_loss"]
        assert gain >= -0.03, name
    assert np.mean([losses[name] for name in TWO_CLASSES]) <= 0.60


@pytest.mark.parametrize("name", TWO_CLASSES)
def test_mixture(public_data, name):
    model = hdbayes.MixtureClassifier(binarize="median")
    result, _ = validated(model, public_data / "expression", name)
    assert name != "colon" or result.scores["log_loss"] <= 0.60


@pytest.mark.parametrize("name", EXPRESSION)
@pytest.mark.parametrize("estimator", ["GaussianClassifier", "PanelClassifier"])
def test_classes(public_data, estimator, name):
    validated(getattr(hdbayes, estimator)(), public_data / "expression", name)


@pytest.mark.filterwarnings("ignore:Some samples are identical")  # Two lines of wheat are.
@pytest.mark.parametrize("name", CONTINUOUS)
def test_numbers(public_data, name):
    validated(hdbayes.PanelRegressor(), public_data / "continuous", name, label="y")


@pytest.mark.parametrize("name", SURVIVAL)
def test_survival(public_data, name):
    validated(hdbayes.PanelSurvival(), public_data / "survival", name, time="time", event="event")
