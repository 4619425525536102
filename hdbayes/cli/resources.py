"""The cluster and the checkpoints that a run may use."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hdbayes.cli.options import Computing
from hdbayes.core.errors import InputError
from hdbayes.core.lazy import import_extra

_CONNECTION_SECONDS = 10


@contextmanager
def resources(computing: Computing) -> Iterator[None]:
    """Connect to the cluster and turn on checkpoints, if the user asked for them."""
    with ExitStack() as stack:
        if computing.checkpoint is not None:
            from hdbayes.kernels import checkpoints

            stack.enter_context(checkpoints(computing.checkpoint))
        if computing.scheduler is not None:
            from joblib import parallel_config

            stack.enter_context(_connect(computing.scheduler))
            stack.enter_context(parallel_config("dask"))
        yield


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", extra="dask", purpose="Running on a cluster")
    try:
        return distributed.Client(address, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, as in tcp://host:8786."
        ) from error
