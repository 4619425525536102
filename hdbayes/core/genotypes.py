"""The names of SNPs, and the allele that each column counts."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray

NO_ALLELE = "0"  # Where a SNP does not vary. PLINK 2 writes a dot.
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


def variant_names(
    ids: NDArray, chromosomes: NDArray, positions: NDArray, counted: NDArray
) -> NDArray:
    """``SNP_ALLELE``, as PLINK names a column of counts. A SNP without an id goes by its place."""
    names = np.array(ids, dtype=object)
    for index in np.flatnonzero(names == "."):
        chromosome = str(chromosomes[index]).upper().removeprefix("CHR")
        names[index] = f"{_CHROMOSOMES.get(chromosome, chromosome)}:{positions[index]}"
    return names + "_" + plain_alleles(counted)


def plain_alleles(alleles: NDArray) -> NDArray:
    """Alleles with one spelling of an absent one."""
    return np.where(alleles == ".", NO_ALLELE, alleles).astype(object)


class Recount(NamedTuple):
    """Where each wanted SNP is, or -1, and its count of the wanted allele as ``a + b * x``."""

    positions: NDArray
    intercepts: NDArray
    slopes: NDArray

    def apply(self, values: NDArray) -> NDArray:
        """The counts of the wanted alleles, from the columns that were found."""
        found = self.positions >= 0
        return self.intercepts[found] + self.slopes[found] * values


def recount(wanted: Sequence[str], present: Sequence[str], others: Sequence[str]) -> Recount:
    """Find each ``SNP_ALLELE``. `others` has each column's uncounted allele, or "" if unknown."""
    snps = {name.rpartition("_")[0] for name in wanted} | set(wanted)
    columns_of = defaultdict(list)
    for column, name in enumerate(present):
        snp, _, allele = name.rpartition("_")
        if snp in snps:
            columns_of[snp].append((column, allele, others[column]))
    numbered = {name: column for column, name in enumerate(present) if " #" in name}
    found = [(numbered[n], 0, 1) if n in numbered else _find(n, columns_of) for n in wanted]
    return Recount(*np.array(found, dtype=np.intp).reshape(-1, 3).T)


def _find(name: str, columns_of: dict[str, list[tuple[int, str, str]]]) -> tuple[int, int, int]:
    snp, _, wanted = name.rpartition("_")
    if " #" in wanted:  # One of several copies.
        return -1, 0, 1
    columns = columns_of.get(snp, [])
    if len(columns_of.get(name, [])) == 1:  # A name without an allele takes the file's.
        return columns_of[name][0][0], 0, 1
    same = [(column, 0, 1) for column, counted, _ in columns if counted == wanted]
    opposite = [(column, 2, -1) for column, _, other in columns if other == wanted]
    if len(same or opposite) == 1:
        return (same or opposite)[0]
    if len(columns) != 1:
        return -1, 0, 1
    column, counted, other = columns[0]
    if wanted in (NO_ALLELE, ".") or (NO_ALLELE in (counted, other) and other):
        return column, 0, 0  # Everyone here carries one allele, and it is not the wanted one.
    if not other and counted != NO_ALLELE:
        return column, 2, -1
    return -1, 0, 1
