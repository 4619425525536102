import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from joblib import parallel_config

from hdbayes import DataWarning, InputError
from hdbayes.core.errors import HDBayesWarning
from hdbayes.core.options import check_seed
from hdbayes.kernels import Schedule, chain, checkpoint, checkpoints, run_chains
from hdbayes.kernels.nuts import run_nuts
from tests.helpers import assert_mean_close, compilations


def walk(key, state, data, clock):
    position = data * state["position"] + jax.random.normal(key)
    state = {"position": position, "tuned": state["tuned"] + clock.warming_up}
    return state, {"position": position, "iteration": clock.iteration}


def run(schedule, **options):
    starts = options.pop("states", [{"position": x, "tuned": 0} for x in (0.0, 5.0)])
    return run_chains(walk, jax.random.key(0), starts, 0.5, schedule, **options)


def test_warm_up_and_thinning():
    chains = run(Schedule(7, 100, thinning=3))
    np.testing.assert_array_equal(chains.draws["iteration"][0], 9 + 3 * np.arange(100))
    assert chains.states[0]["tuned"] == 7
    every = run(Schedule(7, 300)).draws["position"]
    np.testing.assert_array_equal(chains.draws["position"], every[:, 2::3])
    assert not np.allclose(every[0], every[1])


def test_a_run_continues_exactly():
    first = run(Schedule(10, 30))
    rest = run(Schedule(10, 80), states=first.states, start=first.iteration)
    joined = np.hstack([first.draws["position"], rest.draws["position"]])
    np.testing.assert_array_equal(joined, run(Schedule(10, 80)).draws["position"])


def test_the_schedule_does_not_recompile():
    run(Schedule(5, 5))
    with compilations() as names:
        run(Schedule(11, 170, thinning=2))
    assert names == []


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.extended
def test_parallel_chains_keep_draws_and_precision(backend, x64):
    with parallel_config(backend):
        parallel = run(Schedule(5, 20), n_jobs=2).draws["position"]
    assert parallel.dtype == np.float64
    np.testing.assert_array_equal(parallel, run(Schedule(5, 20)).draws["position"])


@pytest.mark.parametrize("calls_before_interrupt", [2, 8])
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, calls_before_interrupt):
    monkeypatch.setattr(checkpoint.Checkpoint, "due", True)
    schedule, advance, starts = Schedule(20, 400), chain._advance, []

    def interrupted(step, key, state, data, span):
        starts.append(span[0])
        if len(starts) == calls_before_interrupt + 1:
            raise KeyboardInterrupt
        return advance(step, key, state, data, span)

    interrupted.trace = advance.trace
    expected = run(schedule).draws["position"]
    monkeypatch.setattr(chain, "_advance", interrupted)
    with checkpoints(tmp_path):
        with pytest.raises(KeyboardInterrupt):
            run(schedule)
        resumed = run(schedule).draws["position"]
    assert starts[calls_before_interrupt + 1] == starts[calls_before_interrupt] > 0
    np.testing.assert_array_equal(resumed, expected)


def test_an_edited_step_does_not_resume_the_old_draws(tmp_path):
    def last_draw(shift, table):
        def step(key, state, data, clock):
            state = jax.lax.cond(data, lambda: state + shift + jnp.sum(table), lambda: state)
            return state, state

        with checkpoints(tmp_path):
            return run_chains(step, jax.random.key(0), [0.0], True, Schedule(0, 2)).draws[0, -1]

    edits = [(1, np.zeros(50)), (2, np.zeros(50)), (2, np.ones(50)), (1, np.zeros(50))]
    assert [last_draw(*edit) for edit in edits] == [2, 4, 104, 2]
    assert len(list(tmp_path.iterdir())) == 3


def test_another_chains_checkpoint_is_not_taken_up(tmp_path):
    with checkpoints(tmp_path):
        expected = run(Schedule(5, 20)).draws["position"]
        first, second = tmp_path.iterdir()
        first.write_bytes(second.read_bytes())
        with pytest.warns(DataWarning, match="another run"):
            np.testing.assert_array_equal(run(Schedule(5, 20)).draws["position"], expected)


