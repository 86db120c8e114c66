"""Ways around the proofs: the mathematics holds, but of another model or another set."""

import json
import logging
from fractions import Fraction

import numpy as np
import pytest
from systems import assert_attracts, cube, equations

from certificates import (
    BarrierFunction,
    Condition,
    Everywhere,
    Gauge,
    LyapunovFunction,
    RegionOfAttraction,
    checker,
    load_certificate,
    mismatch,
    rate,
)
from certificates.checker.equilibrium import prove_equilibrium
from pwageom import (
    Cell,
    Field,
    GeometryError,
    NodalFunction,
    Piece,
    Problem,
    PWAField,
    Triangulation,
)
from pwageom.files.problem import describe_field
from solvers import SEROAISE, Reach
from solvers.cli import main
from solvers.polytopes.farkas.cone_programs import with_hints


def attracted(field, center):
    """The claim that a whole interval converges, with the distance from `center` as V."""
    points = np.unique([*np.linspace(*np.ravel(field.domain.bounds), 7), center])
    mesh = Triangulation(points[:, None], [[k, k + 1] for k in range(len(points) - 1)])
    h, V = NodalFunction(mesh, np.ones(len(points))), NodalFunction(mesh, np.abs(points - center))
    lyapunov = LyapunovFunction(field, V, h, equilibrium=[center])
    return RegionOfAttraction(BarrierFunction(field, h), lyapunov)


def barrier(normals, center=None, reach=None):
    count, size = np.shape(normals)
    center = np.zeros(size) if center is None else center
    reach = np.ones(size) if reach is None else reach
    return Gauge(normals, center, reach, np.full(count, 0.5), np.zeros((0, size), int), 1, -1)


def with_outside(inside, outside):
    """On [0, 3], one piece (A, a), and another that holds where x <= 0."""
    pieces = [Piece([[side]], [0], [[A]], [a]) for side, (A, a) in ((1, inside), (-1, outside))]
    return PWAField.from_pieces(pieces, Cell.box([0], [3]))


@pytest.mark.parametrize(
    ("inside", "outside", "center", "holds"),
    [
        ((-1, 2), (0, -1), 2, False),  # x = -t is a solution.
        ((-1, 2), (0, 0), 2, False),  # And here x = 0.
        ((-1, 0), (0, -1e-9), 0, False),  # The wall is sealed from inside only.
        ((-1, 2), (7, 2), 2, True),  # A kink on the wall is no jump.
        ((-1, 0), (5, 0), 0, True),
        ((-1, 2), (0, 1), 2, True),  # Both sides lead in.
    ],
)
def test_a_piece_beyond_a_wall_acts_on_it(inside, outside, center, holds):
    assert bool(attracted(with_outside(inside, outside), center).check()) == holds


def test_a_piece_beyond_a_wall_can_hold_a_solution_on_it():
    """From inside the flow leaves at x = 0, but a solution may also rest there."""
    inner = Piece([[1, 0]], [0], [[0, 0], [0, -1]], [-1, 0])
    pushing_back = Piece([[-1, 0]], [0], np.zeros((2, 2)), [1, 0])
    mesh = Triangulation.oriented(Cell.box([0, 0], [1, 1]).vertices, [[0, 1, 2], [1, 2, 3]])
    V = NodalFunction(mesh, mesh.vertices[:, 0])
    falls = [Condition("falls", rate(V) < 0, Everywhere())]
    for pieces, holds in (([inner], True), ([inner, pushing_back], False)):
        field = PWAField.from_pieces(pieces, Cell.box([0, 0], [1, 1]))
        assert bool(checker.check(field, None, falls)) == holds


def test_a_search_keeps_clear_of_a_piece_that_touches_a_corner():
    sink = Piece([[-1, -1]], [2], -np.eye(2), [0, 0])
    field = PWAField.from_pieces([sink, Piece([[1, 1]], [-2], np.eye(2), [0, 0])], cube(2))
    roa = SEROAISE().run(field, time_limit=None, iterations=5)
    assert roa.volume > 3 and not roa.contains([1, 1])
    assert_attracts(roa)


