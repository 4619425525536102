"""A fitted panel as one plain document, from which the script and the page are made."""

from typing import Any

import numpy as np

from hdbayes import __version__
from hdbayes.core.errors import InputError, counted, listing
from hdbayes.core.summary import as_plain
from hdbayes.data.inputs.transforms import LARGEST_LOG, SHARE_FOR_TOTALS
from hdbayes.data.tables.roles import INDEX_NAME, PERSON_NAME, SAMPLE_NAME
from hdbayes.data.tables.spellings import GAP
from hdbayes.models.inputs.domain import CAP
from hdbayes.models.state import Inputs
from hdbayes.models.transformed import unwrapped
from hdbayes.outcomes import Classes, Survival

FORMAT, VERSION = "hdbayes-export", 2
_MOST_FEATURES = 500
#: The titles of a column of ids, the likeliest first.
_IDS = SAMPLE_NAME.pattern, PERSON_NAME.pattern, "mrn|.*[ ._-](id|no|number)", INDEX_NAME.pattern


def describe_model(
    model: Any, title: str | None = None, about: str | None = None
) -> dict[str, Any]:
    """All that a prediction needs, and nothing of any one training sample."""
    model = unwrapped(model)
    if not model.traits.selects or (predictor := model.plain_predictor()) is None:
        raise InputError(
            "GaussianClassifier and the three Panel models can be exported, but not "
            f"{type(model).__name__}."
        )
    if not 0 < len(names := list(model.selected_names_)) <= _MOST_FEATURES:
        raise InputError(
            f"A panel for export has 1 to {_MOST_FEATURES} features, and this one has "
            f"{len(names):,}. Fit it again with another k."
        )
    fit, kind, inputs = model.fitted, model.kind, model.fitted.inputs
    known, profile, domain = inputs.annotations or {}, inputs.profile, inputs.domain
    predicts = model.baseline_.coding.time_heading if kind is Survival else fit.outcome_name
    document: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "hdbayes": __version__,
        "model": type(model).__name__,
        "outcome": "classes" if issubclass(kind, Classes) else kind.target,
        "predicts": predicts,
        "title": title or _title(model, predicts),
        "about": _about(model, predicts, about),
        "notes": fit.adjustment,
        "as_is": model.as_is,
        "spellings": {"gap": GAP, "ids": _IDS},
        "features": {
            "names": names,
            "symbols": [known.get(name, ("", ""))[0] for name in names],
            "descriptions": [known.get(name, ("", ""))[1] for name in names],
            "stretch": 0 * profile.mean + 1 if inputs.stretch is None else inputs.stretch,
            "shift": 0 * profile.mean if inputs.shift is None else inputs.shift,
            "absent": [inputs.design.absent.get(name) for name in names],
            "mean": profile.mean,
            "sd": np.where(np.isinf(domain.spread), 0, domain.spread),
        },
        "transform": _transform(inputs, names),
        "covariates": [
            {"name": each.name} | {k: v for k, v in each._asdict().items() if k != "key"}
            for each in inputs.clinical
        ],
        "batch": _batch(inputs),
        "domain": {"cap": CAP}
        | {
            key: getattr(domain, key)
            for key in ("low", "high", "most_slips", "most_missing", "precision", "limits")
        },
        "predictor": predictor,
    }
    if issubclass(kind, Classes):
        document |= {
            "classes": [str(name) for name in model.classes_],
            "class_sizes": fit.class_sizes,
            "decision": fit.rule._asdict(),
            "mixes": fit.mixes and fit.mixes._asdict(),
        }
    if kind is Survival:
        document |= {"times": model.report_times(), "latest_time": model.baseline_.latest}
    return as_plain(document)


def _title(model: Any, predicts: str | None) -> str:
    if issubclass(model.kind, Classes) and len(model.classes_) == 2:
        what = " or ".join(map(str, model.classes_))
    else:
        what = "survival" if model.kind is Survival else predicts or "the outcome"
    return f"Predict {what} from {counted(len(model.selected_), 'feature')}"


def _about(model: Any, predicts: str | None, about: str | None) -> dict[str, str]:
    """What someone who has only the export must know."""
    fit, transform = model.fitted, model.fitted.inputs.transform
    study = counted(int(fit.inputs.profile.class_sizes.sum()), "sample")
    caveats = ["It is a research tool, and no substitute for clinical judgement."]
    if issubclass(model.kind, Classes):
        sizes = zip(model.classes_, fit.class_sizes, strict=True)
        study += f" ({', '.join(f'{size:,} {name}' for name, size in sizes)})"
        what = f"A call among {listing(model.classes_, 20)}, and the probability of each."
        mix = "The probabilities presume that the classes are as common as in that study."
        caveats += [mix] * (fit.rule.priors is None and not fit.mixes) + fit.rule.describe(
            model.classes_
        )
    elif model.kind is Survival:
        which = "no" if model.baseline_.spared is None else "the"
        what = (
            f"The chance of {which} event ({model.baseline_.coding.heading!r}) by each time, in "
            f"the unit of {predicts!r}. The relative hazard is 1 for an average sample, and the "
            "risk is its logarithm."
        )
    else:
        what = (
            f"{repr(predicts) if predicts else 'A number'}, in the training study's unit. It "
            "falls between lower and upper for 19 samples in 20."
        )
    values = "Give them as in training, from the same assay and in the same units."
    if fit.inputs.shift is not None:
        values = "Give them as in the cohort that the model was adjusted to."
    if transform is not None and transform.name == "ranks":
        values = f"Give all from one assay, in any unit. {transform.describe()}"
    elif transform is not None:
        kind = "raw counts" if transform.takes_counts else "unlogged values"
        values = f"Give {kind}, from the same assay as in training. {transform.describe()}"
        values += " Give each sample's total count, or paste all its counts." * (
            transform.needs_every_feature
        )
    caveats.append(
        "A status of 'ok' says that the values look usual, not that the answer is right."
    )
    return {
        "Predicts": what,
        "For whom": f"{about or ''} It learned from {study}, and is for others like them.".strip(),
        "Values": f"{values} Leave a missing one empty.",
        "Caveats": " ".join([*caveats, *fit.diagnostics]),
    }


def _batch(inputs: Inputs) -> dict[str, Any] | None:
    """A model that was adjusted to a cohort reads no batch, and so has no name for it."""
    if (coding := inputs.batch_coding) is None:
        return None
    scales = {} if inputs.batch_scales is None else inputs.batch_scales._asdict()
    own = {key: getattr(coding, key) for key in ("levels", "means", "scales")}
    return {"name": coding.name if inputs.shift is None else None} | own | scales


def _transform(inputs: Inputs, names: list[str]) -> dict[str, Any] | None:
    if (transform := inputs.transform) is None:
        return None
    total, adds = transform.total_column, transform.needs_every_feature
    beside = [] if inputs.covariates is None else inputs.covariates.keys
    if adds:
        total = "total count" if "total" in names else "total"
    return {
        "name": transform.name,
        "description": transform.describe(),
        "floor": transform.floor,
        "total_column": None if total is None else _as_name(total),
        "references": [_as_name(reference) for reference in transform.references],
        "depth": transform.depth,
        "takes_counts": transform.takes_counts,
        "largest_log": LARGEST_LOG,
        "fewest_to_add": SHARE_FOR_TOTALS * transform.n_features if adds else None,
        "not_added": [*inputs.design.set_aside, *map(_as_name, beside)] * adds,
    }


def _as_name(column: Any) -> str:
    return column if isinstance(column, str) else f"x{column}"
