"""``hdbayes demo``: the problem and its cure, on the bundled study."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_selection import SelectKBest
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

from hdbayes.cli import output
from hdbayes.cli.console import Console
from hdbayes.core.summary import table_text
from hdbayes.core.types import Data, NDArray
from hdbayes.data.bundled import SRBCT_PATH, load_srbct
from hdbayes.evaluation.results import ClassifierValidation
from hdbayes.evaluation.validation import cross_validate
from hdbayes.models.gaussian import GaussianClassifier
from hdbayes.outcomes import Classes

_K = 10
_PEER = f"top {_K} + naive Bayes"


def run_demo(console: Console) -> None:
    """Compare hdbayes with the usual pipeline, on true labels and on shuffled ones."""
    study = load_srbct()
    assert study.y is not None
    console.result(
        "Four childhood tumours, told apart by gene expression (Khan et al. 2001):\n"
        f"{len(study.samples)} samples, {study.X.shape[1]} genes. "
        f"Which {_K} genes, and how sure can we be?\n"
    )
    real, table = _compare(study.X, study.y, refit=True)
    assert real.panel is not None
    panel = real.panel.iloc[:, :3].rename(columns={"feature": "gene"})
    console.result(f"The panel\n{table_text(panel)}\n")
    console.result(f"True labels, {real.scheme}\n{table_text(table)}\n")

    shuffled, table = _compare(study.X, np.random.default_rng(0).permutation(study.y), refit=False)
    console.result(f"Shuffled labels, which no gene can predict\n{table_text(table)}\n")
    ours, theirs = table.to_dict("records")[:2]
    console.result(
        f"On shuffled labels the usual pipeline expects to be wrong {theirs['expected error']:.0%} "
        f"of the time, and is wrong {theirs['error']:.0%}.\nhdbayes expects "
        f"{ours['expected error']:.0%} and is wrong {ours['error']:.0%}; it finds "
        f"{'a' if shuffled.has_signal else 'no'} signal.\n\n"
        "Now your own study:  hdbayes cv FILE --label NAME --k 10 --report report.html"
    )


def _compare(X: Data, y: NDArray, *, refit: bool) -> tuple[ClassifierValidation, pd.DataFrame]:
    ours = cross_validate(GaussianClassifier(_K), X, y, compare=False, refit=refit)
    usual = make_pipeline(SelectKBest(k=_K), GaussianNB())
    theirs = cross_validate(usual, X.to_numpy(), y, refit=False)
    rows = {
        "hdbayes": ours.scores,
        _PEER: theirs.scores,
        Classes.baseline_name: ours.comparison.loc[Classes.baseline_name],
    }
    table = pd.DataFrame(rows).T[["log_loss", "error", "expected_error"]]
    return ours, table.rename(columns=lambda name: name.replace("_", " ")).reset_index(names="")


def save_study(path: Path, console: Console) -> None:
    """Write the bundled study as a plain CSV file."""
    output.check_outputs([path], [SRBCT_PATH], console)
    output.write_files([(path, gzip.decompress(SRBCT_PATH.read_bytes()))], console)
    console.note(f"Wrote {path}. Try: hdbayes cv {path} --label label --k 10")
