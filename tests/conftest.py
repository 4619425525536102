import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not ours to ship. See docs/benchmarks.md."""
    folder = os.environ.get("HDBAYES_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HDBAYES_DATA does not name the folder of public data")
    return Path(folder)
