"""The cost of reading text, beside pandas, and of the checks that come before a fit."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hdbayes
from benchmarks.harness import Table, in_fresh_process, peak_memory, timed
from hdbayes import read_study

_DISTINCT_ROWS = 50


def _write(folder: Path, n_rows: int, n_columns: int, features_in: str, gaps: float) -> None:
    """Values with four decimals. Rows repeat, which makes writing quick and reading no quicker."""
    rng = np.random.default_rng(0)
    cells = np.char.mod("%.4f", rng.normal(8, 2, (_DISTINCT_ROWS, n_columns)))
    rows = [",".join(row) for row in np.where(rng.random(cells.shape) < gaps, "NA", cells)]
    with (folder / "x.csv").open("w") as file:
        file.write(",".join(["name", *(f"c{j}" for j in range(n_columns))]) + "\n")
        file.writelines(f"r{i},{rows[i % _DISTINCT_ROWS]}\n" for i in range(n_rows))
    prefix, n_samples = ("c", n_columns) if features_in == "rows" else ("r", n_rows)
    sheet = "".join(f"{prefix}{i},{'ab'[i % 2]}\n" for i in range(n_samples))
    (folder / "sheet.csv").write_text("sample,label\n" + sheet)


def _read(folder: Path, reader: str) -> tuple[float, float]:
    """CPU seconds, and the growth of peak memory in GB."""
    before, began = peak_memory(), time.process_time()
    if reader == "pandas":
        pd.read_csv(folder / "x.csv", index_col=0)
    else:
        read_study(folder / "x.csv", "label", labels=folder / "sheet.csv")
    return time.process_time() - began, peak_memory() - before


def text() -> Table:
    rows = []
    for shape in [
        (100_000, 100, "rows", 0.0),
        (100_000, 100, "rows", 0.05),
        (100_000, 100, "columns", 0.0),
        (1_000, 60_000, "columns", 0.0),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder), *shape)
            (ours, theirs) = (
                in_fresh_process(_read, Path(folder), reader)[0] for reader in ("ours", "pandas")
            )
        array = 8 * shape[0] * shape[1] / 1e9
        rows.append(
            {
                "file": f"{shape[0]:,} x {shape[1]:,}",
                "features in": shape[2],
                "missing": f"{shape[3]:.0%}",
                "seconds": ours[0],
                "time / pandas'": ours[0] / theirs[0],
                "memory / array": ours[1] / array,
                "pandas' memory / array": theirs[1] / array,
            }
        )
    method = (
        "A CSV file of numbers with four decimals, read by `read_study` with its sample sheet, and "
        "by `pandas.read_csv`, each in a fresh process. Seconds are CPU time. Memory is the growth "
        "of peak resident memory, over the size of the float64 array."
    )
    return Table(pd.DataFrame(rows), method)


def checks() -> Table:
    rows = []
    for n_samples, n_features in [(100, 20_000), (1_000, 1_000), (10_000, 100), (100_000, 100)]:
        X = np.random.default_rng(0).normal(size=(n_samples, n_features))
        model, y = hdbayes.GaussianClassifier(10), np.arange(n_samples) % 2
        design = timed(partial(model.prepare, X, y, None, "auto", None), repeats=1).seconds
        fit = timed(partial(model.fit, X, y), repeats=1).seconds
        rows.append(
            {
                "samples": n_samples,
                "features": n_features,
                "seconds": design,
                "of a fit": design / fit,
            }
        )
    method = (
        "CPU time of finding the design, on noise, and its share of a `GaussianClassifier` fit."
    )
    return Table(pd.DataFrame(rows), method)


BENCHMARKS = [text, checks]
