"""How an estimator draws from its posterior."""

from collections.abc import Collection
from typing import Any, NamedTuple

from hdbayes.core.options import check_choice, check_flag, check_integer, check_seed
from hdbayes.kernels.chain import Schedule, check_chain_method


class Sampling(NamedTuple):
    """The options that every estimator with chains has."""

    engine: str
    schedule: Schedule
    num_chains: int
    seed: int = 0
    progress: bool = False
    n_jobs: int | None = None
    chain_method: str | None = None

    @classmethod
    def of(cls, estimator: Any, engines: Collection[str], *, seeded: bool = True) -> "Sampling":
        """Check an estimator's options. Unless `seeded`, its generator is left as it is."""
        return cls(
            check_choice("engine", getattr(estimator, "engine", next(iter(engines))), engines),
            Schedule(estimator.num_warmup, estimator.num_samples),
            check_integer("num_chains", estimator.num_chains),
            check_seed(estimator.random_state) if seeded else 0,
            check_flag("progress", estimator.progress),
            estimator.n_jobs,
            check_chain_method(estimator.chain_method),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The leading axes of the draws."""
        return self.num_chains, self.schedule.num_samples

    @property
    def running(self) -> dict[str, Any]:
        """The keywords of `run_chains` and `run_nuts` that leave the draws' law as it is."""
        return {"progress": self.progress, "n_jobs": self.n_jobs, "chain_method": self.chain_method}
