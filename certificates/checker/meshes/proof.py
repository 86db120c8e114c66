"""The check of conditions on functions that share a mesh."""

from collections.abc import Sequence

import numpy as np

from certificates.checker.equilibrium import prove_equilibrium
from certificates.checker.meshes.exact_mesh import ExactMesh
from certificates.checker.meshes.flow import Flow
from certificates.checker.meshes.inequalities import violations
from certificates.conditions import Condition
from certificates.verdict import NO_COMMON_FORM, Unproved
from pwageom import Field, NodalFunction, PWAFunction, Triangulation
from pwageom.arrays import Floats


def check_nodal(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> None:
    """Prove the conditions, or raise `Unproved`."""
    mesh = common_mesh([function for each in conditions for function in each.functions])
    proved = None if equilibrium is None else prove_equilibrium(field, equilibrium)
    exact = ExactMesh(field, mesh, proved)
    exact.require_tiling()
    exact.require_resolved(np.ones(mesh.simplices.shape))
    for function in {function for each in conditions for function in each.region.functions}:
        assert isinstance(function, NodalFunction)
        exact.require_resolved(function.corner_values)
    flow = Flow(exact)
    for condition in conditions:
        cells, points = violations(flow, condition)
        if len(cells):
            unbounded = not np.isfinite(flow.own(cells[:1]).velocity.magnitude).all()
            cause = "the field has no bound on this cell, which may cross a jump" * unbounded
            raise Unproved(condition.name, cause, cells[0], points[0])


def common_mesh(functions: Sequence[PWAFunction]) -> Triangulation:
    """The one mesh that all these functions live on."""
    meshes = [function.mesh for function in functions if isinstance(function, NodalFunction)]
    if len(meshes) < len(functions) or not all(
        np.array_equal(mesh.vertices, meshes[0].vertices)
        and np.array_equal(mesh.simplices, meshes[0].simplices)
        for mesh in meshes
    ):
        raise Unproved("form", NO_COMMON_FORM)
    return meshes[0]
