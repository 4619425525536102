"""The screen's speed, fits from disk, and the time that the command line takes to start."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.harness import Table, in_fresh_process, peak_memory, timed
from hdbayes.outcomes.scores import classification_scores

N_SAMPLES, N_TEST, N_INFORMATIVE, EFFECT = 200, 4000, 20, 0.7
LABELS = np.arange(N_SAMPLES) % 2


def screen() -> Table:
    from sklearn.feature_selection import f_classif

    from hdbayes.selection import screen as f_screen

    rows = []
    for dtype in (np.float64, np.float32):
        X = np.random.default_rng(0).standard_normal((N_SAMPLES, 10**6), dtype)
        ours = timed(lambda X=X: f_screen(X, LABELS, k=300)).seconds
        peer, limit = timed(lambda X=X: f_classif(X, LABELS), 2).seconds, timed(X.sum).seconds
        rows.append([dtype.__name__, ours, peer, peer / ours, limit, ours / limit])
    columns = ["data", "screen (s)", "f_classif (s)", "speed-up", "sum (s)", "screen / sum"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "The top 300 of 200 x 1,000,000 standard normal values in memory, in CPU seconds. Sums in "
        "float32 only rule out columns that rounding cannot bring to the top; the rest are scored "
        "in float64. Columns whose mean is over 30 times their spread take a second, centred pass.",
    )


def disk() -> Table:
    import hdbayes

    rows = []
    for n_features in (10**6, 2 * 10**6, 10**7):
        with tempfile.TemporaryDirectory() as folder:
            informative = _write_study(Path(folder) / "x.npy", n_features)
            fit, peak = in_fresh_process(_fit_from_disk, Path(folder))
            plain, _ = in_fresh_process(_sum_from_disk, Path(folder))
            scores = _fresh_scores(hdbayes.load(Path(folder) / "model"), informative)
        size = 4 * N_SAMPLES * n_features / 1e9
        per_million = fit / n_features * 1e6
        rows.append([f"{n_features:,}", size, fit, per_million, fit / plain, peak, *scores])
    columns = ["features", "file (GB)", "fit (s)", "s per million", "fit / sum", "peak (GB)"]
    return Table(
        pd.DataFrame(rows, columns=[*columns, "error", "expected error"]),
        f"A default `GaussianClassifier`, once compiled, on a memory-mapped float32 file of "
        f"{N_SAMPLES} samples, beside one sum over the same file; CPU seconds. The peak is the "
        f"whole process's resident memory, libraries included. {N_INFORMATIVE} features differ "
        f"between the classes by {EFFECT} sd; errors are on {N_TEST:,} fresh samples.",
    )


def _write_study(path: Path, n_features: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    informative = rng.choice(n_features, N_INFORMATIVE, replace=False)
    X = np.lib.format.open_memmap(path, "w+", np.float32, (N_SAMPLES, n_features))
    for row, label in zip(X, LABELS, strict=True):
        rng.standard_normal(dtype=np.float32, out=row)
        row[informative] += EFFECT * label
    X.flush()
    return informative


def _fit_from_disk(folder: Path) -> float:
    import hdbayes

    X = np.load(folder / "x.npy", mmap_mode="r")
    timing = timed(lambda: hdbayes.GaussianClassifier().fit(X, LABELS), repeats=1)
    hdbayes.save(timing.result, folder / "model")
    return timing.seconds


def _sum_from_disk(folder: Path) -> float:
    return timed(lambda: np.load(folder / "x.npy", mmap_mode="r").sum(), repeats=1).seconds


def _fresh_scores(model, informative: np.ndarray) -> tuple[float, float]:
    """Only the panel's columns matter, so only they are simulated."""
    y, panel = np.arange(N_TEST) % 2, model.selected_
    values = np.random.default_rng(1).normal(size=(N_TEST, len(panel)))
    values += EFFECT * np.outer(y, np.isin(panel, informative))
    rows, columns = np.indices(values.shape).reshape(2, -1)
    X = sparse.csc_array((values.ravel(), (rows, panel[columns])), (N_TEST, model.n_features_in_))
    scores = classification_scores(model.predict_proba(X), y)
    return scores["error"], scores["expected_error"]


def refits() -> Table:
    import jax

    from hdbayes import GaussianClassifier

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
    )
    rng, rows = np.random.default_rng(0), []
    for count, n_samples in enumerate(range(40, 190, 3), start=1):
        GaussianClassifier().fit(rng.normal(size=(n_samples, 2000)), np.arange(n_samples) % 2)
        if count in (1, 10, 30, 50):
            rows.append([count, n_samples, sum(compiled), peak_memory()])
    return Table(
        pd.DataFrame(rows, columns=["fits", "samples in the last", "compilations", "peak (GB)"]),
        "Default fits to 2,000 features in one process, each with three more samples.",
    )


def startup() -> Table:
    python, imports = [sys.executable, "-m", "hdbayes"], "import jax, sklearn.linear_model, pandas"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"XDG_CACHE_HOME": cache}
        peer = min(_seconds([sys.executable, "-c", imports], environment) for _ in range(3))
        times = {
            f'`python -c "{imports}"`': peer,
            "`hdbayes --help`": min(_seconds([*python, "--help"], environment) for _ in range(3)),
            "`hdbayes demo`, first run": _seconds([*python, "demo"], environment),
            "`hdbayes demo`, second run": _seconds([*python, "demo"], environment),
        }
    rows = [[command, seconds, seconds / peer] for command, seconds in times.items()]
    return Table(
        pd.DataFrame(rows, columns=["command", "seconds", "ratio to the imports"]),
        "CPU seconds of the whole process. The first run starts with no compiled code cached.",
    )


def _seconds(command: list[str], environment: dict[str, str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


BENCHMARKS = [screen, disk, refits, startup]
