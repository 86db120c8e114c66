import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_matrix
from systems import assert_attracts, chain, equations, members, pendulum, trajectories

from certificates import BarrierFunction
from certificates.checker.polytopes.farkas.cones import Cones
from pwageom import InputError, LimitError, NodalFunction
from pwageom.geometry.sections import zero_segments
from solvers import (
    IISE,
    SEROAISE,
    Candidate,
    DualRefiner,
    GrowthLP,
    GurobiBackend,
    HighsBackend,
    InitialBarrierLP,
    LinearProgram,
    LongestEdgeRefiner,
    LPBackend,
    LPSolution,
    LyapunovLP,
    LyapunovRefiner,
    PiqpBackend,
    PullBack,
    Search,
    SimulatedBasin,
    VectorFieldRefiner,
    VolumeLP,
    nugis_step,
    vertex_categories,
)
from solvers.polytopes.farkas.dual_simplex import minimise

REFINERS = [DualRefiner(), LongestEdgeRefiner(), LyapunovRefiner(), VectorFieldRefiner()]


def backend_of(kind):
    if kind is GurobiBackend:
        pytest.importorskip("gurobipy")
    return kind()


def on_backend(backend):
    return SEROAISE(IISE(solver=VolumeLP(backend)), Search(solver=LyapunovLP(backend)))


@pytest.mark.parametrize("refiner", REFINERS, ids=repr)
def test_every_refiner_gives_a_valid_certificate(refiner):
    method = SEROAISE(IISE(refiner=refiner), Search(refiner=refiner))
    roa = method.run(pendulum(), time_limit=None, iterations=7)
    assert roa.check()
    assert roa.volume > 20
    assert_attracts(roa)


@pytest.mark.parametrize("kind", [PiqpBackend, HighsBackend, GurobiBackend])
def test_every_back_end_gives_a_valid_certificate(kind):
    roa = on_backend(backend_of(kind)).run(pendulum(), time_limit=None, iterations=4)
    assert roa.check()
    assert roa.volume > 20


@pytest.mark.parametrize("kind", [PiqpBackend, HighsBackend, GurobiBackend])
def test_back_ends_solve_a_textbook_program(kind):
    matrix, floor = csc_matrix([[1.0, 2], [3, 1]]), np.array([4.0, 6])
    solution = backend_of(kind).solve(
        LinearProgram(np.ones(2), matrix, floor, np.zeros(2), np.full(2, np.inf))
    )
    assert solution.x == pytest.approx([1.6, 1.2], abs=1e-2)
    assert solution.duals == pytest.approx([0.4, 0.2], abs=1e-2)


def test_gurobi_says_when_its_licence_is_too_small():
    ones = np.ones(2500)
    program = LinearProgram(ones, csc_matrix(ones[None]), ones[:1], 0 * ones, ones)
    try:
        assert backend_of(GurobiBackend).solve(program).x.sum() == pytest.approx(1)
    except LimitError as error:
        assert "2000 rows or columns" in str(error)


@pytest.mark.parametrize("fault", ["raise", "none", "nan", "shape", "noise"])
def test_a_faulty_back_end_costs_an_iteration(fault):
    calls = itertools.count()

    @dataclass(frozen=True)
    class Faulty(LPBackend):
        def solve(self, program, seconds=np.inf):
            rows, columns = program.matrix.shape
            if next(calls) % 3:
                return PiqpBackend().solve(program)
            if fault == "raise":
                raise RuntimeError("out of order")
            x = np.random.default_rng(0).normal(size=columns + (fault == "shape"))
            return (
                None
                if fault == "none"
                else LPSolution(x * (np.nan if fault == "nan" else 1), np.ones(rows))
            )

    roa = on_backend(Faulty()).run(pendulum(), time_limit=None, iterations=8)
    assert roa.check()
    assert roa.volume > 20


@pytest.mark.parametrize(
    ("iise", "field"),
    [
        (IISE(), pendulum()),
        (SEROAISE.paper().invariant_set, pendulum()),
        (IISE(growth=PullBack()), chain(4)),
    ],
    ids=["default", "paper", "polytopes"],
)
def test_sets_are_nested(iise, field):
    sets, count = [], 8 if field.dimension == 2 else 4
    iise.run(
        field,
        equilibrium=np.zeros(field.dimension),
        time_limit=None,
        iterations=count,
        progress=sets.append,
    )
    assert len(sets) >= 3
    for smaller, larger in itertools.pairwise(sets):
        assert smaller.check()
        assert larger.contains(members(smaller, 20_000)).all()
        if isinstance(smaller.function, NodalFunction):
            assert larger.function(zero_segments(smaller.function)).min() > -1e-12


