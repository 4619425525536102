"""From data to a posterior: starting points, retries and chains around the compiled engines."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logit

from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.errors import InputError
from hdbayes.core.padding import pad
from hdbayes.core.precision import in_float64, to_numpy
from hdbayes.kernels.chain import run_chains
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.spike_slab.basis import GroupBasis
from hdbayes.models.spike_slab.ep import (
    Propagation,
    SlabSites,
    covariance_factor,
    prior_sites,
    propagate,
)
from hdbayes.models.spike_slab.gibbs import UnitProblem, gibbs_step, size_blocks
from hdbayes.models.spike_slab.hyperprior import (
    SCEPTICAL,
    UNIFORM,
    SlabHyperprior,
    default_hyperprior,
)
from hdbayes.models.spike_slab.learning import learn
from hdbayes.models.spike_slab.posterior import Approximation, Draws
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem

_ANNEALING_SWEEPS = 30
_LEARNING_ROUNDS = 3
_ROUGH_RESIDUAL = 0.05

#: A fit whose log evidence beats that of pure noise by this much needs no second opinion.
_DECISIVE = 15.0

#: The indicators, among the least certain, whose chains are checked for convergence.
_CHECKED_GROUPS = 50


class Stopping(NamedTuple):
    """When EP has converged, and when it gives up."""

    tol: float
    max_sweeps: int


class Status(NamedTuple):
    """How an EP fit went. `n_sweeps` counts those of every start and retry."""

    log_evidence: float
    converged: bool
    n_sweeps: int


class _Start(NamedTuple):
    component: int
    hyper: Hyperparameters
    sites: SlabSites


class _Attempt(NamedTuple):
    hyper: Hyperparameters
    run: Propagation
    objective: float

    @property
    def trusted(self) -> bool:
        """Whether the run is near enough to a fixed point for its evidence to mean something."""
        return bool(self.run.converged or self.run.last.residual < _ROUGH_RESIDUAL)


@in_float64
def approximate(
    problem: SlabProblem,
    basis: GroupBasis,
    fixed: Hyperparameters,
    stopping: Stopping,
    previous: Approximation | None = None,
) -> tuple[Approximation, Status]:
    """Run EP, learning what `fixed` leaves as None, from the sites of `previous` if it is given."""
    on_device = jax.device_put(problem)
    prior = to_numpy(default_hyperprior(on_device))
    attempts: list[_Attempt] = []
    for start in _starts(problem, prior, basis, fixed, previous):
        decisive = [each for each in attempts if _is_decisive(each.run, problem, fixed)]
        if decisive and (decisive[-1].run.converged or start.component == SCEPTICAL):
            break
        attempts.append(_attempt(on_device, prior, start, fixed, stopping))
    hyper, run, objective = max(attempts, key=lambda a: (a.trusted, a.objective))
    if not np.isfinite(objective):
        raise InputError(
            "The fit overflowed, or lost all precision. Raise noise_variance, lower "
            "slab_variance, or bring X and y to a moderate scale."
        )
    d, G = len(basis.scale), int(problem.n_groups)
    factor = np.asarray(covariance_factor(on_device, hyper, run.sites))
    approximation = Approximation(
        basis,
        Hyperparameters(float(hyper[0]), float(hyper[1]), hyper.inclusion[:G]),
        np.array(run.last.mean[:d]),
        np.array(run.sites.mean[:d]),
        np.array(run.sites.variance[:d]),
        factor[factor.any(axis=1), :d],
        np.array(run.last.inclusion[:G]),
    )
    n_sweeps = sum(int(attempt.run.n_sweeps) for attempt in attempts)
    return approximation, Status(float(run.last.log_evidence), bool(run.converged), n_sweeps)


@in_float64
def sample(problem: SlabProblem, start: Approximation, sampling: Sampling) -> Draws:
    """Run Gibbs chains at EP's hyperparameters, each from a draw of EP's indicators."""
    _, schedule, num_chains, seed, *_ = sampling
    d, G, slots = len(start.mean), len(start.inclusion), len(problem.groups)
    noise, slab, prior = _padded(start.hyper, slots)
    X, y = problem.X * np.sqrt(slab / noise), problem.y / np.sqrt(noise)
    groups = np.asarray(problem.groups[:d])
    data = UnitProblem(X, y, problem.groups, logit(prior)), size_blocks(groups)
    chosen = np.random.default_rng(seed).random((num_chains, G)) < start.inclusion
    states, key = [pad(included, slots) for included in chosen], jax.random.key(seed)
    chains = run_chains(gibbs_step, key, states, data, schedule, **sampling.running)
    included, probability, unit_slab = chains.draws
    fitted = np.sqrt(slab) * unit_slab[..., :d] * included[..., groups]
    coef = np.stack([chain @ start.basis.to_original.T for chain in fitted])
    # Averaging the conditional probabilities resolves groups that no draw included.
    inclusion = probability[..., :G].mean(axis=(0, 1))
    return Draws(start.basis.centre, noise.item(), coef, included[..., :G], inclusion)


def check_chains(draws: Draws) -> bool:
    """Warn if the indicators that are in doubt have mixed poorly."""
    doubt = np.minimum(draws.inclusion, 1 - draws.inclusion)
    checked = np.argsort(-doubt)[:_CHECKED_GROUPS]
    return check_convergence({"included": draws.included[..., checked[doubt[checked] > 0.05]]})


def _starts(
    problem: SlabProblem,
    prior: SlabHyperprior,
    basis: GroupBasis,
    fixed: Hyperparameters,
    previous: Approximation | None,
) -> Iterator[_Start]:
    """The previous fit; a sparse guess; and, for the sceptical hyperprior, pure noise."""
    slots, total = len(problem.groups), problem.response_variance
    if previous is not None:
        hyper = _padded(previous.hyper, slots)
        yield _Start(UNIFORM, hyper, _project_sites(previous, basis, prior_sites(problem, hyper)))
    share = min(0.5, float(problem.n_samples) / (2 * len(basis.scale)))
    expected_groups = problem.n_groups * share if fixed.inclusion is None else fixed.inclusion.sum()
    guesses = {UNIFORM: Hyperparameters(total / 2, prior.slab_scale / (2 * expected_groups), share)}
    if fixed.inclusion is None:
        rare = 1 / (1 + prior.exclusions[SCEPTICAL])
        guesses[SCEPTICAL] = Hyperparameters(total, prior.slab_scale, rare)
    for component, guess in guesses.items():
        hyper = _padded(fixed.filled_from(guess), slots)
        yield _Start(component, hyper, prior_sites(problem, hyper))


def _project_sites(previous: Approximation, basis: GroupBasis, padded: SlabSites) -> SlabSites:
    """Project the last fit's sites on to each group's axes, which new rows have turned."""
    turn = basis.rotation.T @ previous.basis.rotation
    carried = turn @ previous.site_mean, turn.power(2) @ previous.site_variance
    size = len(basis.scale)
    joined = [np.append(new, rest[size:]) for new, rest in zip(carried, padded, strict=True)]
    return SlabSites._make(joined)


def _attempt(
    problem: SlabProblem,
    prior: SlabHyperprior,
    start: _Start,
    fixed: Hyperparameters,
    stopping: Stopping,
) -> _Attempt:
    component, hyper, sites = start
    learned = np.array([value is None for value in fixed])
    log_prior, n_steps, settled = 0.0, 0, not learned.any()
    for _ in range(0 if settled else _LEARNING_ROUNDS):
        found = to_numpy(learn(problem, prior, component, hyper, sites, learned))
        hyper, sites, log_prior = found.hyper, found.sites, float(found.log_prior)
        n_steps += int(found.n_steps)
        if settled := bool(found.settled):
            break
    run = _converge(problem, hyper, sites, stopping)
    run = run._replace(n_sweeps=run.n_sweeps + n_steps, converged=run.converged & settled)
    objective = float(run.last.log_evidence) + log_prior
    return _Attempt(hyper, run, objective if np.isfinite(objective) else -np.inf)


def _converge(
    problem: SlabProblem, hyper: Hyperparameters, sites: SlabSites, stopping: Stopping
) -> Propagation:
    """Run EP, and if it does not converge, again with annealing; keep whichever came closer."""
    run = to_numpy(propagate(problem, hyper, sites, *stopping, 0))
    if run.converged:
        return run
    fresh = to_numpy(prior_sites(problem, hyper))
    retry = to_numpy(propagate(problem, hyper, fresh, *stopping, _ANNEALING_SWEEPS))
    closer = min(run, retry, key=lambda each: np.nan_to_num(each.last.residual, nan=np.inf))
    return closer._replace(n_sweeps=run.n_sweeps + retry.n_sweeps)


def _is_decisive(run: Propagation, problem: SlabProblem, fixed: Hyperparameters) -> bool:
    """Whether pure noise is out of the question, as it is when the user gives the inclusion."""
    if fixed.inclusion is not None:
        return True
    pure_noise = -problem.n_samples / 2 * np.log(2 * np.pi * np.e * problem.response_variance)
    return bool(run.last.log_evidence > pure_noise + _DECISIVE)


def _padded(hyper: Hyperparameters, slots: int) -> Hyperparameters:
    """Give every group slot a prior. Those of the padding repeat the real ones, and do nothing."""
    noise, slab, inclusion = (np.asarray(value, np.float64) for value in hyper)
    return Hyperparameters(noise, slab, np.resize(inclusion, slots))
