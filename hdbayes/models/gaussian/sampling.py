"""The Gibbs and NUTS engines: run chains, and reduce them to what the estimator keeps."""

from dataclasses import asdict
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.padding import bucket, pad
from hdbayes.core.precision import in_float64, to_numpy
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import run_chains
from hdbayes.kernels.clock import Clock
from hdbayes.kernels.nuts import run_nuts
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.gaussian import gibbs
from hdbayes.models.gaussian.posterior import (
    Correction,
    Moments,
    Posterior,
    Prior,
    summarise,
)
from hdbayes.models.gaussian.program import gaussian_program


class _Totals(NamedTuple):
    """Running sums, which spare a chain from recording every feature at every draw."""

    pull: PyTree  # of the class means away from their sample means
    squared_pull: PyTree
    noise_variance: PyTree


@in_float64
def sample(
    values: NDArray,
    y: NDArray,
    n_classes: int,
    prior: Prior,
    correction: Correction | None,
    sampling: Sampling,
) -> Posterior:
    """Run the chosen sampler, and warn if the hyperparameters have not converged."""
    problem = gibbs.GaussianProblem(summarise(values, y, n_classes), prior, correction)
    if sampling.engine == "gibbs":
        posterior = _sample_by_gibbs(problem, sampling)
    else:
        posterior = _sample_by_nuts(values, y, problem, sampling)
    check_convergence(posterior.draws)
    return posterior


def _sample_by_gibbs(problem: gibbs.GaussianProblem, sampling: Sampling) -> Posterior:
    run_key, *start_keys = jax.random.split(jax.random.key(sampling.seed), sampling.num_chains + 1)
    _, means, within = problem.statistics
    zeros = _Totals(np.zeros_like(means), np.zeros_like(means), np.zeros_like(within))
    chains = run_chains(
        _gibbs_step,
        run_key,
        [
            (to_numpy(gibbs.init(key, problem.statistics, problem.prior)), zeros)
            for key in start_keys
        ],
        problem,
        sampling.schedule,
        **sampling.running,
    )
    pull, squared_pull, noise_variance = (
        np.mean(each, axis=0) / sampling.schedule.num_samples
        for each in zip(*(totals for _, totals in chains.states), strict=True)
    )
    moments = Moments(means + pull, np.maximum(squared_pull - pull**2, 0), noise_variance)
    return Posterior(moments, *chains.draws)


def _gibbs_step(
    key: PRNGKeyArray,
    carry: tuple[gibbs.GibbsState, _Totals],
    problem: gibbs.GaussianProblem,
    clock: Clock,
) -> tuple[tuple[gibbs.GibbsState, _Totals], PyTree]:
    state, info = gibbs.step(key, carry[0], problem, clock)
    pull = state.features.class_mean - problem.statistics.means
    latest = _Totals(pull, pull**2, state.features.noise_variance)
    totals = jax.tree.map(lambda total, new: total + ~clock.warming_up * new, carry[1], latest)
    draw = {"log_ratio": state.log_ratio, "log_noise_scale": state.log_noise_scale}
    return (state, totals), (draw, info._asdict())


def _sample_by_nuts(
    values: NDArray, y: NDArray, problem: gibbs.GaussianProblem, sampling: Sampling
) -> Posterior:
    (counts, means, within), prior, correction = problem
    n_rows = bucket(len(y), steps_per_doubling=2)
    arguments = {
        "x": pad(values, n_rows, value=np.nan),
        "y": pad(y, n_rows),
        "n_classes": len(counts),
        **asdict(prior),
        **({} if correction is None else correction._asdict()),
    }
    sites, stats = run_nuts(
        gaussian_program,
        jax.random.key(sampling.seed),
        arguments,
        sampling.schedule,
        num_chains=sampling.num_chains,
        init_values={"level": means.mean(axis=0), "noise_variance": within / counts.sum(axis=0)},
        target_accept_prob=0.95,
        **sampling.running,
    )
    moments = Moments(
        sites["class_mean"].mean(axis=(0, 1)),
        sites["class_mean"].var(axis=(0, 1)),
        sites["noise_variance"].mean(axis=(0, 1)),
    )
    draws = {name: sites[name] for name in ("log_ratio", "log_noise_scale")}
    return Posterior(moments, draws, stats)
