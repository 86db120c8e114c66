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

    from solvers import IISE, SEROAISE, PullBack

    return SEROAISE(IISE(growth=PullBack())).run(chain(4), time_limit=None, iterations=3)


def pytest_configure(config):
    """Before workers start, compile the large kernels. Else each worker would compile them all."""
    if config.getoption("numprocesses", None):
        from certificates.checker.ellipsoids import enclosure_kernel
        from certificates.checker.polytopes.branch_and_bound.cones import _prove_facets
        from certificates.checker.tubes import advance, replay_kernel
        from pwageom.kernels.ahead import compile_ahead
        from pwageom.rigorous.taylor.decision import decide
        from solvers.ellipsoids.semidefinite import solving_kernel
        from solvers.tubes.attempt import attempt_kernel
        from solvers.tubes.forecast import _forecast

        tubes = advance, attempt_kernel, replay_kernel
        compile_ahead(*tubes)
        for kernel in (_forecast, enclosure_kernel, _prove_facets, solving_kernel, decide, *tubes):
            kernel.compiled()
