import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from systems import cube, random_network

from pwageom import Cell, GeometryError, Partition, PWAField, Triangulation


def boxes(*corners):
    return Partition.from_cells(Cell.box(each[:2], each[2:]) for each in corners)


BRICKS = boxes([0, 0, 1, 2], [1, 0, 2, 1], [1, 1, 2, 2], [3, 0, 4, 1])


def network_cells(seed, size=2):
    return PWAField.from_network(random_network(seed, [size, 5, size]), cube(size)).partition


@pytest.mark.parametrize("size", [2, 3])
def test_locate_and_neighbours_agree_with_scipy(size):
    random = np.random.default_rng(size)
    delaunay = Delaunay(random.normal(size=(80, size)))
    mesh = Triangulation.oriented(delaunay.points, delaunay.simplices)
    points = 1.5 * random.normal(size=(2000, size))
    assert (mesh.locate(points) == delaunay.find_simplex(points)).all()
    for k, around in enumerate(delaunay.neighbors):
        assert mesh.neighbors(k) == sorted(around[around >= 0])
    assert len(mesh.boundary) == len(delaunay.convex_hull)


def test_hanging_vertices():
    assert isinstance(BRICKS.graph, networkx.Graph)
    assert sorted(BRICKS.graph.edges) == [(0, 1), (0, 2), (1, 2)]
    assert not BRICKS.is_conforming
    assert sorted(BRICKS.shared_facet(0, 2).vertices.round(9).tolist()) == [[1, 1], [1, 2]]
    assert BRICKS.shared_facet(0, 3) is None
    assert [part.tolist() for part in BRICKS.components()] == [[0, 1, 2], [3]]
    lengths = [np.linalg.norm(np.subtract(*facet.vertices)) for facet in BRICKS.boundary]
    assert sum(lengths) == pytest.approx(12)
    mesh, parents = BRICKS.triangulated()
    assert mesh.is_conforming
    assert np.bincount(parents, mesh.volumes) == pytest.approx(BRICKS.volumes)


def test_merging_keeps_cells_convex():
    merged, owners = BRICKS.merged()
    assert (owners.tolist(), merged.volumes.tolist()) == ([0, 0, 0, 1], pytest.approx([4, 1]))
    assert len(BRICKS.merged([0, 0, 1, 1])[0]) == 4


def test_invalid_partitions_say_why():
    assert "cells 0 and 1 overlap" in boxes([0, 0, 2, 1], [1, 0, 3, 1]).why_invalid()
    assert "gap" in BRICKS.why_invalid(Cell.box([0, 0], [4, 2]))
    assert "outside" in BRICKS.why_invalid(Cell.box([0, 0], [2, 2]))
    assert BRICKS.why_invalid() is None
    with pytest.raises(GeometryError, match="empty"):
        BRICKS.restricted(Cell.box([8, 8], [9, 9]))


@given(st.integers(0, 1000))
def test_overlay_refines_both(seed):
    first, second = network_cells(seed), network_cells(seed + 1)
    common, of_first, of_second = first.overlay(second)
    assert np.bincount(of_first, common.volumes) == pytest.approx(first.volumes)
    assert np.bincount(of_second, common.volumes) == pytest.approx(second.volumes)
    assert first.restricted(Cell.box([0, 0], [5, 5])).volume == pytest.approx(1)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_triangulation_and_refinement_conform(size):
    random = np.random.default_rng(size)
    mesh, _ = network_cells(size, size).triangulated()
    for _ in range(2):
        edges = mesh.edges.reshape(-1, 2)[random.integers(mesh.edges.size // 2, size=12)]
        step = mesh.refined(edges, random.uniform(0.2, 0.8, 12))
        assert np.bincount(step.parents, step.mesh.volumes) == pytest.approx(mesh.volumes)
        assert step.interpolate(mesh.vertices) == pytest.approx(step.mesh.vertices)
        mesh = step.mesh
    assert mesh.volume == pytest.approx(2**size)
    assert (np.linalg.det(mesh.corners[:, 1:] - mesh.corners[:, :1]) > 0).all()
    facets = [tuple(sorted(np.delete(s, k))) for s in mesh.simplices for k in range(size + 1)]
    keys, counts = np.unique(facets, axis=0, return_counts=True)
    on_wall = np.isclose(np.abs(mesh.vertices[keys].mean(axis=1)), 1).any(axis=1)
    assert (counts == 2 - on_wall).all()
