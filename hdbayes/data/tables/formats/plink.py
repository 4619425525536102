"""PLINK genotypes: the text of ``--recode A`` (.raw), and binary .bed files."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, counted, import_extra, warn
from hdbayes.core.genotypes import plain_alleles, variant_names
from hdbayes.core.sources import BedSource
from hdbayes.core.types import NDArray
from hdbayes.data.tables.grid import Grid, compact
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import require_numbers
from hdbayes.data.tables.table import Table

_PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def is_raw(grid: Grid) -> bool:
    """Whether the header starts with PLINK's six pedigree columns."""
    return [name.lstrip("#").upper() for name in grid.header[:6]] == _PEDIGREE


def from_raw(grid: Grid, request: Request) -> Table:
    """Read dosages. PLINK 2 may add the other allele in brackets, which is no part of the name."""
    is_snp = np.array([i >= 6 and not name.endswith("_HET") for i, name in enumerate(grid.header)])
    if n_dominant := int(np.sum(~is_snp)) - 6:
        request.notes.append(f"Set aside {counted(n_dominant, '_HET column')}.")
    if (is_nameless := is_snp & [name.startswith("._") for name in grid.header]).any():
        message = (
            f"{request.path} gives no id to {counted(int(is_nameless.sum()), 'variant')}, so a new "
            "batch could not be matched. Use the .bed file, or --set-missing-var-ids in PLINK."
        )
        if not (is_snp := is_snp & ~is_nameless).any():
            raise InputError(message)
        warn(f"{message} They are set aside.")
    pedigree = {name: grid.column(index) for index, name in enumerate(_PEDIGREE)}

    def describe(row: int, column: int) -> str:
        return f"sample {pedigree['IID'][row]!r}, SNP {grid.header[column]!r}"

    everyone = np.ones(len(grid), bool)
    require_numbers(grid, everyone, is_snp, describe, request)
    titles = [grid.header[index].partition("(/") for index in np.flatnonzero(is_snp)]
    names = np.array([re.sub(r"_\.$", "_0", name) for name, _, _ in titles], dtype=object)
    others = np.array([other.removesuffix(")") for _, _, other in titles], dtype=object)
    return _table(compact(grid.numbers, everyone, is_snp), names, others, pedigree)


def read_bed(request: Request) -> Table:
    """Open a .bed file, with the .fam and .bim files beside it, and leave it on disk."""
    fam, bim = (_six_columns(request.path, suffix) for suffix in (".fam", ".bim"))
    reopen = partial(_open_bed, request.path.absolute(), len(fam[0]), len(bim[0]))
    try:
        source = reopen()
        source.read_columns(np.arange(1))  # Checks the file's size.
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{request.path} does not fit its .fam and .bim files: {error}") from error
    chromosomes, ids, _, positions, alleles, others = bim
    names = variant_names(ids, chromosomes, positions, alleles)
    pedigree = dict(zip(_PEDIGREE, map(list, fam), strict=True))
    return replace(_table(source, names, others, pedigree), reopen=reopen)


def _six_columns(bed: Path, suffix: str) -> list[NDArray]:
    path = bed.with_suffix(suffix)
    if not path.is_file():
        raise InputError(f"{bed} needs {path.name} beside it.")
    with suppress(ValueError):
        cells = pd.read_csv(path, sep=r"\s+", header=None, dtype=object, na_filter=False, quoting=3)
        if cells.shape[1] >= 6 and (cells[5] != "").all():
            return [cells[column].to_numpy() for column in range(6)]
    raise InputError(f"{path} is damaged: each line must have six columns.")


def _open_bed(path: Path, n_samples: int, n_snps: int) -> BedSource:
    reader = import_extra("bed_reader", extra="formats", purpose="Reading PLINK .bed")
    return BedSource(reader.open_bed(path, iid_count=n_samples, sid_count=n_snps))


def _table(
    values: Any, features: NDArray, others: NDArray, pedigree: Mapping[str, Sequence[str]]
) -> Table:
    fields = {name: list(cells) for name, cells in pedigree.items()}
    fields["FID_IID"] = [f"{f}_{i}" for f, i in zip(fields["FID"], fields["IID"], strict=True)]
    phenotypes = [re.sub(r"^(-?\d+)\.0*$", r"\1", cell) for cell in fields["PHENOTYPE"]]
    # In a case-control phenotype, 0 is missing too.
    case_control = set(phenotypes) <= {"-9", "0", "1", "2", "NA", "nan", ""}
    missing = {"-9", "0"} if case_control and "2" in phenotypes else {"-9"}
    fields["PHENOTYPE"] = ["" if cell in missing else cell for cell in phenotypes]
    fields["SEX"] = [cell if cell in ("1", "2") else "" for cell in fields["SEX"]]
    unique = len(set(fields["IID"])) == len(fields["IID"])
    samples = fields["IID" if unique else "FID_IID"]
    others = plain_alleles(others)
    return Table(values, samples, features, fields, usual_label="PHENOTYPE", other_alleles=others)
