"""The field on the set that a step sweeps out, in the form that `step` gives it."""

from certificates.checker.tubes.problem import ConstrainedSystem, Workspace
from pwageom.kernels.lanes import load, store, total
from pwageom.kernels.subroutines import inlined, subroutine
from pwageom.rigorous.affine.columns import abs_times, times, transpose
from pwageom.rigorous.affine.pieces import enclose_pieces
from pwageom.rigorous.affine.rounding import ROUNDOFF
from pwageom.rigorous.affine.time_varying import enclose_along_path


@subroutine
def enclose_field(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Fill in the step's velocity, its Jacobians and its noise's box, and the units' generators.

    For a map the velocity is the next state. False if the field has no bound on the set.
    """
    if len(system.model.maps):
        is_bounded = _enclose_pieces(system, workspace)
    else:
        is_bounded = _enclose_circuit(system, workspace)
    # A disturbance is one more error of the field.
    step = workspace.step
    middle, radius = load(system.disturbance.middle), load(system.disturbance.radius)
    if is_bounded and total(abs(middle) + radius) > 0:
        store(step.velocity[0], load(step.velocity[0]) + middle)
        box = load(step.noise_box) + radius + ROUNDOFF * abs(load(step.velocity[0]))
        store(step.noise_box, (1 + ROUNDOFF) * box)
    return is_bounded


@inlined
def _enclose_circuit(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """A circuit's last units are the field."""
    swept, step, forms = workspace.swept, workspace.step, workspace.forms
    program, points = system.model.program, workspace.hull.points
    quadratic, deviations = step.path_quadratic, step.guessed_deviations
    if not enclose_along_path(program, swept, points, quadratic, deviations, forms):
        return False
    for i in range(swept.dimension):
        form = forms.units[program.stages[-1].first_unit + i].output
        step.velocity[0, i], step.velocity[1, i] = form.constant, form.linear
        step.velocity[2, i] = form.quadratic
        step.noise_box[i] = program.roundoff * form.magnitude
        for j in range(swept.dimension):
            step.jacobian[j, i], step.jacobian_change[j, i] = form.slope[j], form.slope_change[j]
    return True


@inlined
def _enclose_pieces(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Pieces give one affine function of x - origin for the whole set. The path is put into it."""
    swept, step, enclosure = workspace.swept, workspace.step, workspace.enclosure
    if not enclose_pieces(system.model, swept, workspace.hull, workspace.part, enclosure):
        return False
    size, sizes = swept.dimension, step.operand
    transpose(enclosure.slope, size, step.jacobian)
    store(step.velocity[1], times(step.jacobian, step.path_linear, size))
    store(step.velocity[2], times(step.jacobian, step.path_quadratic, size))
    store(step.velocity[0], load(enclosure.value) + load(step.velocity[1]))
    store(sizes, abs(load(swept.origin)) + load(swept.extent))
    store(step.noise_box, load(enclosure.box) + ROUNDOFF * abs_times(step.jacobian, sizes, size))
    return True
