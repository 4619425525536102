"""From flags to the options of an estimator."""

import runpy
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from hdbayes.cli.console import Console
from hdbayes.cli.flags import NONE, parse_sizes, parse_value, split_names
from hdbayes.cli.options import Computing, Modelling
from hdbayes.core.errors import InputError, counted, listing, suggestion
from hdbayes.data import Study
from hdbayes.data.inputs.transforms import TransformRequest
from hdbayes.data.studies.side_tables import read_feature_groups, read_feature_list
from hdbayes.models.own_reference import Reference

_SHARED_NAMES = (
    "threshold",
    "n_candidates",
    "n_screened",
    "order",
    "prior",
    "engine",
    "num_warmup",
    "num_samples",
    "num_chains",
)


def given_options(modelling: Modelling) -> dict[str, Any]:
    """The estimator's options that flags give outright."""
    options = {name: getattr(modelling, name) for name in _SHARED_NAMES}
    options = {name: value for name, value in options.items() if value is not None}
    if modelling.binarize is not None:
        options["binarize"] = parse_value(modelling.binarize)
    for assignment in modelling.set or []:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}.")
        options[name.strip().replace("-", "_")] = parse_value(value.strip())
    return options


def all_options(
    modelling: Modelling, model: Any, study: Study, console: Console
) -> tuple[dict[str, Any], list[int] | None]:
    """All the estimator's options, and several panel sizes if the user gave those."""
    options: dict[str, Any] = {}
    if modelling.feature_groups is not None:
        if "groups" not in model.get_params() and modelling.reference is None:
            raise InputError("--feature-groups is for --model spike-slab, or for a --reference.")
        groups = read_feature_groups(modelling.feature_groups)
        called = _features_called(study, [name for names in groups.values() for name in names])
        options["groups"] = {  # The model reports the names that are absent.
            group: [feature for name in names for feature in called[name] or [name]]
            for group, names in groups.items()
        }
    if modelling.reference is not None:
        options["reference"] = _reference(modelling.reference, options.pop("groups", None))
    if covariates := split_names(modelling.covariates):
        options["covariates"] = covariates
    if modelling.batch == NONE:
        options |= {"batch": False} if model.traits.selects else {}
    elif modelling.batch is not None:
        options["batch"] = modelling.batch
    if included := split_names(modelling.include):
        options["include"] = _one_each(study, included, "--include")
    if modelling.candidates is not None:
        listed = read_feature_list(modelling.candidates)
        found = _features_called(study, listed)
        options["candidates"] = list(dict.fromkeys(f for each in found.values() for f in each))
        if not options["candidates"]:
            raise InputError(
                f"{study.name} has none of the candidates, such as {listing(listed, 3)}."
            )
        absent = [name for name, features in found.items() if not features]
        lacks = f" The study lacks {listing(absent)}." * bool(absent)
        console.note(f"Choosing among {counted(len(options['candidates']), 'candidate')}.{lacks}")
    sizes = None if modelling.k is None else parse_sizes(modelling.k)
    if modelling.k is not None:
        options["k"] = max(sizes) if sizes else None
    return options | given_options(modelling), sizes if sizes and len(sizes) > 1 else None


def _reference(given: str, blocks: dict[str, list[str]] | None) -> Any:
    """A ready program's name, or what a Python file defines."""
    file, colon, name = given.rpartition(":")
    reference: Any = given
    if colon or given.endswith(".py"):
        if not Path(file).is_file():
            raise InputError(f"--reference takes FILE.py:NAME, but {given!r} names no such file.")
        try:
            defined = runpy.run_path(file)
        except Exception as error:
            raise InputError(f"Running {file} raised {type(error).__name__}: {error}") from error
        if name not in defined:
            raise InputError(f"{file} defines no {name!r}.{suggestion(name, defined)}")
        reference = defined[name]
    return reference if blocks is None else replace(Reference.of(reference), blocks=blocks)


def _features_called(study: Study, names: list[str]) -> dict[str, list[str]]:
    """For each name, the feature that has it, or else those that have it as their symbol."""
    present, by_symbol = set([] if study.features is None else study.features), defaultdict(list)
    for feature, symbol in study.symbols.items():
        by_symbol[symbol].append(feature)
    return {name: [name] if name in present else by_symbol[name] for name in names}


def _one_each(study: Study, names: list[str], flag: str) -> list[str]:
    """The one feature that each name stands for. The model reports any that is absent."""
    found = _features_called(study, names)
    for name, features in found.items():
        if len(features) > 1:
            raise InputError(
                f"{name!r} is the symbol of {listing(features)}. Give {flag} one of them."
            )
    return [(features or [name])[0] for name, features in found.items()]


def design_options(modelling: Modelling, study: Study) -> dict[str, Any]:
    """The choices that overrule what a fit would find."""
    references = _one_each(study, split_names(modelling.reference_features), "--reference-features")
    name, total = modelling.transform, modelling.total_column
    name = "log-cpm" if name == "auto" and total is not None else name
    return {
        "groups": False if modelling.groups == NONE else None,
        "transform": TransformRequest(name, modelling.floor, total, tuple(references)),
        "keep": _one_each(study, split_names(modelling.keep), "--keep"),
    }


def configure(
    model: Any, name: str, options: dict[str, Any], seed: int, computing: Computing
) -> None:
    """Set the options, or say which one the model lacks."""
    known = model.get_params()
    for option in options.keys() - known.keys():
        raise InputError(
            f"--model {name} has no option {option!r}.{suggestion(option, known)} It has "
            f"{', '.join(known)}."
        )
    common = {"random_state": seed, "progress": not computing.quiet, "n_jobs": n_jobs(computing)}
    model.set_params(**{option: v for option, v in common.items() if option in known} | options)


def n_jobs(computing: Computing) -> int | None:
    """The tasks to run at once: on a cluster, as many as it has room for."""
    if computing.n_jobs == 0:
        raise InputError("--n-jobs must be at least 1, or -1 for one on each core.")
    return computing.n_jobs or (None if computing.scheduler is None else -1)
