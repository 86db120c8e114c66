import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import cube

from pwageom import (
    Cell,
    GeometryError,
    Partition,
    from_polytope,
    from_shapely,
    load_example,
    to_polytope,
    to_shapely,
)
from solvers import Reach


def pair(seed, size):
    clouds = np.random.default_rng(seed).normal(size=(2, 8, size))
    return [Cell.from_vertices(cloud - cloud.mean(axis=0)) for cloud in clouds]


@given(st.integers(0, 10**6))
def test_planar_queries_agree_with_shapely(seed):
    first, second = pair(seed, 2)
    polygon = to_shapely(first)
    assert first.intersection(second).volume == pytest.approx((polygon & to_shapely(second)).area)
    assert first.centroid == pytest.approx(np.array(polygon.centroid.coords[0]), abs=1e-12)
    points = cube(2, 2.0).sample(50, seed)
    assert (first.contains(points) == shapely.contains_xy(polygon, points)).all()
    assert from_shapely(polygon).volume == pytest.approx(first.volume)


def test_polygons_with_holes_become_meshes():
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    mesh = from_shapely(ring)
    assert (mesh.volume, mesh.locate([1.5, 1.5])) == (pytest.approx(8), -1)
    assert to_shapely(mesh).equals(ring)
    with pytest.raises(GeometryError, match="Self-intersection"):
        from_shapely(shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]))
    with pytest.raises(GeometryError, match="planar"):
        to_shapely(cube(3))


def test_a_certified_set_becomes_a_polygon(pendulum_roa):
    assert to_shapely(pendulum_roa.function).area == pytest.approx(pendulum_roa.volume)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 3))
def test_intersections_agree_with_polytope(seed, size):
    package = pytest.importorskip("polytope")
    first, second = pair(seed, size)
    theirs, ours = to_polytope(first).intersect(to_polytope(second)), first.intersection(second)
    assert from_polytope(theirs).volume == pytest.approx(ours.volume, rel=1e-5)
    assert package.cheby_ball(theirs)[0] == pytest.approx(ours.chebyshev_ball.radius, rel=1e-5)
    halves = Partition.from_cells(cube(size).split(np.ones(size), 0.2))
    assert from_polytope(to_polytope(halves)).volumes == pytest.approx(halves.volumes)


@pytest.mark.parametrize("name", ["sampled-pendulum", "real-pendulum", "brusselator-cycle"])
def test_a_basin_is_exported_whole(name):
    problem = load_example(name)
    basin = Reach().run(problem.field, target=problem.target, time_limit=None, iterations=2)
    points, polygons = problem.field.domain.sample(3000, seed=0), to_shapely(basin)
    assert polygons.area == pytest.approx(basin.volume, rel=0.05)
    assert (shapely.contains_xy(polygons, points) != basin.contains(points)).mean() < 0.005
