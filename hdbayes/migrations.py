"""Older model files, brought up to date as plain trees before any class is built.

Nothing here may import a model: these steps must outlive every refactoring.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

Node = Any
Arrays = dict[str, Any]

_NOT_CONVERGED = "The fit did not converge, so its figures are rough."


def migrate(content: Node, version: int, arrays: Arrays) -> Node:
    """The content of a file of an earlier version, in the present one. It may add `arrays`."""
    for step in list(MIGRATIONS.values())[version - 1 :]:
        content = _each_estimator(content, partial(step, arrays))
    return content


def _each_estimator(node: Node, step: Callable[[str, dict[str, Node], Node], Node]) -> Node:
    """Apply a step to an estimator, after those among its options and its state."""
    if not (isinstance(node, dict) and node.get("name") == "estimator"):
        return node
    name, options, state = (node["fields"][key] for key in ("name", "options", "state"))
    options = {key: _each_estimator(value, step) for key, value in _items(options).items()}
    parts = {} if state is None else _items(state)
    state = step(name, options, {key: _each_estimator(value, step) for key, value in parts.items()})
    as_dict = {"type": "dict", "keys": list(options), "values": list(options.values())}
    return _record("estimator", name=name, options=as_dict, state=state)


def _items(node: Node) -> dict[str, Node]:
    if node["type"] == "record":
        return node["fields"]
    return dict(zip(node["keys"], node["values"], strict=True))


def _record(kind: str, /, **fields: Node) -> Node:
    return {"type": "record", "name": kind, "fields": fields}


# For each family in version 1: its record, and the attributes that became the record's fields.
# A field has its attribute's name without the underscores, unless one follows a colon.
_BINARY = "_screened:screen cuts_ _draws _predictor"
_PATTERNS = "_training _posterior converged_"
_BWISE = "_encoding _ranking _average _atom_means _n_samples _seed shrinkage_ smoothness_ terms_"
_VERSION_1 = {
    "GaussianClassifier": (
        "gaussian.state",
        "_prior _seed _panel _draws _stats:sample_stats _mixture:settings threshold_ log_ratio_ "
        "n_screened_ n_dropped_ evidence_scale_",
    ),
    "BernoulliClassifier": ("binary.state", f"{_BINARY} _sample_stats _seed"),
    "MixtureClassifier": ("binary.state", f"{_BINARY} _y"),
    "SequenceClassifier": ("interactions.state", _PATTERNS),
    "InteractionClassifier": ("interactions.state", _PATTERNS),
    "SequenceRegressor": ("interactions.state", f"{_PATTERNS} _centre _scale"),
    "InteractionRegressor": ("interactions.state", f"{_PATTERNS} _centre _scale"),
    "SpikeSlabRegressor": (
        "spike_slab.state",
        "groups_ group_index_ _training:measurements _approximation _draws _seed _widening _bounds "
        "coef_ coef_std_ intercept_ inclusion_ log_evidence_ converged_ n_iter_",
    ),
    "BWiseClassifier": ("bwise.state", _BWISE),
    "BWiseRegressor": ("bwise.state", _BWISE),
}


def _attributes_to_records(
    arrays: Arrays, name: str, options: dict[str, Node], old: dict[str, Node]
) -> Node:
    """Version 1 held an estimator's attributes. Version 2 holds one record."""
    if name == "GaussianClassifier":
        options["standardize"] = False
    if "model_" not in old and "n_features_in_" not in old:  # An option that is not fitted.
        return None
    if name == "TransformedModel":
        return _record("transformed", transform=old["_transform"], model=old["model_"])
    kind, attributes = _VERSION_1[name]
    moves = (attribute.partition(":") for attribute in attributes.split())
    learned = _record(kind, **{field or key.strip("_"): old[key] for key, _, field in moves})
    inputs = {"n_features": old["n_features_in_"], "names": old.get("feature_names_in_")}
    if "selected_" in old:
        names = old["selected_names_"] if old["_match_by_name"] else None
        inputs |= {"names": names, "selected": old["selected_"], "profile": old["_profile"]}
    doubts = [] if old.get("converged_", True) else [_NOT_CONVERGED]
    return _record(
        "fit",
        inputs=_record("inputs", **inputs),
        learned=learned,
        classes=old.get("classes_"),
        class_sizes=old.get("_class_sizes"),
        diagnostics={"type": "tuple", "items": doubts},
    )


