"""The manual's examples, and the notebooks, still run."""

import re
import shlex
import subprocess
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from hdbayes.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md"))]
    if re.search("^```(python|console)$", page.read_text(encoding="utf-8"), re.M)
]
PUBLIC_FILE = r"[\w.-]+\.gz"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FIGURE = r"\d+\.\d+"


def blocks(page):
    """Each block of code, with its language."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [PAGES[0], *(pytest.param(page, marks=pytest.mark.extended) for page in PAGES[1:])],
    ids=lambda page: page.stem,
)
def test_examples(page, tmp_path, monkeypatch, request):
    """Python and ``console`` blocks run, in order; ``sh`` blocks need the reader's own files."""
    monkeypatch.chdir(tmp_path)
    namespace, examples = {}, [block for block in blocks(page) if block[0] in ("python", "console")]
    commands = "".join(code for language, code in examples if language == "console")
    for name in set(re.findall(PUBLIC_FILE, commands)):
        Path(name).symlink_to(
            next(request.getfixturevalue("public_data").resolve().glob(f"*/{name}"))
        )
    for language, code in examples:
        if language == "python":
            exec(code, namespace)
            continue
        for command in re.findall(r"^\$ (.*)", code, re.M):
            program, *tokens = shlex.split(command, comments=True)
            status = main(tokens) if program == "hdbayes" else subprocess.call(command, shell=True)
            assert status == 0, command


def test_the_headline_figures_are_those_of_the_results():
    section = PAGES[0].read_text(encoding="utf-8").split("## Headline figures")[1].split("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")][2:]
    assert rows
    for row in rows:
        tables = re.findall(r"\((docs/results/.*?)\)", row)
        published = "".join((ROOT / table).read_text(encoding="utf-8") for table in tables)
        quoted = set(re.findall(FIGURE, row))
        assert quoted
        assert quoted <= set(re.findall(FIGURE, published)), row


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
class TestNotebook:
    def test_is_stored_with_its_plots(self, path):
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        outputs = [output for cell in cells for output in cell.outputs]
        assert all(cell.execution_count for cell in cells)
        assert any("image/png" in output.get("data", {}) for output in outputs)
        assert not any(output.output_type == "error" for output in outputs)

    @pytest.mark.extended
    def test_runs_at_a_small_size(self, path, tmp_path):
        notebook = nbformat.read(path, 4)
        (sizes,) = [
            cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])
        ]
        sizes.source += "\n" + notebook.metadata["hdbayes"]["small"]
        resources = {"metadata": {"path": tmp_path}}
        NotebookClient(notebook, kernel_name="python3", resources=resources, timeout=600).execute()
        assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
