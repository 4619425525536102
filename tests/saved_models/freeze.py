"""Save a model of each kind and engine: ``python -m tests.saved_models.freeze``.

A file that is there already is never written again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

import hdbayes
from hdbayes.data.studies.study import Study
from hdbayes.models.decision import Decision
from hdbayes.saving import FORMAT_VERSION
from tests.estimators import ESTIMATORS, example, predictions, quick

SAVED = Path(__file__).parent
SHORT = {"num_warmup": 15, "num_samples": 10, "num_chains": 2}
EP = {"engine": "ep", "prior": "gaussian", "order": 2}
CLINICAL = {"covariates": ["age", "stage"]}

#: Options that give a file another record or another engine's draws, under the file's suffix.
VARIANTS = {
    "GaussianClassifier": {
        "gibbs": SHORT | {"engine": "gibbs", "calibrate": False},
        "nuts": SHORT | {"engine": "nuts", "panel": "top"},
        "unnamed": {"num_samples": 10},
        "standardized": {"standardize": True},
        "clinical": CLINICAL,
        "aligned": {"batch": "site"},
    },
    "PanelClassifier": {"ordered": {"ordered": True}},
    "PanelRegressor": {"all": {"k": None}, "clinical": CLINICAL},
    "PanelSurvival": {"all": {"k": None}, "competing": {}, "clinical": CLINICAL},
    "BernoulliClassifier": {"nuts": SHORT | {"engine": "nuts"}},
    "SequenceClassifier": {"slice": {"engine": "slice"}, "nuts": {"engine": "nuts"}, "ep": EP},
    "SequenceRegressor": {"ep": EP},
    "InteractionClassifier": {"ep": EP, "ep-rows": EP | {"max_groups": 5}},
    "InteractionRegressor": {"rows": {"prior": "gaussian", "order": 2, "max_groups": 5}, "ep": EP},
    "SpikeSlabRegressor": {"gibbs": SHORT | {"engine": "gibbs"}, "unnamed": {"clip": None}},
    "BWiseRegressor": {"enumerate": {"engine": "enumerate", "max_pairs": 0}},
    "TransformedModel": {
        "counts": {"logarithm": "log-cpm"},
        "total": {"logarithm": "log-cpm", "total_column": "gene 0"},
        "ranks": {"logarithm": "ranks"},
        "references": {"reference_features": ["gene 0", "gene 1"]},
    },
}


def handed_over(model, X, y):
    """With all that a model gains after its fit: symbols, a new cohort's levels, and a cut-off."""
    study = Study(X, y, X.index, X.columns, symbols={name: name.upper() for name in X})
    model = hdbayes.recalibrate(
        model.with_fit(model.fitted.annotated(study)), X.assign(**(X.filter(like="gene") + 1)), y
    )
    if not is_classifier(model):
        return model
    rule = Decision(positive=1, cutoff=0.3, no_call_below=0.4, aim="a sensitivity of 90%")
    return model.with_fit(model.fitted._replace(decision=rule))


def freeze(path, name, options):
    X, y = example(name)
    if "covariates" in options:
        X = X.assign(age=np.linspace(30, 70, len(X)), stage=np.resize(["north", "south"], len(X)))
    if "batch" in options:
        X = X.assign(site=np.resize(["north"] * 3 + ["south"] * 2, len(X)))
    if path.stem.endswith("competing"):
        y = pd.DataFrame(y).assign(competing=lambda y: ~y["event"] & (y.index % 2 == 0))
    if options.get("ordered"):
        y = pd.qcut(X["gene 0"] + X["gene 1"] + np.resize([-1, 0, 1], len(X)) / 2, 5, labels=False)
    unnamed = path.stem.endswith("unnamed")
    if not path.exists():
        model = quick(name).set_params(**options).fit(X.to_numpy() if unnamed else X, y)
        if "covariates" in options:
            model = handed_over(model, X, y)
        if "batch" in options:
            model = hdbayes.align(model, X)
        hdbayes.save(model, path)
        X = X.head(5)
        if not (unnamed or path.stem.endswith(("counts", "total", "references", "ranks"))):
            X = X[[*getattr(model, "selected_names_", X.columns), *options.get("covariates", [])]]
        columns = predictions(model, X.to_numpy() if unnamed else X).T
        expected = X.assign(**{f"expected:{i}": column for i, column in enumerate(columns)})
        expected.to_json(path.with_suffix(".json"), orient="table", double_precision=15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = SAVED / f"version-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name in ESTIMATORS:
        freeze(folder / f"{name}.hdbayes", name, {})
        for suffix, options in VARIANTS.get(name, {}).items():
            freeze(folder / f"{name}-{suffix}.hdbayes", name, options)
