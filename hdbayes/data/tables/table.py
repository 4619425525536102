"""What every format is read into, before labels are attached."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from hdbayes.core.types import NDArray

#: Counts are raw. Intensities may be ratios, or have been logged since.
Scale = Literal["counts", "intensities"]


@dataclass
class Table:
    """Values with samples in rows, and whatever the file says about both axes."""

    values: Any  # an array, a data frame of mixed types, or a matrix that is still on disk
    samples: list[str] | None = None
    features: NDArray | None = None
    fields: dict[str, list[str]] = field(default_factory=dict)  # text about each sample
    symbols: list[str] | None = None  # a second name for each feature
    descriptions: list[str] | None = None
    usual_label: str | None = None  # the field that holds the label in this format
    # For genotypes, whose features are named SNP_ALLELE: the allele that each does not count.
    other_alleles: NDArray | None = None
    numbered: bool = False  # `samples` are only the numbers of the rows
    scale: Scale | None = None  # what its producer says that the values are
    reopen: Callable[[], Any] | None = None  # opens `values` again, in another process
