import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import (
    assert_attracts,
    chain,
    cube,
    equations,
    members,
    pendulum,
    random_stable_field,
    relay,
    trajectories,
)

from pwageom import Cell, InputError, NotCertifiedError, Piece, PWAField, limits, load_example
from solvers import IISE, SEROAISE, HighsBackend, PullBack, Search, SimulatedBasin


def certify(field, iterations=7, **options):
    return SEROAISE().run(field, time_limit=None, iterations=iterations, **options)


def share(roa):
    return roa.volume / SimulatedBasin(roa.field, roa.equilibrium).volume(roa, 2000)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([2, 2, 3]))
def test_no_certified_point_of_a_random_network_escapes(seed, size):
    assert_attracts(
        certify(random_stable_field(seed, size), 11 - 3 * size), duration=100, step=0.05
    )


HARD = {
    "one state": equations("x^3 - x", half=2.0),
    "limit cycle": equations("-y", "x + (x^2 - 1)*y", half=3.0),
    "saddle": equations("y", "-sin(x) - y", half=4.0),
    "irrational rest": equations("y", "sin(pi/3) - sin(x + 1) - y", half=2.0),
    "kink through the rest": equations("y", "-x - y - 3*relu(x + 0.3*y)"),
    "kink beside the rest": equations("y", "-x - 2*y - 3*relu(x - 1e-8)"),
    "slanted walls": equations(
        "y", "-x - y", domain=Cell.from_vertices([[-3, -1.1], [3.3, -2], [0.1, 3]])
    ),
    "crossed jump": PWAField.from_pieces(
        [
            Piece([[-1, 0]], [0], [[-1, 1], [-1, -1]], [0, 0]),
            Piece([[1, 0]], [0], [[-1, 3], [-2, -1]], [0, 0]),
        ],
        cube(2),
    ),
    "sliding": relay([[0, 1], [1, 0]], [0, 1.5], [1, 1]),
    "three states": chain(3),
    "nonlinear in three states": equations("-x + y*z", "-y + 0.5*z", "-z - 0.5*y + 0.3*x^2"),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_systems(name):
    roa = certify(HARD[name], 8 if HARD[name].dimension < 3 else 5 + 7 * ("nonlinear" in name))
    assert roa.check()
    assert share(roa) > 0.8
    assert_attracts(roa)


@pytest.mark.parametrize("derivative", ["-x - 0.08*y", "-1000*y - 1000*clip(x, -0.5, 0.5)"])
def test_weak_damping_and_stiffness(derivative):
    assert 0.8 < share(certify(equations("y", derivative), 9)) <= 1


def test_the_basin_of_a_closed_form():
    roa = certify(equations("x*(x^2 + y^2 - 1) - y", "y*(x^2 + y^2 - 1) + x", half=1.5), 9)
    assert 0.9 * np.pi < roa.volume < np.pi
    assert np.linalg.norm(members(roa, 20_000), axis=1).max() < 1


def test_six_states():
    field = equations("y", "clip(-x - 2*y, -1, 1)", "w", "-z - 2*w + 0.3*x", "q", "-p - 2*q")
    roa = SEROAISE(IISE(growth=PullBack())).run(field, time_limit=None, iterations=2)
    hits = roa.contains(field.domain.sample(40_000, seed=3)).mean()
    assert 0 < roa.volume_error < 0.02 * roa.volume
    assert roa.volume == pytest.approx(64 * hits, rel=0.04)
    assert_attracts(roa)


def test_the_user_chooses_among_rival_equilibria():
    field = equations("y", "x - x^3 - y", half=2.0)
    for side in (-1, 1):
        roa = certify(field, 3, equilibrium=[0.3 * side, 0])
        assert roa.equilibrium == pytest.approx([side, 0])
        assert roa.contains([[side, 0], [0, 0], [-side, 0]]).tolist() == [True, False, False]


def test_units_do_not_matter(pendulum_roa):
    """The pendulum again, with x in thousandths, y in millions and time a hundred times faster."""
    angle, speed = "(x/1000)", "(y*1e6)"
    force = f"0.6*{angle} + clip(-3*{angle} - 3*{speed}, -1.5, 1.5)"
    field = equations(
        f"1e5*{speed}", f"1e-4*({force})", domain=Cell.box([-3e3, -3e-6], [3e3, 3e-6])
    )
    assert certify(field, 6).volume == pytest.approx(1e-3 * pendulum_roa.volume, rel=0.01)


def test_an_iteration_budget_repeats(tmp_path, pendulum_roa):
    pendulum_roa.save(tmp_path / "first")
    certify(pendulum(), 6).save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


@pytest.mark.parametrize(
    "field",
    [
        equations("y", "x"),
        equations("y", "-x"),
        equations("1", "-y"),
        relay([[1, 0], [0, 0]], [0, 1], [0, 1]),
    ],
    ids=["saddle", "centre", "no rest", "unstable sliding"],
)
def test_what_is_not_stable_is_refused(field):
    with pytest.raises(NotCertifiedError, match="no stable equilibrium"):
        certify(field)


def test_an_equilibrium_that_no_set_can_hold_is_named():
    with pytest.raises(NotCertifiedError, match="on the domain's boundary"):
        certify(equations("-x - y", "x - y", domain=Cell.box([0, 0], [2, 2])))
    with pytest.raises(NotCertifiedError, match=r"in unsafe\[0\]"):
        SEROAISE().avoiding([cube(2)]).run(pendulum())
    with pytest.raises(NotCertifiedError, match=r"\[0.0, 0.0\] is a saddle"):
        certify(equations("y", "x"))


def test_an_equilibrium_that_cannot_be_proved_is_a_refusal():
    field = equations("y", "relu(0.3 - sin(x) - y) - relu(sin(x) + y - 0.3)")
    with pytest.raises(NotCertifiedError, match="could not be proved to exist"):
        certify(field)


def test_a_set_with_a_rival_inside_is_shrunk(caplog):
    field = equations("x - x^3", "-y", half=2.0)
    both = IISE(pull_back=None).run(field, time_limit=None, iterations=2)
    assert both.contains([[-1, 0], [1, 0]]).all()
    roa = SEROAISE(lyapunov=Search(max_rounds=4)).run(
        field, start=both, equilibrium=[1, 0], iterations=0
    )
    assert 4 < roa.volume < 8
    assert "shrunk" in caplog.text
    assert_attracts(roa)


@pytest.mark.parametrize("name", ["pendulum_roa", "chain_roa"])
def test_a_result_grows_further(request, name):
    start = request.getfixturevalue(name)
    grown = certify(start.field, 3, start=start)
    assert grown.volume > start.volume
    assert grown.contains(members(start, 20_000)).all()
    with pytest.raises(InputError, match="no invariant set of this problem"):
        certify(
            equations(*["-" + x for x in "xyzw"[: start.field.dimension]], half=9.0), start=start
        )


def test_an_invariant_set_whose_mesh_misses_the_equilibrium_can_be_a_start():
    field = equations("y", "0.123 - x - y")
    start = IISE().run(field, time_limit=None, iterations=5)
    assert certify(field, 1, start=start).volume >= start.volume * (1 - 1e-9)


def test_ctrl_c_returns_what_is_checked():
    def interrupt(result):
        if result.volume > 20:
            raise KeyboardInterrupt

    roa = SEROAISE().run(pendulum(), time_limit=None, progress=interrupt)
    assert roa.check()
    assert [step.volume for step in roa.history] == sorted(step.volume for step in roa.history)
    assert roa.history[-1].volume == pytest.approx(roa.volume)


def test_the_limit_on_cells_ends_the_search_cleanly(monkeypatch):
    assert SEROAISE(IISE(max_cells=400)).run(pendulum(), time_limit=None).history[-1].cells <= 400
    polytopes = SEROAISE(IISE(growth=PullBack()))
    first = polytopes.run(chain(4), time_limit=None, iterations=1)
    monkeypatch.setattr(limits, "MAX_CELLS", first.history[0].cells + 20)
    assert polytopes.run(chain(4), time_limit=None, iterations=5).volume == first.volume


@pytest.mark.parametrize("base", [pendulum(), chain(3)], ids=repr)
def test_robust_sets_hold_against_a_hostile_disturbance(base):
    push = 0.1 * np.eye(base.dimension)[-1]
    barrier = IISE().run(base.with_disturbance(-push, push), time_limit=None, iterations=6)
    assert "disturbance" in barrier.claim
    assert barrier.volume > 0.3 * base.domain.volume

    def worst(points):
        slopes = np.nan_to_num(barrier.function.gradient(points))
        return base(points) - np.sign(slopes) * push

    assert barrier.function(trajectories(worst, members(barrier, 1000), 3.0)).min() > -1e-2
    with pytest.raises(InputError, match="invariant"):
        certify(barrier.field)


def test_an_invariant_set_needs_no_equilibrium():
    field = equations("y", "-x + (1 - x^2)*y", half=3.5)
    barrier = IISE().run(field, time_limit=None, iterations=7)
    assert barrier.contains(trajectories(field, [[2, 0]], 10)).all()


def test_the_paper_s_method_certifies_four_states():
    roa = SEROAISE.paper().run(load_example("cart-pole").field, time_limit=None, stop_at=1)
    assert roa.volume > 0.05 * SimulatedBasin.of(roa).volume(roa, 2000)
    assert_attracts(roa)


def test_the_paper_s_method_takes_a_back_end():
    method = SEROAISE.paper(HighsBackend())
    assert method.invariant_set.solver.backend == method.lyapunov.solver.backend == HighsBackend()
    assert_attracts(method.run(pendulum(), time_limit=None, stop_at=1))
