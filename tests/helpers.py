import json
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np

from hdbayes.core.diagnostics import bulk_ess


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def monte_carlo_error(draws):
    """The standard error of the mean of (chain, draw, ...) draws."""
    draws = np.asarray(draws, float)
    return draws.std(axis=(0, 1)) / np.sqrt(bulk_ess(draws))


def assert_mean_close(draws, expected, *, expected_error=0.0, sigmas=4.5):
    """The mean of (chain, draw, ...) draws is within Monte Carlo error of its target."""
    error = np.hypot(monte_carlo_error(draws), expected_error)
    gap = np.abs(np.mean(draws, axis=(0, 1)) - expected)
    assert np.all(gap <= sigmas * error + 1e-12), f"off by {gap}, with standard error {error}"


@contextmanager
def compilations():
    """Collect the name of every function that JAX lowers, found in its cache on disk or not."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
