"""Fitting a user's program to each split, in place of the references of our own.

Every split gives the program all the study's rows, and masks those that it holds out. So it
compiles once, and scores the held-out rows itself, whatever its form.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import NUTS
from numpyro.infer.gibbs import prototype_trace
from numpyro.primitives import Messenger
from scipy import linalg

from hdbayes.compression import Subspace
from hdbayes.core.columns import Columns, dense
from hdbayes.core.errors import InputError, listing
from hdbayes.core.features import feature_label
from hdbayes.core.precision import in_float64
from hdbayes.core.progress import progress_bar
from hdbayes.core.types import NDArray, PyTree
from hdbayes.kernels.chain import Schedule
from hdbayes.kernels.replay import log_densities
from hdbayes.kernels.site_mean import GuideStep, KernelStep, site_mean
from hdbayes.models.own_reference import Reference
from hdbayes.models.panel.passes import gather, sweep
from hdbayes.models.panel.problem import InnerSplit, PanelProblem
from hdbayes.models.panel.program import horseshoe_program, ridge_program
from hdbayes.models.panel.references import AverageReference, Target, shrinkage_of, slope_of
from hdbayes.outcomes import Classes, Outcome, Survival
from hdbayes.selection.drop_curve import DropCurve
from hdbayes.selection.f_probability import AveragedDrop, f_curve

_READY: dict[Any, Any] = {"horseshoe": horseshoe_program, "ridge": ridge_program}
_ARGUMENTS = ("X", "y", "n_classes", "covariates", "screen", "span", "spans", "mask")
_MOST_VALUES = 2 * 10**7
_HIGHEST_F = 1e9


class FoldScreen(NamedTuple):
    """What a program's selection factor needs to know of one fold's screen."""

    n_dropped: NDArray
    curve: DropCurve

    def log_drop(self, log_ratio: Any, *, signal_df: Any, noise_df: Any) -> Any:
        """As `f_drop` gives it for classes, and `pearson_drop` for a standardised number."""
        return AveragedDrop(self.curve, signal_df, noise_df)(log_ratio)


@dataclass(frozen=True)
class ProgramFits:
    """Makes each problem's reference from a program."""

    reference: Reference
    n_screened: int | None
    seed: int

    @in_float64
    def __call__(
        self,
        columns: Columns,
        outcome: Outcome,
        problems: Sequence[PanelProblem],
        included: NDArray,
        progress: bool,
    ) -> list[AverageReference]:
        program = _Masked.of(self.reference.program, outcome)
        width = min(len(columns.visible), (self.n_screened or columns.shape[1]) + len(included))
        if width * len(outcome) > _MOST_VALUES:
            raise InputError(
                f"{width:,} features of {len(outcome):,} samples are too many to give to a "
                f"program. Set n_screened to at most {_MOST_VALUES // len(outcome):,}."
            )
        jobs = [_FPass(problem, width, outcome) for problem in problems]
        passed = sweep(columns, jobs, included, "Screening", progress)
        survey = gather(columns, [each for result in passed for each in result.leaders])
        widest = max(problem.design.shape[1] for problem in problems)
        blocks = _block_codes(self.reference.blocks, columns, program.names)
        step, schedule = self._engine(program)
        key, fitted = jax.random.key(self.seed), []
        total = sum(len(problem.splits) for problem in problems)
        with progress_bar(total, "Sampling", show=progress, unit=" fits") as bar:
            for job, result in zip(jobs, passed, strict=True):
                problem, parts = job.problem, []
                for split, (kept, scores) in zip(problem.splits, result.rankings, strict=True):
                    values = dense(survey.values(kept := np.sort(kept), np.ones(len(outcome), bool)))
                    fold = _Fold(problem, split, outcome)
                    X = _padded(features := fold.features(values), width)
                    data = {
                        "X": X,
                        "y": fold.y(),
                        "mask": fold.mask,
                        "covariates": _padded(problem.design, widest),
                        "screen": fold.screen(scores, result.n_candidates - len(kept)),
                    }
                    if "span" in program.names:
                        data["span"] = Subspace(X)
                    if "spans" in program.names:
                        sizes = np.bincount(blocks[columns.visible]).clip(max=width)
                        data["spans"] = [
                            Subspace(_padded(features[:, blocks[kept] == code], size))
                            for code, size in enumerate(sizes)
                        ]
                    if not (fitted or parts):
                        program.check(data, fold.y(filler=1))
                    eta = site_mean(step, key, data, schedule, self.reference.num_chains)
                    parts.append((kept, features[fold.mask], fold.scores(eta)))
                    bar.update()
                fitted.append(_as_reference(problem, parts))
        return fitted

    def _engine(self, program: "_Masked") -> tuple[KernelStep | GuideStep, Schedule]:
        given = self.reference
        schedule = Schedule(given.num_warmup or 0, given.num_samples)
        if given.guide is not None:
            return GuideStep(program, "eta", given.guide, given.optimizer), schedule
        return KernelStep(program, "eta", given.kernel or NUTS, schedule.num_warmup), schedule


