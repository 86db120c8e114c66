import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pendulum_roa():
    from systems import pendulum

    from solvers import SEROAISE

    return SEROAISE().run(pendulum(), time_limit=None, iterations=6)


@pytest.fixture(scope="session")
def chain_roa():
    from systems import chain

    from solvers import SEROAISE

    return SEROAISE().run(chain(4), time_limit=None, iterations=3)
