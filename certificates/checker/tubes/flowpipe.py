"""Carrying a cell's reachable set along a flow or a map, one step at a time.

Lemma. Guess a zone for the next step, and enclose the field on it as A y + b + w, with w in an
ellipsoid. While a solution stays in the zone it solves that linear inclusion. If the inclusion's
solutions all stay strictly inside the zone for the whole step, so does the true one, by continuity.
"""

from certificates.checker.tubes.heuristics import correct_sweep, guess_sweep, note_trend
from certificates.checker.tubes.inclusion import stays_in_zone, step_of_flow, step_of_map
from certificates.checker.tubes.problem import ConstrainedSystem, Workspace
from pwageom.rigorous.affine.ellipsoid import around_segments
from pwageom.rigorous.affine.enclosure import enclose
from pwageom.rigorous.affine.hull import COUNT
from pwageom.rigorous.affine.pieces import enclose_pieces
from pwageom.rigorous.affine.regions import first_crossed, next_met
from pwageom.rigorous.affine.zone import Struct, measure
from pwageom.subroutines import subroutine

_GUESSES = 4
"""A step fails if this many zones in turn do not hold it. A shorter step is then cheaper."""


@subroutine
def zone_of(reach_set: Struct, size: int, count: int, zone: Struct) -> None:
    """Make the zone that is just this reachable set, for a hull of `count` points."""
    zone.dimension, zone.count, zone.is_swept = size, count, 0
    for i in range(size):
        zone.origin[i], zone.shift[i], zone.box[i] = reach_set.center[i], 0.0, 0.0
        for j in range(size):
            zone.start[i, j] = zone.end[i, j] = reach_set.frame[i, j]
            zone.ellipsoid[i, j] = reach_set.ellipsoid[i, j]
    measure(zone)


@subroutine
def advance(
    system: ConstrainedSystem, workspace: Workspace, old: Struct, step: float, new: Struct
) -> bool:
    """Bound the reachable set after a step, and the zone swept meanwhile. False if that fails."""
    size, zone, bounds = len(system.scale), workspace.swept, workspace.bounds
    zone_of(old, size, workspace.hull.sizes[COUNT], zone)
    if not system.model.is_map:
        bounds.step = step
        guess_sweep(old, step, zone)
        _sweep(zone)
    for _ in range(_GUESSES):
        if not _enclose_field(system, workspace):
            return False
        if system.model.is_map:
            step_of_map(system.metric, zone, workspace.enclosure, bounds, new)
            return True
        if not step_of_flow(system.metric, system.scale, zone, workspace.enclosure, bounds, new):
            return False
        is_inside = stays_in_zone(zone, bounds, new)
        note_trend(size, bounds, new.trend)
        if is_inside:
            return True
        correct_sweep(bounds, new, zone)
        _sweep(zone)
    return False


@subroutine
def stays_clear(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Whether the last step's zone is inside the domain and meets no unsafe cell."""
    zone = workspace.swept
    if first_crossed(system.domain, 0, zone, workspace.hull.points) >= 0:
        return False
    return next_met(system.unsafe, 0, -1, zone, workspace.hull, workspace.part) < 0


@subroutine
def _sweep(zone: Struct) -> None:
    """Make a zone of whatever was guessed."""
    zone.is_swept = 1
    for i in range(zone.dimension):
        zone.box[i] = abs(zone.box[i])
    measure(zone)


@subroutine
def _enclose_field(system: ConstrainedSystem, workspace: Workspace) -> bool:
    """Find A and b on the swept zone, and the ellipsoid of w. False if there is no bound."""
    zone, enclosure, forms = workspace.swept, workspace.enclosure, workspace.forms
    if len(system.model.maps):
        is_bounded = enclose_pieces(system.model, zone, workspace.hull, workspace.part, enclosure)
    else:
        is_bounded = enclose(system.model.program, zone, workspace.hull.points, forms, enclosure)
    if is_bounded:
        noise = workspace.bounds.noise
        around_segments(forms.errors, enclosure.box, system.metric, zone.dimension, noise)
    return is_bounded
