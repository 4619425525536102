"""Validation itself: the coverage of intervals, other cohorts, and what a panel adds."""

import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hdbayes
from benchmarks.harness import Table
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.models.panel import simulate_panel, simulate_panel_survival

_PAIRS = ("breast_er_affy", "breast_er_crossplatform", "stemcells")
_TRAINING, _COHORT, _COHORTS = 150, 150, 400
_SMALL_STUDY, _FRESH, _STUDIES = 100, 2000, 100
_CV_COVERED = {
    "classes": ("log_loss", "error", "auc"),
    "number": ("log_predictive_density", "rmse"),
    "survival": ("concordance",),
}
_COVERED = {
    "classes": ("log_loss", "error", "sensitivity", "auc", "calibration_slope"),
    "number": ("log_predictive_density", "rmse", "coverage", "calibration_slope"),
    "survival": ("log_likelihood", "concordance", "integrated_brier", "calibration_slope"),
}


def coverage() -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    n, rows = _TRAINING + _COHORT * _COHORTS, []
    cases: dict[str, tuple[Any, Any]] = {
        "classes": (hdbayes.GaussianClassifier(10), simulate_gaussian(n, 60, 2, ratio=0.02)),
        "number": (hdbayes.PanelRegressor(10), simulate_panel(n, 60)),
        "survival": (hdbayes.PanelSurvival(10), simulate_panel_survival(n, 60)),
    }
    for outcome, (model, (X, y, _)) in cases.items():
        first, *cohorts = np.random.default_rng(0).permutation(n).reshape(-1, _COHORT)
        model.fit(X[first], y[first])
        results = [hdbayes.validate(model, X[each], y[each]) for each in cohorts]
        for score in _COVERED[outcome]:
            truth = np.mean([result._estimates[score].value for result in results])
            low, high = np.array([result.intervals[score] for result in results]).T
            rows.append((outcome, score, truth, np.mean((low <= truth) & (truth <= high))))
    return Table(
        pd.DataFrame(rows, columns=["outcome", "score", "true value", "covered"]),
        f"One model of each kind, validated on {_COHORTS} simulated cohorts of {_COHORT} samples. "
        "The true value is the mean over cohorts. The standard error of a coverage is 0.011.",
    )


def cv_coverage() -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    n, rows = _SMALL_STUDY + _FRESH, []
    cases: dict[str, tuple[Any, Any]] = {
        "classes": (
            hdbayes.GaussianClassifier,
            partial(simulate_gaussian, n_classes=2, ratio=0.03),
        ),
        "number": (hdbayes.PanelRegressor, simulate_panel),
        "survival": (hdbayes.PanelSurvival, simulate_panel_survival),
    }
    for (outcome, (estimator, simulate)), seed in product(cases.items(), range(_STUDIES)):
        X, y, _ = simulate(n, 200, random_state=seed)
        old, new = np.split(np.random.default_rng(seed).permutation(n), [_SMALL_STUDY])
        result = hdbayes.cross_validate(estimator(10), X[old], y[old], compare=False)
        truth = hdbayes.validate(result.model, X[new], y[new]).scores
        plain = result._estimate(0)
        for score in _CV_COVERED[outcome]:
            ends = plain[score][1:], result.intervals[score]
            rows.append((outcome, score, *(low <= truth[score] <= high for low, high in ends)))
    table = pd.DataFrame(rows, columns=["outcome", "score", "not widened", "widened"])
    return Table(
        table.groupby(["outcome", "score"], sort=False, as_index=False).mean(),
        f"How often the interval from cross-validating {_SMALL_STUDY} samples of 200 features held "
        f"the final model's score on {_FRESH:,} new ones, in {_STUDIES} simulated studies.",
    )


def transfer(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    rows = []
    for pair in _PAIRS:
        studies = {
            p: hdbayes.read_study(data / f"cohorts/{pair}_{p}.csv.gz", "label") for p in "ab"
        }
        for old, new in ("ab", "ba"):
            model = hdbayes.GaussianClassifier(20).fit(studies[old], studies[old].y)
            X, y = studies[new].X, np.asarray(studies[new].y)
            losses = []
            for seed in range(10):
                few, rest = np.split(np.random.default_rng(seed).permutation(len(y)), [12])
                tuned = hdbayes.recalibrate(model, X.iloc[few], y[few])
                losses.append(hdbayes.validate(tuned, X.iloc[rest], y[rest]).scores["log_loss"])
            plain, aligned = (hdbayes.validate(model, X, y, align=a) for a in (False, True))
            frequencies = plain.comparison.loc["class frequencies", "log_loss"]
            scores = plain.scores["log_loss"], aligned.scores["log_loss"], np.mean(losses)
            rows.append((f"{pair}, {old} to {new}", *scores, frequencies))
    columns = ["study", "as it stands", "aligned", "recalibrated on 12", "class frequencies"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "Log loss of a Gaussian panel of 20 genes in the other cohort. Recalibration is the mean "
        "over ten random choices of 12 samples, scored on the rest. The two stem cell studies "
        "differ in their mix of classes.",
    )


def added_value(data: Path) -> Table:
    warnings.simplefilter("ignore", hdbayes.DataWarning)
    examples: dict[str, tuple[Any, dict[str, Any], list[str]]] = {
        "classes/metabolomics_crc_sinha": (
            hdbayes.GaussianClassifier,
            {"label": "label"},
            ["age", "sex", "bmi"],
        ),
        "cohorts/breast_gse7390": (
            hdbayes.PanelSurvival,
            {"time": "time", "event": "event"},
            ["age", "er", "grade", "size"],
        ),
    }
    rows = []
    for name, (estimator, outcome, clinical) in examples.items():
        covariates = [f"clin_{each}" for each in clinical]
        study = hdbayes.read_study(data / f"{name}.csv.gz", covariates=covariates, **outcome)
        result = hdbayes.cross_validate(estimator(10, covariates=covariates), study, study.y)
        table = result.comparison.loc[["covariates alone", "panel alone", "this model"]]
        ranking = "auc" if "auc" in table else "concordance"
        low, high = result.intervals["added_value"]
        gain = f"{result.added_value:.3f} ({low:.3f} to {high:.3f})"
        rows.append((Path(name).name, *table[ranking], gain, "yes" if result.adds_value else "no"))
    columns = ["study", "covariates alone", "panel alone", "both", "gain", "adds value"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "AUC or concordance with 10 features, by five-fold cross-validation. The gain is that of "
        "both over the covariates alone, in mean log likelihood, with its 95% interval.",
    )


BENCHMARKS = [coverage, cv_coverage, transfer, added_value]
