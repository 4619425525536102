"""From data to a posterior: starting points, retries and chains around the compiled engines."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logit

from hdbayes.core.diagnostics import check_convergence
from hdbayes.core.errors import InputError
from hdbayes.core.padding import pad
from hdbayes.core.precision import in_float64
from hdbayes.kernels.chain import run_chains
from hdbayes.kernels.sampling import Sampling
from hdbayes.models.spike_slab.basis import GroupBasis
from hdbayes.models.spike_slab.ep import SlabSites, covariance_factor, prior_sites
from hdbayes.models.spike_slab.gibbs import UnitProblem, gibbs_step, size_blocks
from hdbayes.models.spike_slab.learning import (
    SCEPTICAL,
    UNIFORM,
    SlabHyperprior,
)
from hdbayes.models.spike_slab.posterior import Approximation, Draws
from hdbayes.models.spike_slab.problem import Hyperparameters, SlabProblem
from hdbayes.models.spike_slab.solver import FIRST_PACE, Propagation, Solver

_ANNEALING_SWEEPS = 30
_ROUGH_RESIDUAL = 0.05
_ASIDE = np.array([0.25, -0.25, 1, -1])  # In standard errors of the log noise variance.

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
    solver = Solver(problem)
    attempts: list[_Attempt] = []
    for start in _starts(problem, solver.prior, basis, fixed, previous):
        decisive = [each for each in attempts if _is_decisive(each.run, problem, fixed)]
        if decisive and (decisive[-1].run.converged or start.component == SCEPTICAL):
            break
        attempts.append(_attempt(solver, start, fixed, stopping))
    hyper, run, objective = max(attempts, key=lambda a: (a.trusted, a.objective))
    if not np.isfinite(objective):
        raise InputError(
            "The fit overflowed, or lost all precision. Raise noise_variance, lower "
            "slab_variance, or bring X and y to a moderate scale."
        )
    d, G = basis.size, int(problem.n_groups)
    factor = covariance_factor(problem, hyper, run.sites)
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
    noise, slab, prior = start.hyper.padded(slots)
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
        hyper = previous.hyper.padded(slots)
        yield _Start(UNIFORM, hyper, _project_sites(previous, basis, prior_sites(problem, hyper)))
    share = min(0.5, float(problem.n_samples) / (2 * basis.size))
    expected_groups = problem.n_groups * share if fixed.inclusion is None else fixed.inclusion.sum()
    guesses = {UNIFORM: Hyperparameters(total / 2, prior.slab_scale / (2 * expected_groups), share)}
    if fixed.inclusion is None:
        rare = 1 / (1 + prior.exclusions[SCEPTICAL])
        guesses[SCEPTICAL] = Hyperparameters(total, prior.slab_scale, rare)
    for component, guess in guesses.items():
        hyper = fixed.filled_from(guess).padded(slots)
        yield _Start(component, hyper, prior_sites(problem, hyper))


def _project_sites(previous: Approximation, basis: GroupBasis, padded: SlabSites) -> SlabSites:
    """Project the last fit's sites on to each group's axes, which new rows have turned."""
    turn = basis.rotation.T @ previous.basis.rotation
    carried = turn @ previous.site_mean, turn.power(2) @ previous.site_variance
    size = basis.size
    joined = [np.append(new, rest[size:]) for new, rest in zip(carried, padded[:2], strict=True)]
    return SlabSites.fresh(*joined)


def _attempt(solver: Solver, start: _Start, fixed: Hyperparameters, stopping: Stopping) -> _Attempt:
    component, hyper, sites = start
    learned = np.array([value is None for value in fixed])
    if not learned.any():
        run = _converge(solver, hyper, sites, FIRST_PACE, stopping)
        log_prior = 0.0
    else:
        found = solver.learn(component, hyper, sites, learned)
        hyper, log_prior = found.hyper, found.log_prior
        run = _converge(solver, hyper, found.sites, found.pace, stopping)
        if fixed.noise_variance is None:
            hyper, run = _step_aside(solver, hyper, run, found.pace, stopping)
        n_sweeps, converged = run.n_sweeps + found.n_steps, run.converged and found.settled
        run = run._replace(n_sweeps=n_sweeps, converged=converged)
    objective = float(run.last.log_evidence) + log_prior
    return _Attempt(hyper, run, objective if np.isfinite(objective) else -np.inf)


def _converge(
    solver: Solver, hyper: Hyperparameters, sites: SlabSites, pace: float, stopping: Stopping
) -> Propagation:
    """Run EP, and if it does not converge, again with annealing; keep whichever came closer."""
    run = solver.propagate(hyper, sites, *stopping, pace=pace)
    if run.converged:
        return run
    fresh = prior_sites(solver.problem, hyper)
    retry = solver.propagate(
        hyper, fresh, *stopping, pace=FIRST_PACE / 4, annealing_sweeps=_ANNEALING_SWEEPS
    )
    closer = min(run, retry, key=lambda each: np.nan_to_num(each.last.residual, nan=np.inf))
    return closer._replace(n_sweeps=run.n_sweeps + retry.n_sweeps)


def _step_aside(
    solver: Solver, hyper: Hyperparameters, run: Propagation, pace: float, stopping: Stopping
) -> tuple[Hyperparameters, Propagation]:
    """Learning can end just where a fixed point vanishes. Look for it at a nearby noise."""
    if run.converged or not run.last.residual < _ROUGH_RESIDUAL:
        return hyper, run
    steps, n_sweeps = _ASIDE * np.sqrt(2 / float(solver.problem.n_samples)), run.n_sweeps
    for factor in np.exp(steps):
        moved = hyper._replace(noise_variance=factor * hyper.noise_variance)
        nearby = solver.propagate(moved, run.sites, *stopping, pace=pace)
        n_sweeps += nearby.n_sweeps
        if nearby.converged:
            return moved, nearby._replace(n_sweeps=n_sweeps)
    return hyper, run._replace(n_sweeps=n_sweeps)


def _is_decisive(run: Propagation, problem: SlabProblem, fixed: Hyperparameters) -> bool:
    """Whether pure noise is out of the question, as it is when the user gives the inclusion."""
    if fixed.inclusion is not None:
        return True
    pure_noise = -problem.n_samples / 2 * np.log(2 * np.pi * np.e * problem.response_variance)
    return bool(run.last.log_evidence > pure_noise + _DECISIVE)