def _inputs_predictor_link(
    arrays: Arrays, name: str, options: dict[str, Node], old: dict[str, Node]
) -> Node:
    """Version 3 holds a transform among a model's inputs, and a panel's link beside its score."""
    if name in ("BernoulliClassifier", "MixtureClassifier"):
        options["calibrate"] = False
    if not old:  # An option that is not fitted.
        return None
    if name == "TransformedModel":
        _items(_items(_items(old["model"])["state"])["inputs"])["transform"] = old["transform"]
        return _record("transformed", model=old["model"])
    learned, prior = (
        _items(old["learned"]),
        {"class_sizes": old.get("class_sizes"), "logistic": None},
    )
    if profile := _items(old["inputs"]).get("profile"):
        _items(old["inputs"])["domain"] = _domain(arrays, _items(profile))
    match old["learned"]["name"]:
        case "binary.state":
            old["link"] = _record("link.softmax", **prior)
        case "gaussian.state":
            if learned.get("adjustment"):
                prior["logistic"] = _items(learned["adjustment"]).pop("logistic")
                old["covariates_link"] = _record("link.softmax", **prior)
            weighted, tuned = _items(learned["settings"]), learned.pop("recalibrated", False)
            learned["settings"] = weighted.pop("settings")
            old["link"] = _record("link.softmax", **prior, **weighted, is_recalibrated=tuned)
            del learned["log_ratio"], learned["evidence_scale"]
            _summarise_gaussian(arrays, learned)
        case "panel.state":
            moved = "level", "covariate_coef", "law", "slope", "n_recalibrated"
            old["link"] = _record("link.linear", **{key: learned.pop(key) for key in moved})
            if (law := _items(old["link"])["law"])["name"] == "survival.baseline":
                _steps_to_lines(arrays, _items(law))
            own = _items(old["link"])["covariate_coef"]["name"]
            arrays[own] = arrays[own] - arrays[learned["adjustment"]["name"]]
    return _record("fit", **old, keeps_samples=True)


def _stored(arrays: Arrays, **values: Any) -> dict[str, Node]:
    """A node for each of some new arrays."""
    nodes = {}
    for key, value in values.items():
        nodes[key] = {"type": "array", "name": (name := f"migrated_{len(arrays)}")}
        arrays[name] = np.asarray(value)
    return nodes


