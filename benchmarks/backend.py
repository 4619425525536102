"""The NumPyro backend: what compression gains, and how chains run on each device."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers
from numpyro.infer.reparam import LocScaleReparam
from scipy import special

from benchmarks.harness import Table
from hdbayes import GaussianClassifier, load_srbct
from hdbayes.compression import SubspaceReparam, split_draws
from hdbayes.core.diagnostics import bulk_ess
from hdbayes.core.errors import collect_warnings
from hdbayes.kernels import Schedule
from hdbayes.kernels.nuts import run_nuts
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.selection import f_drop

N_CASES, N_WARMUP, N_DRAWS = 60, 200, 500


def logistic(X: Any, y: Any, learn_scale: bool) -> None:
    """The prior gives a case's log odds a standard deviation near 2."""
    scale = 2 / np.sqrt(X.shape[1])
    if learn_scale:
        scale *= numpyro.sample("scale", dist.LogNormal(0.0, 1.0))
    with numpyro.plate("feature", X.shape[1]):
        beta = numpyro.sample("beta", dist.Normal(0.0, scale))
    numpyro.sample("y", dist.Bernoulli(logits=X @ beta), obs=y)


def _studies() -> dict[str, tuple[Any, Any]]:
    rng, srbct = np.random.default_rng(0), load_srbct()
    X = rng.normal(size=(83, 5000))
    y = rng.random(83) < special.expit(X @ rng.normal(0, 2 / np.sqrt(5000), 5000))
    order, genes, labels = rng.permutation(83), np.asarray(srbct.X), np.asarray(srbct.y)
    genes = (genes - genes.mean(axis=0)) / genes.std(axis=0)
    return {
        "5,000 independent": (X, y),
        "2,308 genes of SRBCT": (genes[order], labels[order] == labels[0]),
    }


def _after_compiling(function: Callable[[], Any]) -> tuple[Any, float]:
    """A function's result, and the CPU seconds that it took after its last compilation."""
    marks = [time.process_time()]

    def listen(event: str, duration: float, **details: Any) -> None:
        if event.endswith("backend_compile_duration"):
            marks.append(time.process_time())

    jax.monitoring.register_event_duration_secs_listener(listen)
    result = function()
    jax.monitoring.unregister_event_duration_listener(listen)
    return result, time.process_time() - marks[-1]


def _sample(config: dict[str, Any], X: Any, y: Any, learn_scale: bool) -> tuple[float, Any, Any]:
    """Effective draws a second, and the new cases' probabilities with their errors."""
    arguments = {"X": X[:N_CASES], "y": y[:N_CASES].astype(int), "learn_scale": learn_scale}
    program, schedule = handlers.reparam(logistic, config), Schedule(N_WARMUP, N_DRAWS)
    run = partial(run_nuts, program, jax.random.key(0), arguments, schedule, num_chains=1)
    with collect_warnings():
        (sites, _), seconds = _after_compiling(run)
    if any(isinstance(each, SubspaceReparam) for each in config.values()):
        sites = split_draws(jax.random.key(1), logistic, config, sites, **arguments)
    logits = np.asarray(sites["beta"]) @ X.T
    watched = [logits[..., :N_CASES], *([np.asarray(sites["scale"])] if learn_scale else [])]
    new = special.expit(logits[..., N_CASES:])
    errors = new.std(axis=(0, 1)) / np.sqrt(bulk_ess(new))
    return bulk_ess(np.dstack(watched)).min() / seconds, new.mean(axis=(0, 1)), errors


def subspace() -> Table:
    rows, (simulated, real) = [], _studies().items()
    for (study, (X, y)), learn_scale in [(simulated, False), (simulated, True), (real, False)]:
        ours = _sample({"beta": SubspaceReparam(X[:N_CASES])}, X, y, learn_scale)
        plain = {"beta": LocScaleReparam(0)} if learn_scale else {}
        rate, mean, error = _sample(plain, X, y, learn_scale)
        gap = np.max(np.abs(ours[1] - mean) / np.hypot(ours[2], error))
        rows.append(
            [study, "learned" if learn_scale else "fixed", rate, ours[0], ours[0] / rate, gap]
        )
    columns = ["features", "prior scale", "plain, draws/s", "subspace, draws/s"]
    return Table(
        pd.DataFrame(rows, columns=[*columns, "ratio", "largest gap"]),
        f"NUTS on a logistic program with {N_CASES} cases, in float32: one chain of {N_DRAWS} "
        f"draws. Draws are the fewest effective ones among the cases' log odds and the scale, per "
        f"CPU second, with {N_WARMUP} warm-up steps included, and compiling and splitting left "
        "out. With a learned scale the plain program is non-centred, which suits NUTS best. "
        "The gap is between the two programs' probabilities for 23 new cases, in Monte Carlo "
        "standard errors.",
    )


def _workloads(methods: list[str]) -> dict[tuple[str, str], Callable[[], Any]]:
    X, y, _ = simulate_gaussian(100, 2000, 3, ratio=0.05)
    chains = {"engine": "gibbs", "num_chains": 4, "num_warmup": 100, "num_samples": 300}

    def gaussian(method: str) -> Any:
        options = {"panel": "top", "calibrate": False, "standardize": False}
        return GaussianClassifier(k=500, chain_method=method, **options, **chains).fit(X, y)

    @jax.jit
    def quadrature(thresholds: jax.Array) -> jax.Array:
        return f_drop([40, 22], thresholds)(-4.0)

    work = {("Gaussian Gibbs, 500 features", each): partial(gaussian, each) for each in methods}
    batch = np.linspace(2, 20, 100)
    return work | {("`f_drop`, 100 traced thresholds", ""): lambda: quadrature(jnp.asarray(batch))}


def devices() -> Table:
    rows = []
    for platform in dict.fromkeys(["cpu", jax.default_backend()]):
        found = jax.local_devices(backend=platform)
        methods = ["sequential", "vectorized", *["parallel"] * (len(found) > 1)]
        with jax.default_device(platform), collect_warnings():
            for (name, method), work in _workloads(methods).items():
                jax.block_until_ready(work())
                clocks = np.array([time.perf_counter(), time.process_time()])
                jax.block_until_ready(work())
                seconds = [time.perf_counter(), time.process_time()] - clocks
                rows.append([name, f"{len(found)} x {found[0].device_kind}", method, *seconds])
    return Table(
        pd.DataFrame(rows, columns=["work", "device", "chain_method", "wall s", "host CPU s"]),
        "The fit has 100 samples and four chains of 400 steps, and all work is timed on its "
        "second run, after compiling. The table has the CPU, and whatever accelerator JAX found.",
    )


BENCHMARKS = [subspace, devices]
