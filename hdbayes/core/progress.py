"""Progress bars, on standard error."""

import sys
import warnings
from typing import Any

_QUIET_SECONDS = 2.0


def progress_bar(total: int, label: str, *, show: bool, unit: str = "it") -> Any:
    """A bar that appears only if the work outlasts a moment, and clears itself at the end."""
    if show:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "IProgress")  # A notebook without widgets gets text.
            from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        unit_scale=total >= 100_000,
        disable=not show,
        delay=_QUIET_SECONDS,
        mininterval=0.1 if sys.stderr and sys.stderr.isatty() else _QUIET_SECONDS,  # Spare logs.
        leave=False,
    )
