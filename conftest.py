"""Settings that the tests and the doctests share."""

import os
from importlib.metadata import version
from pathlib import Path

_CACHE = Path(__file__).parent / ".pytest_cache"

# Test processes already fill the cores, and BLAS threads that spin would slow them all.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(_CACHE / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

# ArviZ 0.23 writes a stamp on the day's first import, and fails if another process does so too.
if _WORKER := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["XDG_CACHE_HOME"] = str(_CACHE / _WORKER)

# Tests spend most of their time compiling, which these flags cut by a third. Set XLA_FLAGS to an
# empty string to test with XLA's defaults.
_QUICK = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):  # Later releases retire this code generator.
    _QUICK += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _QUICK)
