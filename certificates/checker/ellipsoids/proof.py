"""The two halves of the proof: outside a small copy of the ellipsoid, and inside it."""

import numpy as np

from certificates.checker.ellipsoids.parts import Parts, split
from certificates.checker.ellipsoids.s_procedure import inequalities
from certificates.checker.ellipsoids.shell import RoundCoordinates, Shell
from certificates.checker.equilibrium import MAX_SHIFT, ProvedEquilibrium, prove_equilibrium
from certificates.checker.gauges import Contraction, disturbance_of
from certificates.checker.slopes import slope_model
from certificates.functions.ellipsoid import EllipsoidGauge, ShellProof
from certificates.verdict import Unproved
from pwageom import Cell, Field
from pwageom.arrays import Floats, Indices
from pwageom.limits import MAX_SHELL_SPLITS
from pwageom.models.evaluation.compiled import compiled_model
from pwageom.rigorous import Interval

_LEAST_APEX, _MOST_REACH = 2.0**-60, 2.0**60
"""Between these, no square of a radius underflows or overflows."""


_BATCH_NUMBERS = 2**20
"""Parts are proved in batches whose largest array has about this many entries."""


def prove_ellipsoid(field: Field, gauge: EllipsoidGauge) -> Contraction:
    """Prove that {g <= 1} is in the domain's interior and that g falls, or raise `Unproved`."""
    if not (_LEAST_APEX <= gauge.apex <= gauge.reach and 1 <= gauge.reach <= _MOST_REACH):
        raise Unproved(
            "form", "an ellipsoid's apex must be positive, and its reach past that and 1"
        )
    if field.time.is_discrete and gauge.rate > 1:
        raise Unproved("form", "a map's gauge cannot fall at a rate past 1")
    equilibrium = prove_equilibrium(field, gauge.center)
    if not ((equilibrium.box - gauge.center) @ gauge.frame.T).length() <= MAX_SHIFT:
        problem = "the centre is too far from it for so small an ellipsoid"
        raise Unproved("equilibrium", problem, witness=gauge.center)
    coordinates = RoundCoordinates.of(gauge.frame, equilibrium.box)
    if not (_distances(coordinates, field.domain.constraints) > 1).all():
        raise Unproved("no exit", "the ellipsoid may leave the domain", witness=gauge.center)

    inner = inner_shell(field, equilibrium, coordinates, gauge.apex, gauge.rate)
    outer = outer_shell(field, coordinates, (gauge.apex, gauge.reach), gauge.rate)
    for shell, proof, scale in ((inner, gauge.inner, gauge.apex), (outer, gauge.outer, 1.0)):
        if (point := _unproved_point(shell, proof)) is not None:
            witness = gauge.center + scale * gauge.axes @ point
            raise Unproved("contraction", "the gauge may not fall here", witness=witness)

    def least_on(cell: Cell) -> float:
        return float(_distances(coordinates, -cell.constraints).max())

    push = Interval.of([(disturbance_of(field) @ gauge.frame.T).length()])
    return Contraction(np.array([gauge.rate]), push, least_on, equilibrium.box)


def outer_shell(
    field: Field, coordinates: RoundCoordinates, radii: tuple[float, float], rate: float
) -> Shell:
    """The model itself, between two radii."""
    return Shell(compiled_model(field), coordinates, Parts.shell(field.dimension, *radii), rate)


def inner_shell(
    field: Field,
    equilibrium: ProvedEquilibrium,
    coordinates: RoundCoordinates,
    apex: float,
    rate: float,
) -> Shell:
    """The model's slopes within the radius `apex`, on the unit sphere."""
    slopes = slope_model(field, equilibrium, (coordinates.axes * apex).length())
    from_zero = coordinates._replace(center=Interval.of(np.zeros(field.dimension)))
    return Shell(slopes, from_zero, Parts.shell(field.dimension, 1.0, 1.0), rate)


def _distances(coordinates: RoundCoordinates, rows: Floats) -> Floats:
    """For each row (E, e), a level of g below which E x + e > 0; not positive if there is none."""
    slopes, values = coordinates.heights(rows)
    return (values * Interval.of(slopes.length()).reciprocal()).lower


def _unproved_point(shell: Shell, proof: ShellProof) -> Floats | None:
    """The middle of a part that reaches into the unit ball and is not proved; None if none is."""
    size = len(shell.coordinates.frame)
    errors = shell.error_count
    if max(len(proof.splits), len(proof.cases)) > MAX_SHELL_SPLITS:
        raise Unproved(
            "form", f"the ellipsoid is past the limit of {MAX_SHELL_SPLITS} splits or cases"
        )
    if proof.multipliers.shape[1] != size + 2 + errors:
        raise Unproved("form", "the ellipsoid's multipliers do not fit the model")
    parts, leaves = split(shell.whole, proof.splits)
    leaves = leaves[parts.chosen(leaves).reaching(1.0)]
    listed = {(part, piece): row for row, (part, piece) in enumerate(proof.cases.tolist())}
    pieces = shell.model.pieces
    each = (2 * size + 1) ** 2 * max(size, len(pieces.boxes)) + 2 * size * errors + len(pieces.rows)
    step = _BATCH_NUMBERS // each + 1
    for first in range(0, len(leaves), step):
        if len(failed := _unproved(shell, parts, leaves[first : first + step], proof, listed)):
            return (parts.lower + parts.upper)[failed[0], :-1] / 2
    return None


def _unproved(
    shell: Shell, parts: Parts, batch: Indices, proof: ShellProof, listed: dict[tuple, int]
) -> Indices:
    """Some parts of a batch that are not proved; none only if all are."""
    is_met, is_covered = shell.pieces_on(parts.chosen(batch))
    if not is_covered.all():
        return batch[~is_covered]
    places, pieces = np.nonzero(is_met)
    numbers = batch[places]
    rows = np.array([listed.get(case, -1) for case in zip(numbers, pieces, strict=True)], dtype=int)
    if (rows < 0).any():
        return numbers[rows < 0]
    bounds = shell.bounds(parts.chosen(numbers), pieces, proof.is_second_order)
    terms = inequalities(parts.chosen(numbers), bounds, shell.rate, shell.model.is_map)
    return numbers[~terms.hold(proof.multipliers[rows])]
