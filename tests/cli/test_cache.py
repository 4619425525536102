import os
import subprocess
import sys

import pytest

from hdbayes.cli.console import repair_cache

COMPILE = """
import warnings, jax
from hdbayes.cli.console import repair_cache
warnings.showwarning = lambda message, *_, **__: print(repair_cache(str(message)))
jax.jit(lambda x: x + 1)(1.0)
"""


def test_other_warnings_and_other_functions_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    for name in ("jit_f-12-cache", "jit_fg-34-cache"):
        (tmp_path / name).touch()
    assert not repair_cache("The chains have not converged.")
    assert repair_cache("Error reading persistent compilation cache entry for 'jit_f': error")
    assert [path.name for path in tmp_path.iterdir()] == ["jit_fg-34-cache"]


@pytest.mark.extended
def test_a_damaged_entry_is_replaced(tmp_path):
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def warned():
        command = [sys.executable, "-c", COMPILE]
        return subprocess.check_output(command, env=os.environ | cache, text=True).split()

    assert warned() == []
    (entry,) = tmp_path.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert warned() == ["True"]
    assert entry.stat().st_size > 100
