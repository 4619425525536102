"""``hdbayes show``."""

from pathlib import Path
from typing import Any

from hdbayes.cli.batch import open_model
from hdbayes.cli.console import Console
from hdbayes.core.errors import counted, listing
from hdbayes.core.summary import Summary
from hdbayes.models.state import KEEPS_SAMPLES

_NAMES_SHOWN = 60


def run_show(path: Path, console: Console) -> None:
    """Print what a saved model is, and what it needs."""
    model = open_model(path, console)
    summary, formula = model.summary(), model.formula() if model.traits.selects else None
    notes = [*summary.notes, *([] if formula is None or formula in summary else [formula])]
    notes += [KEEPS_SAMPLES] * model.fitted.keeps_samples
    console.result(Summary([*notes, _needs(model), f"Options: {model!r}"], summary.tables))


def _needs(model: Any) -> str:
    features, transform = model.fitted.inputs.needed, model.fitted.inputs.transform
    if features is None:
        return (
            f"To predict it needs {counted(model.n_features_in_, 'column')}, in the training order."
        )
    parts = [f"{counted(len(features), 'feature')} ({listing(features, _NAMES_SHOWN)})"]
    if covariates := model.fitted.inputs.covariate_keys:
        parts.append(f"the covariates {listing(covariates, _NAMES_SHOWN)}")
    if transform is not None and transform.total_column is not None:
        parts.append(f"each sample's total in {transform.total_column!r}")
    elif transform is not None and transform.needs_every_feature:
        parts.append("all other features, for each sample's total")
    return f"To predict it needs, by name, {', and '.join(parts)}."
