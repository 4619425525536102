"""Checkpoints, from which an interrupted run resumes: on a CPU, to the same draws."""

import hashlib
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hdbayes import __version__
from hdbayes.core.archive import read_archive, write_archive
from hdbayes.core.errors import ModelFileError, warn
from hdbayes.core.files import PathLike
from hdbayes.core.parallel import checkpoint_folder
from hdbayes.core.types import PyTree

SECONDS_BETWEEN_SAVES = 5.0


@contextmanager
def checkpoints(folder: PathLike) -> Iterator[None]:
    """Within this block every chain saves its progress in `folder`, and resumes from it.

    A checkpoint is named after a hash of the sampler's traced code, its data, seed and schedule, so
    it is never taken up by a different run. Delete the folder when the run is no longer needed.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    token = checkpoint_folder.set(Path(folder).resolve())
    try:
        yield
    finally:
        checkpoint_folder.reset(token)


class Progress(NamedTuple):
    """How far one chain has come. `draws` is None during the warm-up."""

    iteration: int
    state: PyTree
    draws: PyTree


@dataclass
class Checkpoint:
    """One chain's file. Outside `checkpoints` it has no path, and does nothing."""

    path: Path | None
    last_saved: float = field(default_factory=time.monotonic)
    interval: float = 0.0

    @classmethod
    def of(cls, code: str, schedule: object, *inputs: PyTree) -> "Checkpoint":
        """The checkpoint of the chain that these arguments determine."""
        folder = checkpoint_folder.get()
        if folder is None:
            return cls(None)
        name = _digest(f"{__version__} {code} {schedule}", jax.tree.leaves(inputs))
        return cls(folder / f"chain-{name}.npz", interval=SECONDS_BETWEEN_SAVES)

    @property
    def due(self) -> bool:
        """Whether it is time to save again."""
        return self.path is not None and time.monotonic() - self.last_saved >= self.interval

    def save(self, progress: Progress) -> None:
        """Replace the file, atomically."""
        if self.path is None:
            return
        began = time.monotonic()
        leaves = jax.tree.leaves((progress.state, progress.draws))
        content = [self._seal(progress.iteration, leaves), progress.iteration, leaves]
        write_archive(self.path, {"format": "hdbayes-checkpoint"}, content)
        self.last_saved = time.monotonic()
        self.interval = max(self.interval, 20 * (self.last_saved - began))  # At most 5% overhead.

    def restore(self, like: Callable[[int], Progress]) -> Progress | None:
        """The saved progress, if there is any. `like` gives its structure at an iteration."""
        if self.path is None or not self.path.exists():
            return None
        try:
            seal, iteration, leaves = read_archive(self.path).decode()
            if seal == self._seal(iteration, leaves):
                return jax.tree.unflatten(jax.tree.structure(like(iteration)), [iteration, *leaves])
        except (ModelFileError, TypeError, ValueError):
            pass
        warn(
            f"The checkpoint {self.path} is damaged, or comes from another run, so that chain "
            "starts again."
        )
        return None

    def _seal(self, iteration: int, leaves: list[Any]) -> str:
        """Ties the content to the run that the file is named after."""
        return _digest(f"{self.path and self.path.name} {iteration}", leaves)


def fingerprint(jaxpr: Any) -> str:
    """A hash of traced code, with the arrays that it closes over."""
    return _digest(re.sub(r" at 0x\w+", "", str(jaxpr)), _constants(jaxpr))


def _constants(node: Any) -> Iterator[Any]:
    """The values that the text of a jaxpr leaves out, at every depth."""
    if isinstance(node, tuple | list):
        for item in node:
            yield from _constants(item)
    elif hasattr(node, "eqns"):
        yield from getattr(node, "consts", ())
        for equation in node.eqns:
            yield from (atom.val for atom in equation.invars if hasattr(atom, "val"))
            yield from _constants(list(equation.params.values()))


def _digest(text: str, arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        is_key = hasattr(array, "dtype") and jnp.issubdtype(array.dtype, jax.dtypes.prng_key)
        values = np.asarray(jax.random.key_data(array) if is_key else array)
        digest.update(f"{values.dtype}{values.shape}".encode() + values.tobytes())
    return digest.hexdigest()[:24]
