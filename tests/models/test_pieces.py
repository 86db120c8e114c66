import numpy as np
import pytest
from scipy.spatial import Delaunay
from systems import cube

from pwageom import Cell, GeometryError, InputError, LimitError, Piece, PWAField, Simplex, simulate


def triangles(count, blur, seed=0):
    """Pieces that tile the square but for a random error in each row."""
    random = np.random.default_rng(seed)
    points = np.vstack([cube(2, 1.5).vertices, cube(2).sample(count, random)])
    for corners in points[Delaunay(points).simplices]:
        E, e = Simplex.from_vertices(corners).halfspaces
        yield Piece(E, e + blur * random.uniform(-1, 1, 3), np.eye(2) / 2, [0, 0])


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("blur", [0, 1e-12, 1e-9])
def test_reach_closes_every_seam_and_goes_little_further(blur, partial):
    pieces = list(triangles(15, blur))
    field = PWAField.from_pieces(pieces, cube(2), time="discrete", partial=partial)
    rest = [field.model.whole]
    for rows in field.model.reach:
        sides = [[*rows[:k], -rows[k]] for k in range(len(rows))]
        rest = [
            part for part in (old.restricted(s) for old in rest for s in sides) if part.is_solid
        ]
    assert not rest
    assert np.abs(np.vstack(field.model.reach) - np.vstack(field.model.rows)).max() < 3e-8
    points = cube(2).sample(100, seed=0)
    assert field(points) == pytest.approx(points / 2)
    assert simulate(field, points, 2) == pytest.approx(points / 4)


@pytest.mark.parametrize("partial", [False, True])
def test_a_real_overlap_is_named(partial):
    pieces = list(triangles(15, 1e-9))
    with pytest.raises(GeometryError, match=f"pieces 9 and {len(pieces)} overlap"):
        PWAField.from_pieces([*pieces, pieces[9]], cube(2, 1.5), time="discrete", partial=partial)


@pytest.mark.parametrize("half", [1, 1e10, 1e15])
def test_a_wide_domain_hides_no_gap_and_no_overlap(half):
    def sides(start):
        return [
            Piece([row], [e], -np.eye(2), [0, 0]) for row, e in (([-1, 0], 0.5), ([1, 0], -start))
        ]

    with pytest.raises(GeometryError, match="missing"):
        PWAField.from_pieces(sides(0.50001), cube(2, half))
    with pytest.raises(GeometryError, match="overlap"):
        PWAField.from_pieces(sides(0.49999), cube(2, half))


def test_rows_that_are_scaled_differently_are_one_plane():
    pieces = [
        Piece([[1, 3]], [7], np.eye(2), [0, 1]),
        Piece([[-0.1, -0.3]], [-0.7], np.eye(2), [0, 0]),
    ]
    model = PWAField.from_pieces(pieces, cube(2, 5.0)).model
    assert not model.has_seams
    assert [rows.tolist() for rows in model.rows] == [[[1, 3, 7]], [[-1, -3, -7]]]


def test_a_map_keeps_a_flat_piece():
    pieces = [Piece([], [], [[0.5]], [0]), Piece([[1], [-1]], [-0.5, 0.5], [[0]], [9])]
    assert len(PWAField.from_pieces(pieces, cube(1), time="discrete").model.maps) == 2


def test_pieces_stay_on_their_domain():
    small = PWAField.from_pieces([Piece([[1], [-1]], [1, 1], [[-1]], [0])], cube(1))
    with pytest.raises(InputError, match="another domain"):
        PWAField(small.model, Cell.box([-5], [5]))


@pytest.mark.parametrize("tiny", [1e-310, 5e-324])
def test_a_tiny_coefficient_merges_no_planes(tiny):
    below = Piece([[1e-3, -1], [tiny, -1]], [0.9, 0.5], -np.eye(2), [0, 0])
    above = Piece([[-3 * tiny, 1]], [-0.5], np.eye(2), [0, 0])
    field = PWAField.from_pieces([below, above], cube(2))
    assert field([[0, 0.4], [0, 0.6]]).tolist() == [[0, -0.4], [0, 0.6]]
    assert [rows[:, -1].tolist() for rows in field.model.rows] == [[0.9, 0.5], [-0.5]]


@pytest.mark.parametrize("size", [1e-320, 1e300])
def test_a_row_too_small_or_large_to_measure_is_refused(size):
    overlapping = [Piece([[side * size]], [size / 2], [[side]], [0]) for side in (1, -1)]
    with pytest.raises(LimitError, match=r"pieces\[0\].E\[0\].*rescale"):
        PWAField.from_pieces(overlapping, cube(1))
