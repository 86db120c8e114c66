from functools import partial

import numpy as np
import pytest
from systems import chain, equations, members, pendulum, trajectories

from certificates import ExponentialDecay, SafeSet, load_certificate
from pwageom import Cell, NotCertifiedError
from solvers import IISE, SEROAISE, LyapunovLP, PullBack, Search


@pytest.mark.parametrize(
    ("field", "unsafe", "attracted"),
    [
        (pendulum(), Cell.box([1, -1], [1.5, -0.5]), True),
        (pendulum(), Cell.from_vertices([[1, 0], [2, 0.3], [1.4, 1]]), False),
        (chain(3), Cell.box([0.5, -1, -1], [1, 0, 0]), True),
    ],
)
def test_no_solution_from_a_safe_set_meets_an_unsafe_cell(tmp_path, field, unsafe, attracted):
    iise = IISE(claim=partial(SafeSet, unsafe=(unsafe,)))
    found = (SEROAISE(iise) if attracted else iise).run(
        field, time_limit=None, iterations=9 if field.dimension == 2 else 3
    )
    assert found.volume > 0.2 * field.domain.volume
    assert not unsafe.contains(trajectories(field, members(found, 1000), 8.0, 0.02)).any()
    found.save(tmp_path / "safe")
    assert load_certificate(tmp_path / "safe").avoided[0].volume == pytest.approx(unsafe.volume)


def assert_decays(function, field, points, rate):
    later = trajectories(field, points, 2.0)[-1]
    assert (function(later) <= np.exp(-2 * rate) * function(points) + 1e-9).all()


def test_a_certified_rate_is_met_and_none_past_the_poles():
    field = equations("-x + 0.5*y", "-0.5*x - y")
    found = Search(partial(ExponentialDecay, decay_rate=0.9)).run(field)
    assert_decays(found.function, field, field.domain.sample(300, seed=0), 0.9)
    # A function on a mesh grows like the distance, so it falls no faster than the poles.
    on_a_mesh = Search(partial(ExponentialDecay, decay_rate=1.01), LyapunovLP(), max_rounds=5)
    with pytest.raises(NotCertifiedError, match="exponential-decay"):
        on_a_mesh.run(field)


@pytest.mark.parametrize("field", [pendulum(), chain(3)], ids=repr)
def test_a_region_with_a_rate(field):
    iise = IISE(pull_back=PullBack(decay_rate=0.2))
    method = SEROAISE(iise, Search(partial(ExponentialDecay, decay_rate=0.2), max_cells=2000))
    roa = method.run(field, time_limit=None, iterations=4)
    assert roa.volume > 0.15 * field.domain.volume
    assert_decays(roa.lyapunov.function, field, members(roa, 500), 0.2)
