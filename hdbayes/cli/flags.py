"""The text of flags, as the values that the library takes."""

import re
import tomllib
from dataclasses import asdict
from typing import Any

from hdbayes.cli.options import Aiming, Deciding, Reading
from hdbayes.core.errors import InputError
from hdbayes.data.studies.side_tables import read_loss_matrix
from hdbayes.evaluation.decisions import DecisionRule

#: What a flag that names a column is given, to do without any.
NONE = "none"


def split_names(texts: list[str] | None) -> list[str]:
    """The names in a flag that may be repeated, and may hold commas.

    >>> split_names(["age, sex", "stage"])
    ['age', 'sex', 'stage']
    """
    return [name.strip() for text in texts or [] for name in text.split(",") if name.strip()]


def reading_options(reading: Reading) -> dict[str, Any]:
    """The flags as `read_study`'s keyword arguments."""
    lists = {"ignore": split_names(reading.ignore), "drop_classes": reading.drop_classes or ()}
    return asdict(reading) | lists


def decision_rule(deciding: Deciding, aiming: Aiming | None = None) -> DecisionRule:
    """The flags for calls, with the table of losses read."""
    loss = deciding.loss and read_loss_matrix(deciding.loss)
    return DecisionRule(
        _parse_priors(deciding.priors), loss, deciding.no_call_below, **asdict(aiming or Aiming())
    )


def parse_times(texts: list[str] | None) -> list[float] | None:
    """The times at which to give survival."""
    try:
        return [float(text) for text in split_names(texts)] or None
    except ValueError:
        raise InputError(
            f"--times takes numbers, as in 1,3,5, not {','.join(texts or [])!r}."
        ) from None


def parse_sizes(text: str) -> list[int] | None:
    """The panel sizes in ``--k``; None for all the features."""
    if text.lower() in ("all", "none"):
        return None
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isascii() and part.isdigit() and int(part) > 0 for part in parts):
        raise InputError(
            "--k must be a whole number of at least 1, a list such as 5,10,20, or 'all', "
            f"not {text!r}."
        )
    return sorted(set(map(int, parts)))


def parse_value(text: str) -> Any:
    """A flag's text as the value that TOML would read, or else as text.

    >>> [parse_value(text) for text in ("3", "inf", "False", "none", "top")]
    [3, inf, False, None, 'top']
    """
    if text.lower() in ("none", "true", "false"):
        return {"none": None, "true": True, "false": False}[text.lower()]
    try:
        return tomllib.loads(f"value = {'0' * text.startswith('.')}{text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _parse_priors(texts: list[str] | None) -> dict[str, float] | None:
    if texts is None:
        return None
    text = ",".join(texts) + ","
    # A class's name may hold a comma or an equals sign, but a number ends each entry.
    entry = re.compile(r"\s*(.+?)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*,")
    if entry.sub("", text).strip(", "):
        raise InputError(f"--priors takes CLASS=SHARE,CLASS=SHARE, not {text[:-1]!r}.")
    return {name: float(share) for name, share in entry.findall(text)}
