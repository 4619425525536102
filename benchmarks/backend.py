"""The NumPyro backend: what compression gains, and how chains run on each device."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, Predictive
from numpyro.infer.util import log_density
from scipy import special

from benchmarks.harness import Table, in_fresh_process, timed
from hdbayes import GaussianClassifier
from hdbayes.compression import Subspace
from hdbayes.core.diagnostics import bulk_ess
from hdbayes.core.errors import collect_warnings
from hdbayes.models.gaussian import simulate_gaussian
from hdbayes.selection import f_drop

N_WARMUP, N_DRAWS, N_GRADIENTS = 500, 1000, 2000


def logistic(linear: Callable[..., Any], X: Any, y: Any = None) -> None:
    scale = jnp.exp(numpyro.sample("log_scale", dist.Normal(1, 1))) / np.sqrt(X.shape[1])
    eta = numpyro.deterministic("eta", linear("beta", X, scale))
    numpyro.sample("y", dist.Bernoulli(logits=eta), obs=y)


def _plain_linear(name: str, X: Any, scale: Any) -> Any:
    return scale * (X @ numpyro.sample(name, dist.Normal().expand(X.shape[1:]).to_event(1)))


class _Run(NamedTuple):
    seconds: float
    effective_draws: float
    gradient_seconds: float
    chances: Any  # of every case, old or new
    errors: Any


def _sample(file: Path, copies: int, compressed: bool) -> _Run:
    table = pd.read_csv(file)
    y, X = pd.factorize(table.pop("label"))[0], np.tile(table.to_numpy(float), copies)
    train = np.arange(len(y)) % 5 > 0
    X = (X - X[train].mean(axis=0)) / X[train].std(axis=0)

    began = time.process_time()
    model = partial(logistic, Subspace(X[train]).linear if compressed else _plain_linear)
    mcmc = MCMC(NUTS(model), num_warmup=N_WARMUP, num_samples=N_DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(0), X[train], y[train])
    draws = jax.block_until_ready(mcmc.get_samples())
    seconds = time.process_time() - began

    def climb(_: Any, z: Any) -> Any:
        slope = jax.grad(lambda z: log_density(model, (X[train], y[train]), {}, z)[0])(z)
        return jax.tree.map(lambda value, step: value + 1e-6 * step, z, slope)

    loop = jax.jit(lambda z: jax.lax.fori_loop(0, N_GRADIENTS, climb, z))
    gradient = timed(lambda: jax.block_until_ready(loop(mcmc.last_state.z))).seconds / N_GRADIENTS
    new = Predictive(model, draws)(jax.random.key(1), X[~train])["eta"]
    chances = special.expit(np.hstack([draws["eta"], new]))[None]
    errors = chances.std(axis=(0, 1)) / np.sqrt(bulk_ess(chances))
    effective = np.median(bulk_ess(np.asarray(draws["eta"])[None]))
    return _Run(seconds, effective, gradient, chances.mean(axis=(0, 1)), errors)


def subspace(data: Path) -> Table:
    rows, file = [], data / "expression" / "prostate.csv.gz"
    for copies in (1, 10):
        plain, ours = (in_fresh_process(_sample, file, copies, each)[0] for each in (False, True))
        rates = [run.effective_draws / run.seconds for run in (plain, ours)]
        gradients = [1e6 * run.gradient_seconds for run in (plain, ours)]
        gap = np.max(np.abs(ours.chances - plain.chances) / np.hypot(ours.errors, plain.errors))
        rows.append([f"{6033 * copies:,}", *rates, rates[1] / rates[0], *gradients, gap])
    columns = ["features", "plain, draws/s", "`Subspace`, draws/s", "ratio"]
    columns += ["plain gradient, µs", "`Subspace` gradient, µs", "largest gap"]
    return Table(
        pd.DataFrame(rows, columns=columns),
        "NumPyro's NUTS on a logistic ridge with a learned scale, for 81 cases of the prostate "
        f"study and for ten copies of its columns, in float32: one chain of {N_DRAWS} draws. Draws "
        "are the median effective number among the cases' log odds, per CPU second. The time "
        f"includes the decomposition, compiling, {N_WARMUP} warm-up steps and recording `beta`. "
        "The plain program is non-centred, which suits NUTS best. The gap is between the two "
        "programs' probabilities for those cases and 21 new ones, in Monte Carlo standard errors.",
    )


def _workloads(methods: list[str]) -> dict[tuple[str, str], Callable[[], Any]]:
    X, y, _ = simulate_gaussian(100, 2000, 3, ratio=0.05)
    chains = {"engine": "gibbs", "num_chains": 4, "num_warmup": 100, "num_samples": 300}

    def gaussian(method: str) -> Any:
        options = {"panel": "top", "calibrate": False, "standardize": False}
        return GaussianClassifier(k=500, chain_method=method, **options, **chains).fit(X, y)

    @jax.jit
    def quadrature(thresholds: jax.Array) -> jax.Array:
        return f_drop([40, 22], thresholds, signal_df=3, noise_df=6)(-4.0)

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