def test_the_initial_program_stays_off_the_walls_and_growth_reaches_them():
    field, walls = pendulum(), np.linspace([-3, 3], [0, 3], 50)
    paper = IISE(solver=InitialBarrierLP(), refiner=VectorFieldRefiner(), pull_back=None)
    first = paper.run(field, equilibrium=[0, 0], time_limit=None, iterations=8)
    grown = replace(paper, solver=GrowthLP()).run(
        field, start=first, time_limit=None, iterations=10
    )
    assert not first.contains(walls).any()
    assert grown.contains(walls).any()


def test_the_vector_field_rule_bisects_the_widest_angle(pendulum_roa):
    field = equations("-x + 3*y", "-x - y", half=3.0)
    candidate = Candidate.of(BarrierFunction(field, pendulum_roa.function), SimulatedBasin(field))
    cells = ~(candidate.mesh.corners == 0).all(axis=2).any(axis=1)
    edges, fractions = VectorFieldRefiner().split(candidate, cells)
    start, end = candidate.mesh.vertices[edges.T]
    at_start, at_end, between = (
        field(x) @ [1, 1j] for x in (start, end, start + fractions[:, None] * (end - start))
    )
    assert np.angle(between / at_start) == pytest.approx(np.angle(at_end / between))
    headings = field(candidate.mesh.corners[cells]) @ [1, 1j]
    widest = np.abs(np.angle(headings / np.roll(headings, 1, axis=1))).max(axis=1)
    assert np.abs(np.angle(at_end / at_start)) == pytest.approx(widest)


def test_vertices_fall_into_five_categories(pendulum_roa):
    kinds = vertex_categories(pendulum_roa.barrier, epsilon=0.3)
    masks = [kinds.interior, kinds.growing, kinds.boundary, kinds.excluded, kinds.unclassified]
    assert (np.sum(masks, axis=0) == 1).all()
    assert np.any(masks, axis=1).all()
    points = kinds.function.mesh.vertices
    assert pendulum_roa.function(points[kinds.growing | kinds.boundary]) == pytest.approx(
        0, abs=1e-9
    )
    outward = (np.abs(points) == 3) & (points * pendulum_roa.field(points) >= -1e-9)
    assert outward[kinds.excluded].any(axis=1).all()


@pytest.mark.parametrize("along", [0.0, 0.5], ids=["at a vertex", "in a cell"])
def test_a_nugis_step_enlarges_the_set(pendulum_roa, along):
    barrier = pendulum_roa.barrier
    segments = zero_segments(barrier.function)
    start, end = segments[np.abs(segments).max(axis=(1, 2)).argmin()]
    point = start + along * (end - start)
    simplices = nugis_step(barrier, point)
    assert not barrier.contains([simplex.centroid for simplex in simplices]).any()

    def in_union(points):
        return np.any([each.contains(points) for each in (barrier, *simplices)], axis=0)

    assert in_union(point + 1e-9 * np.random.default_rng(0).normal(size=(100, 2))).all()
    starts = np.vstack([simplex.sample(50, seed=0) for simplex in simplices])
    assert in_union(trajectories(barrier.field, starts, 0.3, 0.002)).all()
    with pytest.raises(InputError, match="not on the boundary"):
        nugis_step(barrier, [0, 0])
    with pytest.raises(InputError, match="cannot grow"):
        nugis_step(barrier, point, epsilon=1e6)


@pytest.mark.parametrize("size", [1, 2, 4, 6])
def test_the_small_simplex_agrees_with_highs(size):
    random = np.random.default_rng(size)
    normals = np.vstack([np.eye(size), -np.eye(size), random.normal(size=(20, size))])
    forms = random.normal(size=(len(normals), size + 1))
    found = minimise(Cones.over(normals, np.ones(size), np.arange(len(normals))), forms)
    for normal, form, value in zip(normals, forms, found.values, strict=True):
        rows, limits = np.vstack([normals - normal, normal]), np.eye(len(normals) + 1)[-1]
        assert value == pytest.approx(
            linprog(form[:-1], rows, limits, bounds=(None, None)).fun + form[-1]
        )
