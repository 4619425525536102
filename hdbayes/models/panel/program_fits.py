"""Fitting a user's program to each split, in place of the references of our own.

Every split gives the program all the study's rows, and masks those that it holds out. So it
compiles once, and scores the held-out rows itself, whatever its form.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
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
from hdbayes.models.own_reference import Reference, n_screened_of
from hdbayes.models.panel.passes import gather, sweep
from hdbayes.models.panel.problem import InnerSplit, PanelProblem
from hdbayes.models.panel.program import horseshoe_program, ridge_program
from hdbayes.models.panel.references import AverageReference, Target, shrinkage_of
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


class _Fitted(NamedTuple):
    """The program's fit to one split."""

    kept: NDArray  # ascending
    X: NDArray  # their values in the training rows
    eta: NDArray  # (all the study's rows, scores), net of the covariates


@dataclass(frozen=True)
class ProgramFits:
    """Makes each problem's reference from a program."""

    reference: Reference
    program: "_Masked"
    outcome: Outcome
    n_screened: int | None
    seed: int

    @classmethod
    def of(cls, model: Any, outcome: Outcome, seed: int) -> "ProgramFits":
        reference = Reference.of(model.reference)
        program = _Masked.of(_READY.get(reference.program, reference.program), outcome)
        return cls(reference, program, outcome, n_screened_of(model), seed)

    @in_float64
    def __call__(
        self, columns: Columns, problems: Sequence[PanelProblem], included: NDArray, progress: bool
    ) -> list[AverageReference]:
        n = len(self.outcome)
        width = min(len(columns.visible), (self.n_screened or columns.shape[1]) + len(included))
        if width * n > _MOST_VALUES:
            raise InputError(
                f"{width:,} features of {n:,} samples are too many to give to a program. Set "
                f"n_screened to at most {_MOST_VALUES // n:,}."
            )
        blocks = _block_codes(self.reference.blocks, columns, self.program.names)
        sizes = np.bincount(blocks[columns.visible]).clip(max=width)
        n_covariates = max(problem.design.shape[1] for problem in problems)
        # One fit serves the problems of all a training's classes.
        by_class = isinstance(self.outcome, Classes)
        families = [list(same) for _, same in groupby(problems, lambda p: p.key if by_class else p)]
        jobs = [_FPass(first, width, self.outcome) for first, *_ in families]
        passed = sweep(columns, jobs, included, "Screening", progress)
        survey = gather(columns, [each for result in passed for each in result.leaders])

        def fit(fold: _Fold, ranked: NDArray, shares: NDArray, n_candidates: int) -> _Fitted:
            features = fold.features(
                dense(survey.values(kept := np.sort(ranked), np.ones(n, bool)))
            )
            data = {
                "X": _padded(features, width),
                "y": fold.y(),
                "mask": fold.mask,
                "covariates": _padded(fold.problem.design, n_covariates),
                "screen": fold.screen(shares, n_candidates - len(kept)),
            }
            if "span" in self.program.names:
                data["span"] = Subspace(data["X"])
            if "spans" in self.program.names:
                parts = (features[:, blocks[kept] == code] for code in range(len(sizes)))
                data["spans"] = list(map(Subspace, map(_padded, parts, sizes)))
            self.program.check(data, fold.y(filler=1))
            eta = self._mean_eta(data).reshape(n, -1)
            if eta.shape[1] > 1:  # A softmax does not see what all the classes share.
                eta -= eta.mean(axis=1, keepdims=True)
            bar.update()
            return _Fitted(kept, features[fold.mask], fold.net(eta))

        references, total = [], sum(len(job.problem.splits) for job in jobs)
        with progress_bar(total, "Sampling", show=progress, unit=" fits") as bar:
            for family, result in zip(families, passed, strict=True):
                fits = [
                    fit(_Fold(family[0], split, self.outcome), *ranking, result.n_candidates)
                    for split, ranking in zip(family[0].splits, result.rankings, strict=True)
                ]
                references += [_as_reference(problem, fits) for problem in family]
        return references

    def _mean_eta(self, data: PyTree) -> NDArray:
        given = self.reference
        schedule = Schedule(given.num_warmup or 0, given.num_samples)
        step = (
            KernelStep(self.program, "eta", given.kernel or NUTS, schedule.num_warmup)
            if given.guide is None
            else GuideStep(self.program, "eta", given.guide, given.optimizer)
        )
        return site_mean(step, jax.random.key(self.seed), data, schedule, given.num_chains)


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


class _FPass(NamedTuple):
    """Rank the features by the F statistic of each split, whose drop probability is known."""

    problem: PanelProblem
    depth: int
    outcome: Outcome

    def __call__(self, block: Any) -> tuple[NDArray, None]:
        shares = []
        for split in self.problem.splits:
            X = split.response.net(block.features[split.train])
            basis = linalg.orth(_Fold(self.problem, split, self.outcome).response(), rcond=1e-8)
            shares.append(np.sum((basis.T @ X) ** 2, axis=0) / np.sum(X**2, axis=0).clip(1e-8))
        return np.array(shares), None


def _as_reference(problem: PanelProblem, fits: Sequence[_Fitted]) -> AverageReference:
    """Regress the working response on the program's scores, whatever their unit and sign."""
    targets, scores = [], []
    for split, (kept, X, eta) in zip(problem.splits, fits, strict=True):
        seen = eta[problem.rows][split.train]
        weights = np.linalg.lstsq(seen, split.response.z, 1e-8)[0]
        scores.append(eta @ weights)
        # The shortest coefficients that give these scores only nominate features for the search.
        coef = np.linalg.lstsq(X, seen @ weights, 1e-8)[0]
        moments = split.spread_out(seen @ weights / len(X))
        targets.append(Target(np.zeros_like(moments), moments, kept, coef, np.zeros_like(coef)))
    held_out = problem.held_out([each[problem.rows] for each in scores])
    shrinkage = shrinkage_of(problem.response.z, held_out)
    return AverageReference(targets, held_out, shrinkage, scores[-1])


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
        pairs = {(name, block) for block, members in blocks.items() for name in members}
        counts, block_of = Counter(name for name, _ in pairs), dict(pairs)
        if faulty := [name for name in names if counts[name] != 1]:
            raise InputError(f"{listing(faulty)} must be in exactly one of the blocks.")
        labels = [block_of[name] for name in names]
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
    n, shape = len(data["mask"]), np.shape(sites["eta"]["value"])
    if shape not in [(n,), (n, program.n_classes)]:
        wanted = f"({n},)" + f" or ({n}, {program.n_classes})" * bool(program.n_classes)
        raise InputError(f"The program's site 'eta' must have shape {wanted}, and not {shape}.")
    latent = {
        name: site["value"]
        for name, site in sites.items()
        if site["type"] == "sample" and not site["is_observed"]
    }
    replayed = handlers.trace(handlers.substitute(program, latent))
    return [log_densities(replayed.get_trace(each)) for each in (data, data | {"y": other_y})]
