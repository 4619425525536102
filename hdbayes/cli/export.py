"""``hdbayes export``."""

from pathlib import Path

from hdbayes.cli import output
from hdbayes.cli.batch import open_model
from hdbayes.cli.console import Console
from hdbayes.handover.formats import export_text


def run_export(
    model_file: Path, out: Path, title: str | None, about: str | None, console: Console
) -> None:
    """Write a panel in the format that the name of `out` asks for."""
    output.check_outputs([out], [model_file], console)
    model = open_model(model_file, console)
    output.write_files([(out, export_text(model, out.suffix, title, about).encode())], console)
    if (transform := model.fitted.inputs.transform) is not None and transform.needs_every_feature:
        console.note("It asks for all of each sample's counts, or for their sum as 'total'.")
    if model.fitted.keeps_samples:
        console.warn(
            "An earlier release fitted this model, so the export may hold extreme values, event "
            "times or rare levels of its training samples. Fit it again before you pass it on."
        )
    console.note(f"Wrote {out}.")