def test_a_proof_for_rounded_decimals_is_tried_on_the_exact_ones(caplog):
    def read(text, decimals):
        return Field.from_equations(["x"], [text], cube(1), decimals=decimals)

    at_rest = "(0.7 + 0.1 - 0.8)*x"
    region = attracted(read(at_rest, "rounded"), 0)
    assert region.check() and read(at_rest, "exact")([1]) == 0
    assert "rounded" in mismatch(region, Problem("", read(at_rest, "exact")))
    with caplog.at_level(logging.WARNING):
        assert mismatch(region, Problem("", read(at_rest, "rounded"))) is None
        assert not caplog.text
        region = attracted(read("-0.1*x", "rounded"), 0)
        assert mismatch(region, Problem("", read("-0.1*x", "exact"))) is None
        assert "rounded" in caplog.text


def test_a_resumed_basin_is_about_the_decimals_of_its_problem(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    texts = ["-y", "x + (x^2 - 0.9)*y"]
    rounded = Field.from_equations(["x", "y"], texts, cube(2, 3.0), decimals="rounded")
    Reach().run(rounded, time_limit=None, iterations=2).save("old")
    (tmp_path / "p.json").write_text(json.dumps(describe_field(equations(*texts, half=3.0))))
    assert main(["check", "old", "--against", "p.json", "--json"]) == 0
    assert "rounded" in json.loads(capsys.readouterr().out)["notes"][0]
    assert main(["basin", "p.json", "--resume", "old", "--iterations", "1", "--out", "new"]) == 0
    assert "decimals" not in load_certificate("new").field.model.description


def test_a_thin_polytope_far_from_the_origin():
    field = equations("-x + 4*relu(x - 2)", "3 - y", domain=Cell.box([-9, 2], [9, 4]))
    steep, center = 2.0**60, np.array([0.0, 3])
    normals = [[a, b * steep] for a in (1, -1) for b in (1, -1)]
    h = with_hints(
        field, prove_equilibrium(field, center), barrier(normals, center, [1.1, 1.1 / steep])
    )
    region = BarrierFunction(field, h)
    assert region.check()
    assert region.contains([[0.9, 3], [1.1, 3], [8, 3]]).tolist() == [True, False, False]
    assert region.volume * steep == pytest.approx(2)
    with pytest.raises(GeometryError, match="too thin"):
        h.superlevel_set()


@pytest.mark.parametrize("steep", [1e6, 1e12, 1e18])
def test_a_steep_gauge_has_the_value_that_fractions_give(steep):
    normals = np.array([[steep, -steep / 3], [-steep, steep / 3], [1, 1], [-1, -1]])
    center, along = np.array([0.1, 0.7]), np.linspace(-1, 1, 50)[:, None]
    points, exact = center + along * [1, 3], np.vectorize(Fraction)
    values = 1 - ((exact(points) - exact(center)) @ exact(normals).T).max(axis=1)
    assert barrier(normals, center)(points) == pytest.approx(values.astype(float), 1e-6, 1e-6)


@pytest.mark.parametrize("near", [1e-2, 1e-9, 1e-13])
@pytest.mark.parametrize("size", [2, 4, 7])
@pytest.mark.parametrize("turned", [False, True])
def test_a_cube_has_its_volume_from_beside_a_facet_or_a_corner(size, near, turned):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    for count in (1, size):
        lower = np.where(np.arange(size) < count, near, 1.0)
        normals = np.vstack([np.diag(1 / (2 - lower)), np.diag(-1 / lower)])
        volume, error = barrier(normals @ turn if turned else normals).superlevel_volume()
        assert volume == pytest.approx(2**size, abs=1e-6 + 4 * error)
        assert error < 0.02 * volume


def test_a_volume_that_floats_cannot_find_is_refused():
    with pytest.raises(GeometryError, match="too thin"):
        barrier([[1e15, 3e15], [-1e15, -3e15], [1, 0], [-1, 0]]).superlevel_volume()


def test_a_sampled_volume_never_exceeds_the_domain():
    sides = np.vstack([np.eye(5), -np.eye(5)])
    field = equations(*(f"-{name}" for name in "xyzwp"))
    gauges = [barrier(np.random.default_rng(k).permutation(sides) * 1.00001) for k in range(8)]
    gauges += [barrier(np.vstack([sides, sides[:k] / 2]) * 1.00001) for k in range(1, 8)]
    assert max(each.superlevel_volume().value for each in gauges) > 32
    assert max(BarrierFunction(field, each).volume for each in gauges) == 32
