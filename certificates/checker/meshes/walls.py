"""The proof that the flow does not cross a wall that it runs along.

Lemma. Near a point of the boundary, let each wall E x + e = 0 through it have either E f > 0 at
the point, or E f >= 0 all along the wall with E f Lipschitz. Then no solution leaves the domain
there: its distance d from the domain obeys d' <= L d, and so stays zero.

Without the Lipschitz bound that is false: dx/dt = -sqrt(|x|) leaves x >= 0. One kind of root is
harmless all the same, that of the distance from a wall of a box. It is continued as a constant
outside, so it has the same value at a state and at the nearest point of the box.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from certificates.checker.meshes.modes import has_jumps, mode_circuit
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.models import Circuit, Pieces, Stage
from pwageom.models.evaluation.on_planes import Expansion, expand, states_on
from pwageom.rigorous import Interval, rationals
from pwageom.rigorous.polynomials import Polynomial, Symbol
from pwageom.rigorous.smooth import Root

_MAX_FLIPS = 4
"""Each ReLU can be written in two ways. Up to this many, all combinations are tried."""


def is_sealed(field: Field, mode: int, wall: Floats, lower: Floats, upper: Floats) -> Mask:
    """Whether the lemma holds for one mode on the part of a wall in each box (k, n)."""
    model, sealed = field.model, np.zeros(len(lower), dtype=bool)
    pushes = np.zeros(field.dimension) if field.disturbance is None else field.disturbance
    pushes_out = (np.sign(pushes) * np.sign(wall[:-1]) < 0).any()
    if pushes_out or (isinstance(model, Pieces) and model.has_seams):
        return sealed
    boxes, row = _Boxes(mode_circuit(model, mode), lower, upper), tuple(wall.tolist())
    inflow = _inflow(boxes.circuit, row, ())
    symbols = sorted({symbol for term in inflow.polynomial for symbol, _ in term if symbol[0]})
    relus = [each for each in symbols if boxes.stage(each).operation == "relu"]
    for count in range(len(relus) + 1 if len(relus) <= _MAX_FLIPS else 1):
        for flipped in itertools.combinations(relus, count):
            if not sealed.all():
                polynomial = _inflow(boxes.circuit, row, flipped).polynomial
                sealed |= boxes.no_term_is_negative(polynomial, flipped)
    for stage in inflow.stages:
        if sealed.any() and not (stage.function.is_piecewise_affine or _is_wall_root(field, stage)):
            argument = boxes.arguments[stage]
            sealed &= np.isfinite(stage.function.slope_bounds(argument, argument).magnitude).all(1)
    return sealed


@lru_cache(maxsize=256)
def _inflow(circuit: Circuit, wall: tuple[float, ...], flipped: tuple[Symbol, ...]) -> Expansion:
    """E f on the wall (E, e)."""
    row = rationals(wall)
    return expand(circuit, states_on([row], circuit.dimension), row[:-1], flipped)


@dataclass(frozen=True, eq=False)
class _Boxes:
    """The signs of a circuit's symbols over boxes."""

    circuit: Circuit
    lower: Floats
    upper: Floats

    @cached_property
    def arguments(self) -> dict[Stage, Interval]:
        return self.circuit.argument_bounds(Interval.between(self.lower, self.upper))

    def stage(self, symbol: Symbol) -> Stage:
        return self.circuit.stages[symbol[0] - 1]

    def no_term_is_negative(self, polynomial: Polynomial, flipped: tuple[Symbol, ...]) -> Mask:
        holds = np.ones(len(self.lower), dtype=bool)
        for term, coefficient in polynomial.items():
            sign, vanishes = np.full(len(holds), 1 if coefficient > 0 else -1), np.zeros_like(holds)
            for symbol, power in term:
                least, most = self._range(symbol, symbol in flipped)
                sign *= np.select([least >= 0, most <= 0], [1, -1], 0) if power % 2 else 1
                vanishes |= (least >= 0) & (most <= 0)
            holds &= (sign > 0) | vanishes
        return holds

    def _range(self, symbol: Symbol, flipped: bool) -> tuple[Floats, Floats]:
        source, row = symbol
        if source == 0:
            return self.lower[:, row], self.upper[:, row]
        argument = self.arguments[self.stage(symbol)][:, row]
        argument = -argument if flipped else argument
        return self.stage(symbol).function.range(argument.lower, argument.upper)


def _is_wall_root(field: Field, stage: Stage) -> bool:
    """Whether a stage is a root of the distance from a wall of a box, in a continuous field."""
    walls = field.domain.constraints
    is_root = isinstance(stage.function, Root) and stage.parameter >= 0
    is_box = (np.count_nonzero(walls[:, :-1], axis=1) == 1).all()
    if not (is_root and is_box and stage.sources == (0,)) or has_jumps(field.ideal_model):
        return False
    walls = rationals(walls)
    walls = walls / np.abs(walls[:, :-1]).max(axis=1, keepdims=True)
    return all((walls * np.abs(row[:-1]).max() == row).all(axis=1).any() for row in stage.exact)
