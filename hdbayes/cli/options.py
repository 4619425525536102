"""The flags that commands share. Their help comes from these docstrings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from hdbayes.core.errors import suggestion
from hdbayes.models.families import FAMILIES


def _known_model(_: object, name: str | None) -> None:
    if name is not None and name not in FAMILIES:
        raise ValueError(f"Choose from: {', '.join(FAMILIES)}.{suggestion(name, FAMILIES)}")


ModelName = Annotated[
    str | None,
    Parameter(
        validator=_known_model,
        help=f"One of {', '.join(FAMILIES)}. By default gaussian for classes, and otherwise panel.",
    ),
]
# A class may be called -1, and a column -log10p.
Name = Annotated[str | None, Parameter(allow_leading_hyphen=True)]
Names = Annotated[list[str] | None, Parameter(consume_multiple=False, allow_leading_hyphen=True)]


@Parameter(name="*", group="Reading")
@dataclass(frozen=True)
class Reading:
    """
    Parameters
    ----------
    label
        The column, row or field that holds the class or the response.
    labels
        A sample sheet that holds the label, joined by id; or a CLS file.
    time
        For survival: the column that holds the time to the event or to censoring. Of several,
        as in days_to_death,days_to_last_follow_up, each sample takes the first that it has.
    event
        For survival: the column that says whether the event happened.
    event_value
        The value that means an event, if the column does not tell; or several, with commas.
    competing
        The values that mean a competing event, or "none". By default they are found.
    annotation
        Gene symbols and descriptions: a table of two columns, or a GEO platform table.
    long
        For a table with one value a row, its three columns: SAMPLE,FEATURE,VALUE.
    classes
        Keep only these classes, separated by commas.
    drop_classes
        Leave these classes out.
    drop_unlabelled
        Leave out samples that have no label.
    ignore
        Columns that are not features, separated by commas.
    features_in
        Where the features are, if the file does not settle it.
    id_column
        The column that names the rows, if it is not plain.
    delimiter
        One character, "tab" or "space", if it is not detected.
    decimal
        The decimal mark, if it is not detected.
    encoding
        The text encoding, if it is not detected.
    worksheet
        The worksheet of a workbook.
    layer
        The matrix of an h5ad file (X, raw, or a layer), MaxQuant's quantity, or mothur's label.
    """

    label: Name = None
    labels: Path | None = None
    time: Name = None
    event: Name = None
    event_value: Name = None
    competing: Name = None
    annotation: Path | None = None
    long: str | None = None
    classes: Names = None
    drop_classes: Names = None
    drop_unlabelled: bool = False
    ignore: Names = None
    features_in: Literal["rows", "columns"] | None = None
    id_column: Name = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None


@Parameter(name="*", group="Model")
@dataclass(frozen=True)
class Modelling:
    """
    Parameters
    ----------
    k
        The most features to keep (default 50; 10 for panel), "all",
        or sizes to choose among: 5,10,20,50.
    groups
        The column that says which samples belong together, such as a patient's. By default they
        are found; "none" keeps all apart.
    batch
        The column of batches, plates, sites or cohorts. By default it is found by its name; "none"
        does without.
    covariates
        Columns that are always in the model, such as age,sex. The panel must add to them.
    include
        Features that must be in the panel. They count towards k.
    candidates
        Choose only among the features in this file: a plain list, or a GMT file.
    keep
        Columns that are candidates, though they look like follow-up, numbering or controls.
    transform
        A logarithm, which the model stores and applies again. By default raw counts get log-cpm,
        and unlogged intensities log2. With ranks, a single sample may come from another platform.
    floor
        Raise smaller values to this before taking log, log2 or log10.
    total_column
        For log-cpm: the column of each sample's total count.
    reference_features
        Normalise to these features, such as ACTB,GAPDH.
    reference
        For panel: the model to imitate. horseshoe, ridge, or FILE.py:NAME, which runs that file and
        takes a NumPyro program or a Reference from it.
    n_screened
        Give that program only this many of each fold's best features.
    threshold
        Keep only features that score above this.
    n_candidates
        If the features were already chosen using the labels: from how many.
    binarize
        For bernoulli and mixture: "median", or the value above which a feature counts as 1.
    order
        For sequence and interactions: the longest pattern (default 5 for text, 2 for tables).
    prior
        For sequence and interactions: cauchy or gaussian.
    feature_groups
        For spike-slab, or a reference's blocks: a GMT file, or two columns, feature and group.
    task
        Whether a label of numbers holds classes or a response, if that is misjudged.
    ordered
        The classes from lowest to highest, such as low,mid,high, if they have an order.
    engine
        How the posterior is computed; each model has its own.
    num_warmup
        The steps that each chain discards.
    num_samples
        The draws of each chain.
    num_chains
        The number of chains.
    set
        Any other option of the estimator, as NAME=VALUE. May be repeated.
    seed
        The seed of every random choice.
    """

    model: ModelName = None
    k: Name = None
    groups: Name = None
    batch: Name = None
    covariates: Names = None
    include: Names = None
    candidates: Path | None = None
    keep: Names = None
    transform: Literal["auto", "none", "log2", "log10", "log", "log1p", "log-cpm", "ranks"] = "auto"
    floor: float | None = None
    total_column: Name = None
    reference_features: Names = None
    reference: Name = None
    n_screened: int | None = None
    threshold: float | None = None
    n_candidates: int | None = None
    binarize: Name = None
    order: int | None = None
    prior: str | None = None
    feature_groups: Path | None = None
    task: Literal["classification", "regression"] | None = None
    ordered: Names = None
    engine: str | None = None
    num_warmup: int | None = None
    num_samples: int | None = None
    num_chains: int | None = None
    set: Names = None
    seed: int = 0


@Parameter(name="*", group="Computing")
@dataclass(frozen=True)
class Computing:
    """
    Parameters
    ----------
    n_jobs
        Folds or chains to run at once; -1 for one on each core.
    scheduler
        The address of a Dask scheduler, whose workers must be able to open the file.
    checkpoint
        A folder in which chains save their progress. The same command resumes from it.
    quiet
        Show no progress bars.
    """

    n_jobs: int | None = None
    scheduler: str | None = None
    checkpoint: Path | None = None
    quiet: bool = False


@Parameter(name="*", group="Deciding")
@dataclass(frozen=True)
class Deciding:
    """
    Parameters
    ----------
    priors
        How common each class is in use, if not as in training: normal=0.95,tumour=0.05.
    loss
        A table of losses, with true classes in rows and calls in columns.
    no_call_below
        Give "no call" where the called class is less probable than this.
    """

    priors: Names = None
    loss: Path | None = None
    no_call_below: float | None = None


@Parameter(name="*", group="Deciding")
@dataclass(frozen=True)
class Aiming:
    """
    Parameters
    ----------
    positive
        The class that sensitivity and specificity refer to. Of two, by default the disease, or
        else the rarer.
    sensitivity
        Set a cutoff that aims to find this share of the positive class, such as 0.9.
    specificity
        Set a cutoff that aims to clear this share of the other samples.
    """

    positive: Name = None
    sensitivity: float | None = None
    specificity: float | None = None


@Parameter(name="*", group="Adjusting to the cohort")
@dataclass(frozen=True)
class Adjusting:
    """
    Parameters
    ----------
    align
        Bring this cohort to the model's scale, without its labels.
    recalibrate
        Learn the model's levels and scale again from these labels, and score that within folds.
    save
        Write the adjusted model to this file.
    """

    align: bool = False
    recalibrate: bool = False
    save: Path | None = None


@Parameter(name="*", group="Writing")
@dataclass(frozen=True)
class Writing:
    """
    Parameters
    ----------
    json
        Write the held-out predictions and the scores to this file.
    report
        Write a self-contained HTML report to this file.
    out
        Write all tables and figures, the JSON and the report into this folder.
    """

    json: Path | None = None
    report: Path | None = None
    out: Path | None = None
