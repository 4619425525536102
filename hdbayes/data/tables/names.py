"""Matching names that other tools have rewritten."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from hdbayes.core.types import NDArray

_RAW_FILE = re.compile(
    r"([._-]?(?-i:Aligned)|[._-](sortedByCoord|toTranscriptome|sorted|sort|out|dedup|markdup))*"
    r"\.(bam|sam|cram|cel|raw|mzml|wiff|htrms|(?-i:d)|dia)(\.gz|\.dia)?$",
    re.IGNORECASE,
)
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d{11})\.\d+")
_PROTEIN_GROUP = re.compile(r"^([A-Z]\d[A-Z\d]{3}\d(?:[A-Z\d]{4})?(?:-\d+)?);.*")


def r_name(name: str) -> str:
    """What R's ``make.names`` makes of a name.

    >>> r_name("HLA-A"), r_name("7SK")
    ('HLA.A', 'X7SK')
    """
    legal = re.sub(r"[^\w.]", ".", name)
    return legal if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X" + legal


def file_stem(name: str) -> str:
    """The sample in the path of its reads, or the name itself if it is no such path.

    >>> file_stem("bam/S-01.sorted.bam"), file_stem("S2/Aligned.out.bam"), file_stem("a/b")
    ('S-01', 'S2', 'a/b')
    """
    stem, found = _RAW_FILE.subn("", name)
    return re.split(r"[/\\]", stem.rstrip("/\\"))[-1] if found and stem else name


def sample_names(titles: list[str]) -> list[str]:
    """The stems of these paths, unless that would make two of them alike."""
    stems = list(map(file_stem, titles))
    return stems if len(set(stems)) == len(stems) else titles


def match_names(wanted: Sequence[str], present: Sequence[str], *, any_case: bool) -> NDArray:
    """The position in `present` of each wanted name, or -1.

    Exact spellings match first. Looser rules apply to what is left, and only one to one.
    """
    rules: list[Callable[[str], str]] = [r_name, file_stem, _without_leading_zeros, _accession]
    if any_case:
        rules.append(lambda name: r_name(file_stem(name)).casefold().replace("_", "."))
    first = {name: index for index, name in reversed(list(enumerate(present)))}
    positions = np.array([first.get(name, -1) for name in wanted], dtype=np.intp)
    for rule in rules:
        if (positions >= 0).all():
            break
        taken = set(positions.tolist())
        free = unique_keys((rule(n), i) for i, n in enumerate(present) if i not in taken)
        seeking = unique_keys((rule(wanted[i]), i) for i in np.flatnonzero(positions < 0).tolist())
        for key in seeking.keys() & free.keys():
            positions[seeking[key]] = free[key]
    return positions


def find_name(name: str, names: Sequence[str]) -> int | None:
    """The position of a column or field that the user named, in any letter case."""
    if name in names:
        return names.index(name)
    key = loosely(name)
    close = [i for i, other in enumerate(names) if len(other) == len(key) and loosely(other) == key]
    return close[0] if len(close) == 1 else None


def tell_apart(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Number every copy of a repeated name; return all names, and those that were repeated.

    No copy keeps the bare name, so a file with only one of them cannot match the wrong one.

    >>> tell_apart(["a", "b", "a"])
    (['a #1', 'b', 'a #2'], ['a'])
    """
    told = list(names)
    totals = Counter(told)
    seen: Counter[str] = Counter()
    for index, name in enumerate(told):
        if totals[name] > 1:
            seen[name] += 1
            while f"{name} #{seen[name]}" in totals:
                seen[name] += 1
            told[index] = f"{name} #{seen[name]}"
    return told, list(seen)


def loosely(name: str) -> str:
    """A name without regard to case, or to what separates its words."""
    return re.sub(r"[ ._-]", " ", name.lower())


def _accession(name: str) -> str:
    """An Ensembl id without its version, or the leading protein of a group."""
    return _PROTEIN_GROUP.sub(r"\1", _ENSEMBL_VERSION.sub(r"\1", name))


def _without_leading_zeros(name: str) -> str:
    return name.lstrip("0") if name.isdigit() else name


def unique_keys(pairs: Iterable[tuple[Hashable, int]]) -> dict[Hashable, int]:
    """The position of each key that occurs once."""
    listed = list(pairs)
    counts = Counter(key for key, _ in listed)
    return {key: index for key, index in listed if counts[key] == 1}
