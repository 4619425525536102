"""Checkpoints, from which an interrupted run resumes to the same draws."""

import hashlib
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import jax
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

    A checkpoint is named after a hash of the sampler, its data, seed and schedule, so it is never
    taken up by a different run. Delete the folder when the run is no longer needed.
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
    def of(cls, step: object, schedule: object, *inputs: PyTree) -> "Checkpoint":
        """The checkpoint of the chain that these arguments determine."""
        folder = checkpoint_folder.get()
        if folder is None:
            return cls(None)
        sampler = re.sub(r" at 0x\w+", "", repr(step))
        digest = hashlib.sha256(f"{__version__} {sampler} {schedule}".encode())
        for leaf in map(np.asarray, jax.tree.leaves(inputs)):
            digest.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
        return cls(folder / f"chain-{digest.hexdigest()[:24]}.npz", interval=SECONDS_BETWEEN_SAVES)

    @property
    def due(self) -> bool:
        """Whether it is time to save again."""
        return self.path is not None and time.monotonic() - self.last_saved >= self.interval

    def save(self, progress: Progress) -> None:
        """Replace the file, atomically."""
        if self.path is None:
            return
        began = time.monotonic()
        leaves = [progress.iteration, *map(jax.tree.leaves, (progress.state, progress.draws))]
        write_archive(self.path, {"format": "hdbayes-checkpoint"}, leaves)
        self.last_saved = time.monotonic()
        self.interval = max(self.interval, 20 * (self.last_saved - began))  # At most 5% overhead.

    def restore(self, like_state: PyTree, like_draws: Callable[[], PyTree]) -> Progress | None:
        """The saved progress, in the structure of the given examples, if there is any."""
        if self.path is None or not self.path.exists():
            return None
        try:
            iteration, state, draws = read_archive(self.path).decode()
        except ModelFileError:
            warn(f"The checkpoint {self.path} is damaged, so that chain starts again.")
            return None
        return Progress(
            iteration,
            jax.tree.unflatten(jax.tree.structure(like_state), state),
            jax.tree.unflatten(jax.tree.structure(like_draws()), draws) if draws else None,
        )