class _Fold(NamedTuple):
    """One split, over all the study's rows."""

    problem: PanelProblem
    split: InnerSplit
    outcome: Any

    @property
    def mask(self) -> NDArray:
        mask = self.problem.rows.copy()
        mask[self.problem.rows] = self.split.train
        return mask

    def net(self, values: NDArray) -> NDArray:
        return self.split.response.net_of(values[self.mask], values, self.problem.design)

    def features(self, values: NDArray) -> NDArray:
        _, scaling = self.problem.standardise(values)
        centred = np.nan_to_num(np.clip(values, scaling.low, scaling.high) - scaling.means)
        return self.net(centred * scaling.factors)

    def y(self, filler: int = 0) -> Any:
        """Held-out rows get one of two fillers. A time's is censored before any risk set."""
        mask, outcome = self.mask, self.outcome
        if isinstance(outcome, Classes):
            return np.where(mask, outcome.codes, filler)
        if isinstance(outcome, Survival):
            seen = outcome.time[mask & (outcome.time > 0)]
            time = np.where(mask, outcome.time.clip(seen.min() / 2), seen.min() / (3 + filler))
            return time / seen.mean(), outcome.event & mask
        y = np.full(len(mask), float(filler))
        y[mask] = self.response()[:, 0]
        return y

    def response(self) -> NDArray:
        """The training rows' columns that the screen regresses a feature on."""
        if isinstance(self.outcome, Classes):
            codes = self.outcome.codes[self.mask]
            return self.split.response.net(np.eye(len(self.outcome.classes))[codes])
        z = self.split.response.z
        return z[:, None] / (z.std() or 1)

    def screen(self, shares: NDArray, n_dropped: int) -> FoldScreen:
        """From the share of each kept feature's variance that the response explains."""
        eigenvalues = linalg.svdvals(self.response()) ** 2
        eigenvalues = eigenvalues[eigenvalues > 1e-8] if eigenvalues.max() > 1e-8 else np.ones(1)
        within = max(self.mask.sum() - 1 - len(eigenvalues) - self.problem.design.shape[1], 1)
        least = float(shares.min(initial=1 - 1 / _HIGHEST_F))
        threshold = least / max(1 - least, 1 / _HIGHEST_F) * within / len(eigenvalues)
        curve = f_curve(eigenvalues, within, threshold, signal_df=np.inf, noise_df=np.inf)
        return FoldScreen(np.array(max(n_dropped, 0)), curve)

    def scores(self, eta: NDArray) -> NDArray:
        """The program's scores as predictions of the working response, whatever their unit."""
        net = self.net(eta)
        return net * slope_of(self.split.response.z, net[self.mask])


class _FPass(NamedTuple):
    """Rank the features by the F statistic of each split, whose drop probability is known."""

    problem: PanelProblem
    depth: int
    outcome: Outcome

    def __call__(self, values: NDArray, indices: NDArray) -> tuple[NDArray, NDArray, Any]:
        (features, scaling), shares = self.problem.standardise(values), []
        for split in self.problem.splits:
            X = split.response.net(features[split.train])
            basis = linalg.orth(_Fold(self.problem, split, self.outcome).response(), rcond=1e-8)
            shares.append(np.sum((basis.T @ X) ** 2, axis=0) / np.sum(X**2, axis=0).clip(1e-8))
        return np.array(shares), scaling.factors > 0, None


def _as_reference(
    problem: PanelProblem, parts: Sequence[tuple[NDArray, NDArray, NDArray]]
) -> AverageReference:
    """From each split's columns, their training values, and its scores of all the study's rows."""
    targets, scores = [], [of_all[problem.rows] for *_, of_all in parts]
    for split, (kept, X, _), own in zip(problem.splits, parts, scores, strict=True):
        # The shortest coefficients that give these scores only nominate features for the search.
        coef = linalg.lstsq(X, own[split.train], cond=1e-8)[0]
        moments = split.spread_out(own[split.train] / len(X))
        targets.append(Target(np.zeros_like(moments), moments, kept, coef, np.zeros_like(coef)))
    held_out = problem.held_out(scores)
    shrinkage = shrinkage_of(problem.response.z, held_out)
    return AverageReference(targets, held_out, shrinkage, parts[-1][-1])


def _padded(values: NDArray, width: int) -> NDArray:
    return np.pad(values, [(0, 0), (0, width - values.shape[1])])


