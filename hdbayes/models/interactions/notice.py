"""Say that a sampler's run will be long, before it starts, and how to avoid it."""

from hdbayes.compression import Compression
from hdbayes.compression.splitting import LAWS, Law
from hdbayes.core.errors import HDBayesWarning, warn
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.interactions.ep.layout import can_approximate
from hdbayes.models.interactions.process import Rows

_LONG = 60.0  # Seconds.
# Of the default sampler on one core, for one output, from the benchmarks.
_SECONDS_A_NODE = 2.2e-6
_SECONDS_A_MEMBERSHIP = 6e-8
_SECONDS_A_CUBED_CASE = 4e-10


def announce_long_run(
    training: Compression | Rows, n_outputs: int, law: Law, sampling: Sampling
) -> None:
    """Warn if sampling will take over a minute."""
    seconds = sampling_seconds(training, n_outputs, sampling)
    if seconds < _LONG:
        return
    if not can_approximate(training, LAWS["gaussian"]):
        remedy = "A lower order would be quicker. The table is too large for engine='ep'."
    else:
        remedy = (
            "Expectation propagation is many times as fast: pass engine='ep', prior='gaussian', "
            "or on the command line --engine ep --prior gaussian."
        )
        if law.index == 1 and can_approximate(training, law):
            remedy += " It takes Cauchy priors too, which suit a few large effects."
    warn(f"Sampling will take {_in_words(seconds)} of processor time. {remedy}", HDBayesWarning)


def sampling_seconds(training: Compression | Rows, n_outputs: int, sampling: Sampling) -> float:
    """A run's rough cost. It is judged from the sizes, so it is the same on every machine."""
    sweeps = sampling.num_chains * sampling.schedule.num_steps
    return sweeps * n_outputs * _seconds_a_sweep(training)


def _seconds_a_sweep(training: Compression | Rows) -> float:
    n_cases = len(training.codes)
    if isinstance(training, Rows):
        return _SECONDS_A_CUBED_CASE * n_cases**3
    if training.kind == "sequence":
        return _SECONDS_A_NODE * max(training.n_groups, n_cases / 2)
    return _SECONDS_A_MEMBERSHIP * n_cases * (int(training.index.layer.max()) + 1)


def _in_words(seconds: float) -> str:
    if seconds < 90:
        return "a minute or more"
    amount, unit = (seconds / 60, "minutes") if seconds < 5400 else (seconds / 3600, "hours")
    return f"about {amount:,.0f} {unit}"
