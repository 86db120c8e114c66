"""The faces that a polytope starts from, as normals with normal @ (x - x*) <= 1."""

import numpy as np

from pwageom import Cell, Field
from pwageom.arrays import Floats, homogeneous
from pwageom.geometry.conversion import unit_rows
from pwageom.geometry.polar import gauge_values, normals_around
from pwageom.models import Pieces, Stage

_SAME_PLANE = 1e-7
"""In widths of the domain: above the seams between pieces, and below a wall's clearance."""

_CLEARANCE = 1e-5
"""A polytope keeps this share of their distance inside the walls."""

_NEAR = 1e-3
"""A kink closer to the equilibrium than this share of the domain is crossed, not avoided."""


def _normals(rows: Floats, center: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return (1 + _CLEARANCE) * normals_around(rows, center)


def domain_walls(field: Field, center: Floats, unsafe: tuple[Cell, ...]) -> Floats | None:
    """The domain's walls, and a face of each unsafe cell; None if x* is not clear of them."""
    rows = [field.domain.constraints, _edge_of_pieces(field)]
    for cell in unsafe:
        sides = -cell.constraints
        widths = np.linalg.norm(sides[:, :-1] * field.extent, axis=1)
        clearance = sides @ homogeneous(center) / widths
        rows.append(sides[[clearance.argmax()]])
    walls = np.vstack(rows)
    return _normals(walls, center) if (walls @ homogeneous(center) > 0).all() else None


def _edge_of_pieces(field: Field) -> Floats:
    """The rows of partial pieces that all pieces keep: the edge of their union, if it is convex."""
    model = field.ideal_model
    if not (isinstance(model, Pieces) and model.partial):
        return np.zeros((0, field.dimension + 1))
    rows = unit_rows(np.vstack(model.rows) * np.append(field.extent, 1))
    corners = model.cells[0].vertices / field.extent
    lowest = rows[:, -1] - gauge_values(corners, -rows[:, :-1])
    edge = rows[lowest > -_SAME_PLANE]
    distinct = np.unique((edge / _SAME_PLANE).round(), axis=0, return_index=True)[1]
    return edge[distinct] / np.append(field.extent, 1)


def cell_walls(field: Field, center: Floats) -> Floats:
    """The kinks and jumps around the equilibrium's own cell, but for those very near it."""
    model, rows = field.ideal_model, [np.zeros((0, field.dimension + 1))]

    def step(stage: Stage, inputs: list[Floats]) -> Floats:
        forms = np.concatenate(inputs, axis=1) @ stage.floats[0]
        forms[-1] += stage.floats[1]
        if stage.operation == "relu":
            rows.append(forms.T)
            return forms * (homogeneous(center) @ forms > 0)
        return forms if stage.operation == "linear" else np.nan * forms[:, : stage.width]

    if isinstance(model, Pieces):
        rows.append(model.rows[model.locate(center[None])[0]])
    else:
        model.run(np.eye(field.dimension + 1, field.dimension), step)
    normals = _normals(np.vstack(rows), center)
    return normals[np.abs(normals) @ field.extent < 1 / _NEAR]