def _block_codes(blocks: Any, columns: Columns, arguments: Sequence[str]) -> NDArray:
    """The number of each column's block, in the sorted order of the blocks' names."""
    codes = np.zeros(columns.shape[1], np.intp)
    if blocks is None:
        return codes
    if "spans" not in arguments:
        raise InputError("The features have blocks, but the program takes no argument 'spans'.")
    names = [feature_label(columns.names, j) for j in columns.visible]
    if isinstance(blocks, Mapping):
        if absent := [name for name in names if name not in blocks]:
            raise InputError(f"Every feature needs a block, but {listing(absent)} has none.")
        labels = [blocks[name] for name in names]
    elif callable(blocks):
        labels = list(map(blocks, names))
    elif np.shape(blocks) == codes.shape:
        labels = list(np.asarray(blocks)[columns.visible])
    else:
        raise InputError(f"blocks has shape {np.shape(blocks)}, but X has {len(codes):,} columns.")
    codes[columns.visible] = np.unique(labels, return_inverse=True)[1]
    return codes


@dataclass(frozen=True)
class _Masked:
    """A program as a function of one fold's data, blind to the outcomes that are held out."""

    program: Callable[..., None]
    names: tuple[str, ...]
    n_classes: int

    @classmethod
    def of(cls, program: Any, outcome: Outcome) -> "_Masked":
        program = _READY.get(program, program)
        taken = inspect.signature(program).parameters
        plain = [p for p in taken.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        unknown = [p.name for p in plain if p.default is p.empty and p.name not in _ARGUMENTS]
        if unknown or "y" not in taken:
            fault = f"needs {listing(unknown)}" if unknown else "takes no 'y'"
            raise InputError(
                f"The program {fault}. Its arguments go by name, and are any of "
                f"{', '.join(_ARGUMENTS)}. Bind others with functools.partial."
            )
        n_classes = len(outcome.classes) if isinstance(outcome, Classes) else 0
        return cls(program, tuple(name for name in _ARGUMENTS if name in taken), n_classes)

    def __call__(self, data: PyTree) -> None:
        # A subspace knows its own rows by identity, and only then skips the features.
        X = data["span"].X if "span" in data else data["X"]
        given = data | {"X": X, "n_classes": self.n_classes}
        with _MaskY(data["mask"]):
            self.program(**{name: given[name] for name in self.names})

    def check(self, data: PyTree, other_y: PyTree) -> None:
        """Refuse a program that breaks the contract, before anything is sampled."""
        first, second = _densities(self, data, other_y)
        if broken := [name for name in first if not np.isfinite(first[name])]:
            raise InputError(
                f"The program's density at {listing(broken)} is not finite. y holds class codes, a "
                "standardised number, or (time, event): check that its law suits that."
            )
        if moved := [name for name in first if not np.isclose(first[name], second[name], 1e-9)]:
            raise InputError(
                f"The program's site {listing(moved)} depends on the y of rows that are held out, "
                "which is a filler. Give the program the argument 'mask', and leave out the rows "
                "where that is false."
            )


class _MaskY(Messenger):
    def __init__(self, mask: NDArray) -> None:
        super().__init__()
        self.mask = mask

    def process_message(self, site: dict[str, Any]) -> None:
        if site["name"] == "y" and site["type"] == "sample" and site["is_observed"]:
            terms = jax.eval_shape(site["fn"].log_prob, site["value"]).shape
            if terms != self.mask.shape:
                raise InputError(
                    f"The program's site 'y' must have one term for each of the {len(self.mask)} "
                    f"rows, but its log density has shape {terms}."
                )
            site["fn"] = site["fn"].mask(self.mask)


@partial(jax.jit, static_argnums=0)
def _densities(program: _Masked, data: PyTree, other_y: PyTree) -> list[dict[str, Any]]:
    """Each site's log density under the two fillers. Tracing it checks the sites."""
    sites = prototype_trace(program, jax.random.key(0), (data,), {})
    if not sites.get("y", {}).get("is_observed"):
        raise InputError("The program must observe a site 'y': numpyro.sample('y', ..., obs=y).")
    if "eta" not in sites:
        raise InputError(
            "The program must record the score that the panel is to imitate: "
            "numpyro.deterministic('eta', ...)."
        )
    wanted = (len(data["mask"]), *[program.n_classes] * (program.n_classes > 2))
    if (shape := np.shape(sites["eta"]["value"])) != wanted:
        raise InputError(f"The program's site 'eta' must have shape {wanted}, and not {shape}.")
    latent = {
        name: site["value"]
        for name, site in sites.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    replayed = handlers.trace(handlers.substitute(program, latent))
    return [log_densities(replayed.get_trace(each)) for each in (data, data | {"y": other_y})]
