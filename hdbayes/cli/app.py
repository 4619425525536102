"""The commands and their flags. Each imports its work late, so that ``--help`` is quick."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from hdbayes import __version__
from hdbayes.cli.console import Console, keep_compiled_code, reporting_faults
from hdbayes.cli.options import (
    Adjusting,
    Aiming,
    Computing,
    Deciding,
    Modelling,
    Name,
    Names,
    Reading,
    Writing,
)

app = App(
    name="hdbayes",
    help="Bayesian prediction when features far outnumber cases. Start with: hdbayes demo",
    version=__version__,
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
)

Hidden = Annotated[Console, Parameter(parse=False)]
_READING, _MODELLING, _COMPUTING, _DECIDING = Reading(), Modelling(), Computing(), Deciding()
_CENTRE = ("--align=centre", "--align=center")
_AIMING, _ADJUSTING, _WRITING = Aiming(), Adjusting(), Writing()


@app.command(sort_key=0)
def demo(*, save: Path | None = None, console: Hidden) -> None:
    """See honest probabilities on a real study, and then on shuffled labels.

    Parameters
    ----------
    save
        Write the study to this CSV file instead, to try the other commands on.
    """
    from hdbayes.cli.demo import run_demo, save_study

    run_demo(console) if save is None else save_study(save, console)


@app.command(sort_key=1)
def cv(
    file: Path,
    /,
    *others: Path,
    folds: str = "5",
    repeats: int = 1,
    learning_curve: bool = False,
    writing: Writing = _WRITING,
    reading: Reading = _READING,
    modelling: Modelling = _MODELLING,
    aiming: Aiming = _AIMING,
    deciding: Deciding = _DECIDING,
    computing: Computing = _COMPUTING,
    console: Hidden,
) -> None:
    """Cross-validate a model on a study, with every choice made inside the folds.

    Parameters
    ----------
    file
        The study: CSV, TSV, Excel, GCT, GEO series matrix, h5ad, PLINK, Parquet, and others.
    others
        More studies. They are joined on their common features, and each is a batch.
    folds
        The number of folds (default 5); "loo" to leave one out; or "batch" to leave out each batch.
    repeats
        Repeat with shuffled folds, and average the scores.
    learning_curve
        Also score smaller studies, and forecast what twice the samples would give.
    """
    from hdbayes.cli.cv import run_cv

    options = reading, modelling, aiming, deciding, computing
    run_cv([file, *others], folds, repeats, learning_curve, writing, *options, console)


@app.command(sort_key=2)
def fit(
    file: Path,
    /,
    *others: Path,
    out: Path,
    report: Path | None = None,
    reading: Reading = _READING,
    modelling: Modelling = _MODELLING,
    aiming: Aiming = _AIMING,
    deciding: Deciding = _DECIDING,
    computing: Computing = _COMPUTING,
    console: Hidden,
) -> None:
    """Fit a model to a whole study, and save it.

    Parameters
    ----------
    file
        The study.
    others
        More studies. They are joined on their common features, and each is a batch.
    out
        The model file to write.
    report
        Also cross-validate, and write an HTML report to this file.
    """
    from hdbayes.cli.fit import run_fit

    run_fit([file, *others], out, report, reading, modelling, aiming, deciding, computing, console)


@app.command(sort_key=3)
def predict(
    model: Path,
    file: Path,
    /,
    *,
    out: Path | None = None,
    times: Names = None,
    allow_absent: bool = False,
    as_is: bool = False,
    align: bool = False,
    save: Path | None = None,
    deciding: Deciding = _DECIDING,
    reading: Reading = _READING,
    console: Hidden,
) -> None:
    """Predict new samples, finding the model's features by name. With a label, score them too.

    Parameters
    ----------
    model
        A model file from hdbayes fit.
    file
        The new samples. Only the model's own features are needed, in any order.
    out
        The CSV file to write; by default, standard output.
    times
        For a survival model: the times at which to give survival, such as 1,3,5.
    allow_absent
        Predict without panel features that the file lacks.
    as_is
        Predict every sample from its values, whatever its status.
    align
        First bring these samples, as one cohort of ten or more, to the model's scale.
    save
        Write the aligned model to this file, to predict single samples from that laboratory.
    """
    from hdbayes.cli.predict import run_predict

    run_predict(
        model, file, out, times, allow_absent, as_is, align, save, deciding, reading, console
    )


@app.command(sort_key=4)
def validate(
    model: Path,
    file: Path,
    /,
    *,
    groups: Name = None,
    against: Name = None,
    allow_absent: bool = False,
    aiming: Aiming = _AIMING,
    adjusting: Adjusting = _ADJUSTING,
    writing: Writing = _WRITING,
    deciding: Deciding = _DECIDING,
    reading: Reading = _READING,
    console: Hidden,
) -> None:
    """Score a saved model on another cohort, with the scores, plots and report of cv.

    Parameters
    ----------
    model
        A model file from hdbayes fit.
    file
        The cohort, with its outcome. Only the model's own features are needed.
    groups
        The column that says which samples belong together, such as a patient's or a site's.
    against
        A column that holds a known marker or score, to compare the model with.
    allow_absent
        Predict without panel features that the file lacks.
    """
    from hdbayes.cli.validate import run_validate

    options = adjusting, writing, deciding, reading
    run_validate(model, file, groups, against, aiming, allow_absent, *options, console)


@app.command(sort_key=5)
def show(model: Path, /, *, console: Hidden) -> None:
    """Describe a saved model: its features, its rule for calls, and what it needs to predict.

    Parameters
    ----------
    model
        A model file from hdbayes fit.
    """
    from hdbayes.cli.show import run_show

    run_show(model, console)


@app.command(sort_key=6)
def export(
    model: Path, /, *, out: Path, title: Name = None, about: Name = None, console: Hidden
) -> None:
    """Write a panel in a form that needs no Python, and holds no sample.

    Parameters
    ----------
    model
        A gaussian or panel model from hdbayes fit.
    out
        The file to write: an offline page (.html), a script for base R (.R), or JSON (.json).
    title
        The page's heading.
    about
        A sentence for the page, on the patients, the assay and the units.
    """
    from hdbayes.cli.export import run_export

    run_export(model, out, title, about, console)


@app.command(sort_key=7)
def run(
    config: Path,
    /,
    *flags: Annotated[str, Parameter(allow_leading_hyphen=True)],
    console: Hidden,
) -> None:
    """Run an experiment or a job from a TOML file.

    Parameters
    ----------
    config
        The TOML file; the folder configs/ has examples.
    flags
        Flags that override the file, such as --seed 1 --out results/again.
    """
    from hdbayes.cli.configs import run_config

    jobs: dict[str, Callable[..., None]] = {
        "cv": cv,
        "fit": fit,
        "predict": predict,
        "validate": validate,
    }
    run_config(config, flags, console, _dispatch, jobs)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    tokens = list(sys.argv[1:] if argv is None else argv)
    console = Console(tokens)
    with reporting_faults(console):
        _dispatch(tokens, console)
    return console.status


def _dispatch(tokens: list[str], console: Console) -> None:
    # --align used to need the name of its one method.
    for at in reversed(range(len(tokens))):
        if "=".join(tokens[at : at + 2]) in _CENTRE or tokens[at] in _CENTRE:
            tokens = [*tokens[:at], "--align", *tokens[at + 1 + (tokens[at] == "--align") :]]
    command, bound, hidden = app.parse_args(tokens, exit_on_error=False, print_error=False)
    if not hidden:  # Help, or the version.
        command(*bound.args, **bound.kwargs)
        return
    keep_compiled_code()
    command(*bound.args, **bound.kwargs, console=console)