def _summarise_gaussian(arrays: Arrays, learned: dict[str, Node]) -> None:
    """Replace the training rows by their sufficient statistics and their correlations' root."""

    def taken(record: Node, *keys: str) -> list[Any]:
        return [arrays[_items(record).pop(key)["name"]] for key in keys]

    panel, adjustment = _items(learned["panel"]), learned.pop("adjustment", None)
    values, y = taken(learned["panel"], "values", "y")
    (n, k), n_classes, seen = values.shape, len(arrays[panel["mean"]["name"]]), ~np.isnan(values)
    members, centre = np.eye(n_classes)[y], np.nanmean(values, axis=0)
    counts, centred = members.T @ seen, np.nan_to_num(values - centre)
    means = members.T @ centred / np.maximum(counts, 1)
    residuals = (centred - means[y]) * seen
    within = np.maximum((residuals**2).sum(axis=0), 1e-6 * (centred**2).sum(axis=0))
    root = np.linalg.qr(residuals / np.sqrt(within), mode="r")
    panel |= _stored(arrays, class_sizes=np.bincount(y, minlength=n_classes), root=root)
    statistics = _stored(arrays, counts=counts, means=centre + means, within=within)
    learned["statistics"] = None if adjustment else _record("gaussian.statistics", **statistics)

    nuisance, penalties, n_proper = np.ones((n, 1)), 0.0, 0
    if adjustment:
        learned["slopes"] = _items(adjustment)["slopes"]
        slopes, design = taken(adjustment, "slopes", "design")
        values, nuisance = values + design @ slopes, np.hstack([nuisance, design])
        if prior := _items(adjustment)["slope_prior"]:
            directions, precisions = taken(prior, "directions", "precisions")
            directions, n_proper = np.pad(directions, [(1, 0), (0, 0)]), len(precisions)
            penalties = directions * precisions.T[:, None] @ directions.T
    # Each feature's products of the nuisance, the classes' contrasts and its own centred values.
    basis = np.linalg.qr(np.eye(n_classes) - 1 / n_classes)[0][:, :-1]
    q, centre = nuisance.shape[1], np.nanmean(values, axis=0)
    shared = np.hstack([nuisance, basis[y]])
    rows = [np.c_[shared, values[:, j] - centre[j]][seen[:, j]] for j in range(k)]
    products = np.reshape([each.T @ each for each in rows], (k, q + n_classes, q + n_classes))
    inverse = np.linalg.pinv(products[:, :q, :q] + penalties, 1e-10, hermitian=True)
    explained = inverse @ products[:, :q, q:]
    left = products[:, q:, q:] - products[:, q:, :q] @ explained
    size, rotation = np.linalg.eigh(left[:, :-1, :-1])
    size, scores = np.where(size > 1e-9 * n, size, 0.0), (left[:, -1:, :-1] @ rotation)[:, 0]
    estimate, total = scores / np.where(size > 0, size, np.inf), left[:, -1, -1]
    contrasts = {
        "size": size,
        "estimate": estimate,
        "within": np.maximum(total - (scores * estimate).sum(axis=1), 1e-6 * total),
        "df": seen.sum(axis=0) - np.maximum(np.linalg.matrix_rank(inverse) - n_proper, 1),
        "level": centre + explained[:, 0, -1],
        "level_variance": inverse[:, 0, 0],
        "loadings": (basis - explained[:, :1, :-1]) @ rotation,
    }
    contrasts = {key: np.moveaxis(part, 0, -1) for key, part in contrasts.items()}
    learned["contrasts"] = _record("gaussian.contrasts", **_stored(arrays, **contrasts))


def _steps_to_lines(arrays: Arrays, baseline: dict[str, Node]) -> None:
    """The points are now joined by lines, so each step needs one at its foot."""
    times, heights = (arrays[baseline[key]["name"]] for key in ("times", "cumulative"))
    times = np.column_stack([times * (1 - 1e-13), times]).ravel()
    cumulative = np.append([0.0, 0.0], heights.repeat(2)[:-1])
    baseline |= _stored(arrays, times=np.append(0.0, times), cumulative=cumulative)


def _domain(arrays: Arrays, profile: dict[str, Node]) -> Node:
    """No correlations were kept, so the pattern is judged without them, and leniently."""
    del profile["farthest"]
    keys = "class_sizes", "class_means", "spread", "low", "high"
    sizes, means, spread, *ends = (arrays[profile[key]["name"]] for key in keys)
    sizes = sizes[:, None] * ~np.isnan(means)
    centre = np.nansum(sizes * means, axis=0) / np.maximum(sizes.sum(axis=0), 1)
    spread, k = np.where(spread > 0, spread, np.inf), len(centre)
    below, above = (np.fmax(2 * np.ceil(abs(end - centre) / spread), 6) for end in ends)
    parts = {"centre": centre, "spread": spread, "low": -below, "high": above}
    nodes = _stored(arrays, **parts, precision=np.eye(min(k, 50)))
    return _record("domain", **nodes, allowance=3.0, most_missing=max(k - 1, 0))


#: By the version that it starts from. A step may change the options, and returns the new state.
MIGRATIONS = {1: _attributes_to_records, 2: _inputs_predictor_link}