def test_vectorised_chains_give_the_same_draws_and_resume(tmp_path):
    expected = run(Schedule(7, 100, thinning=2))
    for _ in range(2):
        with checkpoints(tmp_path):
            batch = run(Schedule(7, 100, thinning=2), chain_method="vectorized")
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), batch, expected)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("platform", "n_devices", "n_jobs", "expected"),
    [
        ("cpu", 1, None, "sequential"),
        ("cpu", 2, None, "parallel"),
        ("cpu", 4, 2, "sequential"),
        ("gpu", 1, None, "vectorized"),
        ("gpu", 4, None, "parallel"),
    ],
)
def test_the_default_chain_method(monkeypatch, platform, n_devices, n_jobs, expected):
    found = [SimpleNamespace(platform=platform)] * n_devices
    monkeypatch.setattr(chain, "usable_devices", lambda: found)
    assert chain.choose_chain_method(None, 4, n_jobs) == expected
    assert chain.choose_chain_method(None, 1, n_jobs) == "sequential"


def test_a_chain_method_that_cannot_be_used_is_named():
    with pytest.raises(InputError, match="Did you mean 'vectorized'"):
        run(Schedule(5, 5), chain_method="vectorised")
    with jax.default_device(jax.devices()[0]), pytest.warns(HDBayesWarning, match="several dev"):
        run(Schedule(5, 5), chain_method="parallel")


@pytest.mark.parametrize(
    "checks",
    [
        pytest.param(["chains", "kernel"], marks=pytest.mark.extended, id="chains and kernel"),
        pytest.param(["estimator"], marks=pytest.mark.slow, id="estimator"),
    ],
)
def test_on_several_devices(checks):
    subprocess.run([sys.executable, "-m", "tests.kernels.several_devices", *checks], check=True)


def test_every_kind_of_key():
    keys = [jax.random.key(1), jax.random.PRNGKey(1), jax.random.key(1, impl="rbg")]
    start = [{"position": 0.0, "tuned": 0}] * 2
    new, old, rbg = (
        run_chains(walk, key, start, 0.5, Schedule(5, jnp.array(400))).draws["position"]
        for key in keys
    )
    np.testing.assert_array_equal(new, old)
    assert_mean_close(rbg**2, 4 / 3)
    assert check_seed(keys[0]) == check_seed(keys[1]) != check_seed(jax.random.key(2))
    assert check_seed(keys[2]) >= 0


def test_a_bad_schedule_is_named():
    with pytest.raises(InputError, match="num_samples"):
        Schedule(10, 0)


def location_model(y, prior_scale):
    mean = numpyro.sample("mean", dist.Normal(0.0, prior_scale))
    numpyro.deterministic("twice", 2 * mean)
    numpyro.sample("y", dist.Normal(mean, 1.0), obs=y)


def test_nuts_finds_a_known_posterior_and_compiles_once(x64):
    def sample(y):
        arguments = {"y": y, "prior_scale": 1.0}
        return run_nuts(
            location_model, jax.random.key(0), arguments, Schedule(200, 500), num_chains=2
        )

    sample(jnp.zeros(3))
    with compilations() as names:
        sites, stats = sample(np.full(3, 2.0))
    assert not [name for name in names if "span" in name or "start" in name]
    assert_mean_close(sites["twice"], 3.0)
    assert_mean_close((sites["mean"] - 1.5) ** 2, 0.25)
    assert stats["n_steps"].shape == (2, 500)


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap])
def test_a_run_under_a_transformation_is_refused(transform):
    def draws(start):
        return run(Schedule(1, 1), states=[{"position": start, "tuned": 0}]).draws

    with pytest.raises(InputError, match="cannot run under jit"):
        transform(draws)(jnp.zeros(2))
