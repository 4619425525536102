"""A fitted panel as one plain document, from which the script and the page are made."""

from typing import Any

from hdbayes import __version__
from hdbayes.core.errors import InputError
from hdbayes.core.plain import as_plain
from hdbayes.data.inputs.transforms import Transform
from hdbayes.models.transformed import unwrapped
from hdbayes.outcomes import Classes, Survival

FORMAT, VERSION = "hdbayes-export", 1
_MOST_FEATURES = 500


def describe_model(model: Any) -> dict[str, Any]:
    """All that a prediction needs, and no training sample's row."""
    model = unwrapped(model)
    if not model.traits.selects or (predictor := model.plain_predictor()) is None:
        raise InputError(
            "GaussianClassifier, PanelRegressor and PanelSurvival can be exported, but not "
            f"{type(model).__name__}."
        )
    if not 0 < len(names := list(model.selected_names_)) <= _MOST_FEATURES:
        raise InputError(
            f"A panel for export has 1 to {_MOST_FEATURES} features, and this one has "
            f"{len(names):,}. Fit it again with another k."
        )
    fit, kind, inputs = model.fitted, model.kind, model.fitted.inputs
    known, profile, covariates = inputs.annotations or {}, inputs.profile, inputs.covariates
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "hdbayes": __version__,
        "model": type(model).__name__,
        "outcome": kind.target,
        "notes": [*fit.adjustment, *fit.diagnostics],
        "features": {
            "names": names,
            "symbols": [known.get(name, ("", ""))[0] for name in names],
            "descriptions": [known.get(name, ("", ""))[1] for name in names],
            "shift": 0 * profile.mean if inputs.shift is None else inputs.shift,
            "absent": [inputs.design.absent.get(name) for name in names],
            "mean": profile.mean,
            "sd": profile.spread,
        },
        "transform": _transform(inputs.transform, names),
        "covariates": [
            {"name": each.name, "levels": each.levels, "means": each.means, "scales": each.scales}
            for each in (() if covariates is None else covariates.each)
        ],
        "predictor": predictor,
    }
    if issubclass(kind, Classes):
        decision = fit.rule
        document["notes"] = [*document["notes"], *decision.describe(model.classes_)]
        document |= {
            "classes": [str(name) for name in model.classes_],
            "class_sizes": fit.class_sizes,
            "decision": decision._asdict(),
        }
    if kind is Survival:
        document["times"] = model.report_times()
    return as_plain(document)


def _transform(transform: Transform | None, names: list[str]) -> dict[str, Any] | None:
    if transform is None:
        return None
    total, description = transform.total_column, transform.describe()
    if transform.needs_every_feature:
        total = "total count" if "total" in names else "total"
        description += f" Give each sample's total over all the features as {total!r}."
    return {
        "name": transform.name,
        "description": description,
        "floor": transform.floor,
        "total_column": None if total is None else _as_name(total),
        "references": [_as_name(reference) for reference in transform.references],
        "depth": transform.depth,
    }


def _as_name(column: Any) -> str:
    return column if isinstance(column, str) else f"x{column}"
