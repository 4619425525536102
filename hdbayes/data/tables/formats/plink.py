"""PLINK genotypes: the text of ``--recode A`` (.raw), and binary .bed files."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hdbayes.core.errors import InputError, counted
from hdbayes.core.lazy import import_extra
from hdbayes.core.sources import BedSource
from hdbayes.core.types import NDArray
from hdbayes.data.tables.grid import Grid
from hdbayes.data.tables.request import Request
from hdbayes.data.tables.roles import require_numbers
from hdbayes.data.tables.table import Table

_PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def is_raw(grid: Grid) -> bool:
    """Whether the header starts with PLINK's six pedigree columns."""
    return [name.lstrip("#").upper() for name in grid.header[:6]] == _PEDIGREE


def from_raw(grid: Grid, request: Request) -> Table:
    """Read dosages. PLINK 2 adds the other allele in brackets, which is no part of the name."""
    is_snp = np.array([i >= 6 and not name.endswith("_HET") for i, name in enumerate(grid.header)])
    if n_dominant := int(np.sum(~is_snp)) - 6:
        request.notes.append(f"Set aside {counted(n_dominant, '_HET column')}.")
    pedigree = {name: grid.column(index) for index, name in enumerate(_PEDIGREE)}

    def describe(row: int, column: int) -> str:
        return f"sample {pedigree['IID'][row]!r}, SNP {grid.header[column]!r}"

    require_numbers(grid, is_snp[None, :], describe, request)
    names = [grid.header[index].partition("(/")[0] for index in np.flatnonzero(is_snp)]
    return _table(grid.numbers[:, is_snp], np.array(names, dtype=object), pedigree)


def read_bed(request: Request) -> Table:
    """Open a .bed file, with the .fam and .bim files beside it, and leave it on disk."""
    for suffix in (".fam", ".bim"):
        if not request.path.with_suffix(suffix).is_file():
            raise InputError(f"{request.path} needs {request.path.stem}{suffix} beside it.")
    try:
        source = _open_bed(request.path.resolve())
        bed = source.bed
        source.read_columns(np.arange(min(1, source.shape[1])))  # Checks the file's size.
        columns = [bed.fid, bed.iid, bed.father, bed.mother, bed.sex, bed.pheno]
        names = np.char.add(np.char.add(bed.sid, "_"), bed.allele_1)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{request.path} does not fit its .fam and .bim files: {error}") from error
    pedigree = {name: list(map(str, c)) for name, c in zip(_PEDIGREE, columns, strict=True)}
    table = _table(source, names, pedigree)
    table.reopen = partial(_open_bed, request.path.resolve(), *source.shape)
    return table


def _open_bed(path: Path, n_samples: int | None = None, n_snps: int | None = None) -> BedSource:
    reader = import_extra("bed_reader", extra="formats", purpose="Reading PLINK .bed")
    return BedSource(reader.open_bed(path, iid_count=n_samples, sid_count=n_snps))


def _table(values: Any, features: NDArray, pedigree: Mapping[str, Sequence[str]]) -> Table:
    fields = {name: list(cells) for name, cells in pedigree.items()}
    fields["FID_IID"] = [f"{f}_{i}" for f, i in zip(fields["FID"], fields["IID"], strict=True)]
    # In a case-control phenotype, 0 is missing too.
    case_control = set(fields["PHENOTYPE"]) <= {"-9", "0", "1", "2", "NA"}
    missing = {"-9", "0"} if case_control and "2" in fields["PHENOTYPE"] else {"-9"}
    fields["PHENOTYPE"] = ["" if cell in missing else cell for cell in fields["PHENOTYPE"]]
    unique = len(set(fields["IID"])) == len(fields["IID"])
    samples = fields["IID" if unique else "FID_IID"]
    return Table(values, samples, features, fields, usual_label="PHENOTYPE", genotypes=True)
