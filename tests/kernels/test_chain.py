import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from joblib import parallel_config

from hdbayes import InputError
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

    expected = run(schedule).draws["position"]
    monkeypatch.setattr(chain, "_advance", interrupted)
    with checkpoints(tmp_path):
        with pytest.raises(KeyboardInterrupt):
            run(schedule)
        resumed = run(schedule).draws["position"]
    assert starts[calls_before_interrupt + 1] == starts[calls_before_interrupt] > 0
    np.testing.assert_array_equal(resumed, expected)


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
    assert not [name for name in names if "advance" in name or "start" in name]
    assert_mean_close(sites["twice"], 3.0)
    assert_mean_close((sites["mean"] - 1.5) ** 2, 0.25)
    assert stats["n_steps"].shape == (2, 500)
