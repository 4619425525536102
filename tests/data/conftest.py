import pytest

from hdbayes import read_study


@pytest.fixture
def write(tmp_path):
    """Write text or bytes under a name, and return the path."""

    def run(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return run


@pytest.fixture
def read(write):
    """Read a study from the text of its file, and of its sheet."""

    def run(text, label="label", sheet=None, **options):
        if sheet is not None:
            options["labels"] = write("sheet", sheet)
        return read_study(write("data", text), label, **options)

    return run
