import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from pwageom.geometry.polar import Rays, exact_volume, gauge_values
from pwageom.rigorous.affine.regions import Regions


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(["random", "lattice", "fan"]))
def test_a_hull_holds_its_polytope_tightly(seed, size, kind):
    random = np.random.default_rng(seed)
    normals = {
        "random": random.normal(size=(15, size)),
        "lattice": random.integers(-1, 2, (15, size)).astype(float),
        "fan": random.normal(size=size) + 1e-9 * random.normal(size=(15, size)),
    }[kind]
    offsets = np.ones(15) if kind != "random" else random.uniform(0.1, 1, 15)
    box = Regions.of([np.column_stack([-normals, offsets])], -np.ones(size), np.ones(size)).boxes[0]
    for axis in range(size):
        for side, sign in enumerate((1, -1)):
            best = sign * linprog(sign * np.eye(size)[axis], normals, offsets, bounds=(-1, 1)).fun
            assert box[side, axis] == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_volumes_agree_with_qhull_in_any_units(size):
    normals = np.vstack(
        [np.eye(size), -np.eye(size), np.random.default_rng(size).normal(size=(30, size))]
    )
    corners = HalfspaceIntersection(
        np.c_[normals, -np.ones(len(normals))], np.zeros(size)
    ).intersections
    stretch = np.triu(np.ones((size, size))) * np.geomspace(1e-4, 1e4, size)
    right = ConvexHull(corners, qhull_options="QJ").volume / np.linalg.det(stretch)
    rays = Rays.fitted(normals @ stretch, 20_000)
    assert exact_volume(normals @ stretch) == pytest.approx(right, rel=1e-6)
    assert rays.volumes(gauge_values(normals @ stretch, rays.points)).mean() == pytest.approx(
        right, rel=0.03
    )
