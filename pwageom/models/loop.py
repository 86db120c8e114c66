"""A loop as it really runs: with uncertain constants, unknown signals, and a sampled controller.

All are further states, which the plant's flow does not move. The extended state is

    (x, parameters, acting values, pending values, signals).

At a sample, the law computes the pending values and the states that live in software. After the
delay the pending values start to act. Without a delay the two are one and the same.
"""

from typing import Any, NamedTuple

import numpy as np

from pwageom.arrays import Floats, Mask, Rationals
from pwageom.models.circuit import Circuit
from pwageom.models.model import Model
from pwageom.models.pieces import Pieces


class Hold(NamedTuple):
    """Every `period`, the extended state is replaced by its image under the `law`.

    The law reads no old held value. It changes the pending values, and those states of x that are
    `in_software`. A law in pieces takes the extended state without its signals.
    """

    period: float
    law: Circuit | Pieces
    delay: float
    in_software: Mask

    @property
    def durations(self) -> tuple[float, ...]:
        """The parts of a period, before and after the delay. They add up to it exactly.

        So the delay counts as rounded to the last bit of the period.
        """
        rest = self.period - self.delay
        return tuple(each for each in (self.period - rest, rest) if each)


class Names(NamedTuple):
    """The names of a loop's further states."""

    parameters: tuple[str, ...]
    held: tuple[str, ...]
    signals: tuple[str, ...]


class Loop(Model):
    """A plant in the extended state, and its hold if it has one.

    Called as a model, it is the nominal loop: with each parameter and signal in the middle of its
    range, and a controller that acts continuously. That guides searches, and no proof reads it.

    Attributes
    ----------
    parameters, held, signals
        Their names.
    ranges
        Of shape (2, k): the bounds of all further states, with room for the held values. The plant
        is defined within those, so a proof must show that the held values stay there, or else that
        each term is defined wherever they go.
    nominal
        The nominal loop as a circuit in x alone, which has its jumps too; None if there is none, as
        under a law in pieces.
    blur
        How far each state of the loop that this one stands for may be from its own. It is zero
        unless this loop has been `smoothed`.
    """

    plant: Circuit
    hold: Hold | None
    parameters: tuple[str, ...]
    held: tuple[str, ...]
    signals: tuple[str, ...]
    ranges: Floats
    nominal: Circuit | None
    blur: Floats
    is_piecewise_affine = False

    def __init__(
        self,
        plant: Circuit,
        hold: Hold | None,
        names: Names,
        ranges: Floats,
        description: dict[str, Any],
        nominal: Circuit | None = None,
        blur: Floats | None = None,
    ) -> None:
        super().__init__(description, plant.time)
        self._set(plant=plant, hold=hold, ranges=np.array(ranges), nominal=nominal)
        self._set(blur=np.zeros(self.dimension) if blur is None else blur, **names._asdict())

    @property
    def dimension(self) -> int:
        """The number of states in x."""
        return self.plant.dimension - self.ranges.shape[1]

    @property
    def periods(self) -> Floats:
        """The turn of each angle, as in `Circuit`."""
        return self.plant.periods[: self.dimension]

    @property
    def acting(self) -> slice:
        """Where the extended state has the held values that act on the plant."""
        first = self.dimension + len(self.parameters)
        return slice(first, first + len(self.held))

    @property
    def pending(self) -> slice:
        """Where it has those that the law has last computed. The signals follow."""
        end = self.plant.dimension - len(self.signals)
        return slice(end - len(self.held), end)

    @property
    def uncertain(self) -> list[int]:
        """Where it has the parameters, and then the signals."""
        signals = range(self.pending.stop, self.plant.dimension)
        return [*range(self.dimension, self.acting.start), *signals]

    @property
    def uncertain_ranges(self) -> Floats:
        """The lower and upper bounds of the parameters, and then of the signals."""
        return self.ranges[:, np.array(self.uncertain, np.intp) - self.dimension]

    @property
    def parameter_ranges(self) -> Floats:
        """The lower and upper bounds (2, m) of the parameters."""
        return self.uncertain_ranges[:, : len(self.parameters)]

    @property
    def signal_ranges(self) -> Floats:
        """The lower and upper bounds (2, s) of the signals."""
        return self.uncertain_ranges[:, len(self.parameters) :]

    @property
    def switches(self) -> Rationals:
        """A loop names no switches. The nominal loop's are in `nominal`."""
        return np.zeros((0, self.dimension + 1), dtype=object)

    def extend(self, points: Floats, values: Floats | None = None) -> Floats:
        """The extended states in which solutions start from points (N, n), just before a sample.

        The first sample's values act from the start, so they count as held already. The `values`,
        of shape (k,) or (N, k), are those of the parameters, and may go on with the signals. Any
        others are nominal.
        """
        states = np.hstack([points, np.tile(self.ranges.mean(axis=0), (len(points), 1))])
        if values is not None:
            states[:, self.uncertain[: values.shape[-1]]] = values
        states[:, self.acting] = states[:, self.pending] = self.sampled(states)[:, self.pending]
        return states

    def sampled(self, states: Floats) -> Floats:
        """Extended states just after a sample."""
        if self.hold is None:
            return states
        read, unread = np.hsplit(states, [self.hold.law.dimension])
        return np.hstack([self.hold.law(read), unread])

    def __call__(self, points: Floats, values: Floats | None = None) -> Floats:
        states = self.extend(points, values)
        outputs = self.plant(states)
        if self.hold:
            outputs = outputs + (self.sampled(states) - states) / self.hold.period
        return outputs[:, : self.dimension]

    def jacobian(self, points: Floats, values: Floats | None = None) -> Floats:
        """The Jacobians (N, n, n) at points, under a controller that acts continuously."""
        return self.slopes(points, values)[..., : self.dimension]

    def slopes(self, points: Floats, values: Floats | None = None) -> Floats:
        """The same, by all of the extended state. Those by the held values are zero."""
        plant, law = self.linearised(points, values)
        identity, size = np.eye(self.plant.dimension), self.dimension
        controls = np.broadcast_to(identity, law.shape).copy()
        controls[:, self.acting] = law[:, self.pending]
        rates = (law - identity)[:, :size] / self.hold.period if self.hold else 0.0
        return (plant @ controls)[:, :size] + rates

    def linearised(self, points: Floats, values: Floats | None = None) -> tuple[Floats, Floats]:
        """The Jacobians of the plant and of the law, in the extended state."""
        states = self.extend(points, values)
        plant = self.plant.jacobian(states)
        law = np.broadcast_to(np.eye(self.plant.dimension), plant.shape).copy()
        if self.hold:
            read = self.hold.law.dimension
            law[:, :read, :read] = self.hold.law.jacobian(states[:, :read])
        return plant, law

    def in_words(self, values: Floats) -> str:
        """Values of the parameters, and perhaps of the signals, for a message."""
        pairs = zip((*self.parameters, *self.signals), values, strict=False)
        return ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
