"""What finding the groups does to the scores of noise and of real studies."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Table
from hdbayes import GaussianClassifier, PanelRegressor, cross_validate

SEEDS = range(20)


def groups(data: Path) -> Table:
    rows = []
    for correlation, each in [(0.3, 3), (0.9, 3), (0.5, 2)]:
        results = [_both_ways(GaussianClassifier(10), *_noise(s, correlation, each)) for s in SEEDS]
        name = f"noise, 50 x {each}, correlation {correlation}"
        signals = np.sum([[result.has_signal for result in both] for both in results], axis=0)
        found = np.mean([both[1].model.fitted.inputs.design.n_groups for both in results])
        rows.append([name, found, '"signal" in 20 seeds', *map(str, signals)])
    for name, model, score in [
        ("continuous/onset_of_labour", PanelRegressor(), "rmse"),
        ("counts/microbiome_crc_kostic", GaussianClassifier(10), "log_loss"),
        ("classes/tox171", GaussianClassifier(10), "log_loss"),
    ]:
        table = pd.read_csv(data / f"{name}.csv.gz")
        both = _both_ways(model, table.iloc[:, 1:], table.iloc[:, 0])
        scores = (f"{result.scores[score]:.3f}" for result in both)
        found = both[1].model.fitted.inputs.design.n_groups
        rows.append([Path(name).name, found, score.replace("_", " "), *scores])
    table = pd.DataFrame(rows, columns=["study", "groups found", "score", "apart", "grouped"])
    return Table(
        table.astype({"groups found": int}),
        "Cross-validation at k = 10, with no column or ids to tell. The noise has 2,000 features; "
        "its pairs hold one sample of each class. `onset_of_labour` comes from 53 women, and "
        "`microbiome_crc_kostic` from 86 pairs. The groups of `tox171` are mostly three "
        "neighbouring rows of one class.",
    )


def _noise(seed: int, correlation: float, each: int) -> tuple[np.ndarray, np.ndarray]:
    rng, patient = np.random.default_rng(seed), np.repeat(np.arange(50), each)
    shared, own = rng.normal(size=(50, 2000))[patient], rng.normal(size=(len(patient), 2000))
    y = np.arange(len(patient)) % 2 if each == 2 else patient % 2
    order = rng.permutation(len(y))
    return (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)[order], y[order]


def _both_ways(model, X, y) -> list:
    return [cross_validate(model, X, y, groups=way, compare=False) for way in (False, None)]


BENCHMARKS = [groups]
