"""Run benchmarks, each in a process of its own, and write their tables into docs/results."""

import argparse
import inspect
import os
import pkgutil
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import benchmarks
from benchmarks.harness import Table, in_fresh_process, write_table


def discover(prefixes: list[str]) -> dict[str, Callable[..., Table]]:
    """The ``BENCHMARKS`` of each module, named ``module-benchmark``, that start with a prefix."""
    found = {}
    for module in pkgutil.iter_modules(benchmarks.__path__):
        family = module.name.replace("_", "-")
        if module.name.startswith("_") or not any(
            family.startswith(prefix) or prefix.startswith(family) for prefix in prefixes
        ):
            continue
        for function in getattr(import_module(f"benchmarks.{module.name}"), "BENCHMARKS", []):
            found[f"{family}-{function.__name__.replace('_', '-')}"] = function
    return {name: function for name, function in found.items() if name.startswith(tuple(prefixes))}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="benchmarks, or their first letters (default all)")
    parser.add_argument("--data", type=Path, help="the folder of public data; see docs/benchmarks")
    parser.add_argument("--list", action="store_true", help="name the benchmarks and stop")
    options = parser.parse_args()
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # Compile times must be real.
    chosen = discover(options.names or [""])
    if not chosen:
        parser.error("no benchmark has such a name; see --list")
    for name, function in chosen.items():
        needs_data = "data" in inspect.signature(function).parameters
        if options.list:
            print(name, "(needs --data)" * needs_data)
        elif needs_data and options.data is None:
            print(f"{name}: skipped, because it needs --data\n")
        else:
            table, _ = in_fresh_process(function, *[options.data] * needs_data)
            print(f"{name}\n{write_table(name, table)}", flush=True)


if __name__ == "__main__":
    main()
