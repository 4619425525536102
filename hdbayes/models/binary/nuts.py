"""The posterior of naive Bayes by NUTS on its program."""

import jax
import numpy as np

from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64
from hdbayes.core.types import NDArray
from hdbayes.kernels.nuts import run_nuts
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.binary.program import bernoulli_program
from hdbayes.selection.correlation_probability import CorrelationDrop


@in_float64
def sample_alpha(
    counts: NDArray,
    log_drop: CorrelationDrop | None,
    n_dropped: float,
    sampling: Sampling,
) -> tuple[NDArray, dict[str, NDArray]]:
    """Return (chain, draw) draws of alpha, and the sampler's statistics."""
    width = bucket(counts.shape[2], smallest=16, steps_per_doubling=2)
    padded = pad(counts.astype(np.float64), len(counts), 2, width)
    arguments = {
        "ones": padded[:, 1],
        "seen": padded.sum(axis=1),
        "log_drop": log_drop,
        "n_dropped": np.array(float(n_dropped)),
    }
    sites, stats = run_nuts(
        bernoulli_program,
        jax.random.key(sampling.seed),
        arguments,
        sampling.schedule,
        num_chains=sampling.num_chains,
        target_accept_prob=0.9,  # The prior of log alpha ends in a steep wall.
        **sampling.running,
    )
    return sites["alpha"], stats
