"""What the reader has been asked for, and what it has to say in return."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hdbayes.data.tables.sheet import Sheet


@dataclass
class Request:
    """One file to read. `hdbayes.read_study` explains the options."""

    path: Path
    label: str | None = None  # for survival, the time
    event: str | None = None
    other_times: Sequence[str] = ()  # for the samples that lack the first
    beside: Sequence[str] = ()  # covariates and totals
    long: Sequence[str] | None = None
    groups: str | None = None
    sheet: "Sheet | None" = None
    features: Sequence[str] | None = None
    features_in: str | None = None
    id_column: str | None = None
    ignore: Sequence[str] = ()
    categorical: bool = False
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    worksheet: str | None = None
    layer: str | None = None
    all_text: bool = False  # keep the spelling of every cell, as for a sample sheet
    decimal_commas: bool = False  # set once the file is found to have them
    ends_in_mid_line: bool = False  # set once the last line is found to lack its end
    notes: list[str] = field(default_factory=list)

    @property
    def field_names(self) -> list[str]:
        """The names that describe samples, and so are not features."""
        outcome = (self.label, *self.other_times, self.event)
        names = (*outcome, self.groups, *self.beside, *self.ignore)
        return [name for name in names if name is not None]

    @property
    def source_of_fields(self) -> Path:
        """The file in which a user would look for a field first."""
        return self.path if self.sheet is None else self.sheet.path
