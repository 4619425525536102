import pytest

from hdbayes.models.spike_slab import SpikeSlabRegressor
from tests.models.spike_slab.cases import GROUPS, Case, example


@pytest.fixture(scope="package", params=["tall", "wide"])
def case(request):
    return Case(request.param)


@pytest.fixture(scope="package", params=["ep", "gibbs"])
def fitted(request):
    """A fit to `example` by each engine. Tests must not change it."""
    model = SpikeSlabRegressor(GROUPS, engine=request.param, num_samples=500, num_chains=2)
    return model.fit(*example())
