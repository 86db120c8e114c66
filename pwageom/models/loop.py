"""A loop as it really runs: with constants known only to a range, and controls that are held.

Both are further states. A parameter never moves. A held value moves only at a sampling instant,
where the law resets it. The extended state is (x, parameters, held values), in that order.
"""

from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats, Rationals
from pwageom.geometry import Cell
from pwageom.models.circuit import Circuit
from pwageom.models.model import Model
from pwageom.models.pieces import Pieces


class Hold(NamedTuple):
    """Every `period`, the extended state is replaced by its image under the `law`.

    The law keeps x and the parameters, and does not read the old held values.
    """

    period: float
    law: Circuit | Pieces


class Loop(Model):
    """A plant in the extended state, and its hold if it has one.

    Called as a model, it is the nominal loop: with each parameter in the middle of its range, and
    controls that act continuously. That guides searches, and no proof reads it.

    Attributes
    ----------
    parameters, held
        Their names.
    ranges
        Of shape (2, k): the bounds of the parameters, and then room for the held values. The plant
        is defined within those, so a proof must show that the held values stay there.
    nominal
        The nominal loop as a circuit in x alone, which has its jumps too; None if there is none, as
        under a law in pieces.
    """

    plant: Circuit
    hold: Hold | None
    parameters: tuple[str, ...]
    held: tuple[str, ...]
    ranges: Floats
    nominal: Circuit | None
    is_piecewise_affine = False

    def __init__(
        self,
        plant: Circuit,
        hold: Hold | None,
        ranges: Floats,
        description: dict[str, Any],
        nominal: Circuit | None = None,
    ) -> None:
        super().__init__(description, plant.time)
        self._set(plant=plant, hold=hold, ranges=np.array(ranges), nominal=nominal)
        self._set(parameters=tuple(description.get("parameters", ())))
        self._set(held=tuple(description["sampling"]["held"]) if hold else ())

    @property
    def dimension(self) -> int:
        """The number of states in x."""
        return self.plant.dimension - self.ranges.shape[1]

    @property
    def periods(self) -> Floats:
        """The turn of each angle, as in `Circuit`."""
        return self.plant.periods[: self.dimension]

    @property
    def parameter_ranges(self) -> Floats:
        """The lower and upper bounds (2, m) of the parameters."""
        return self.ranges[:, : len(self.parameters)]

    @property
    def switches(self) -> Rationals:
        """A loop names no switches. The nominal loop's are in `nominal`."""
        return np.zeros((0, self.dimension + 1), dtype=object)

    def extend(self, points: Floats, values: Floats | None = None) -> Floats:
        """The extended states just after a sampling instant, for points (N, n).

        The parameters have these values, of shape (m,) or (N, m), or else their nominal ones.
        """
        states = np.hstack([points, np.tile(self.ranges.mean(axis=0), (len(points), 1))])
        if values is not None:
            states[:, self.dimension : self.dimension + len(self.parameters)] = values
        return self.hold.law(states) if self.hold else states

    def __call__(self, points: Floats, values: Floats | None = None) -> Floats:
        return self.plant(self.extend(points, values))[:, : self.dimension]

    def jacobian(self, points: Floats, values: Floats | None = None) -> Floats:
        """The Jacobians (N, n, n) at points, under controls that act continuously."""
        plant, law = self.linearised(points, values)
        return (plant @ law)[:, : self.dimension, : self.dimension]

    def linearised(self, points: Floats, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The Jacobians of the plant and of the law, in the extended state."""
        states = self.extend(points, values)
        plant = self.plant.jacobian(states)
        if self.hold is None:
            return plant, np.broadcast_to(np.eye(self.plant.dimension), plant.shape)
        return plant, self.hold.law.jacobian(states)

    def in_words(self, values: Floats) -> str:
        """Values of the parameters, for a message."""
        pairs = zip(self.parameters, values, strict=True)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)


def padded(rows: Floats, dimension: int) -> Floats:
    """Rows (E, e) in x, as rows in an extended state of this dimension."""
    return np.insert(rows, [-1] * (dimension + 1 - rows.shape[1]), 0.0, axis=1)


def product(cell: Cell, ranges: Floats) -> Cell:
    """A cell times the box with these corners (2, k)."""
    if not ranges.shape[1]:
        return cell
    box = Cell.box(*np.hstack([cell.bounds, ranges]))
    if np.array_equal(cell.constraints, Cell.box(*cell.bounds).constraints):
        return box
    further = box.constraints[~box.constraints[:, : cell.dimension].any(axis=1)]
    rows = np.vstack([padded(cell.constraints, box.dimension), further])
    return Cell.from_halfspaces(rows[:, :-1], rows[:, -1])
