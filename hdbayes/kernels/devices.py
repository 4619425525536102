"""How chains are laid out on the devices that JAX finds, by NumPyro's names."""

from typing import Any

import jax

from hdbayes.core.errors import HDBayesWarning, warn
from hdbayes.core.options import check_choice

CHAIN_METHODS = (None, "sequential", "vectorized", "parallel")


def check_chain_method(chain_method: str | None) -> str | None:
    """Require one of NumPyro's three names, or None."""
    return check_choice("chain_method", chain_method, CHAIN_METHODS)


def usable_devices() -> list[Any]:
    """The local devices of the default platform, or only the one that `jax.default_device` set."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def choose_chain_method(chain_method: str | None, num_chains: int, n_jobs: int | None) -> str:
    """The method that a run will use."""
    check_chain_method(chain_method)
    devices = usable_devices()
    if num_chains == 1:
        return "sequential"
    if chain_method == "parallel" and len(devices) == 1:
        warn(
            "chain_method='parallel' needs several devices, but there is one, so the chains run "
            "as under 'sequential'. On a CPU, set n_jobs, or call "
            f"numpyro.set_host_device_count({num_chains}) before JAX starts.",
            HDBayesWarning,
        )
        return "sequential"
    if chain_method is not None:
        return chain_method
    if n_jobs is not None:
        return "sequential"  # The caller has said how to spread the chains.
    if devices[0].platform != "cpu" and len(devices) < num_chains:
        return "vectorized"  # One chain would leave most of an accelerator idle.
    # A CPU gains little from a batch, which compiles again for each number of chains.
    return "parallel" if len(devices) > 1 else "sequential"
