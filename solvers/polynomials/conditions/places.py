"""Where the points of a condition may lie: the parts of its region, but for the unknown's sign."""

from typing import NamedTuple

import numpy as np

from certificates import Condition
from certificates.regions import Part
from pwageom import Field
from pwageom.arrays import Floats, Indices, Mask, homogeneous, padded_rows

_PROJECTIONS = 3
"""A point is moved so many times onto the slanted row that it breaks most. That finds corners."""

_NEAREST = 1e-3
"""Half of all new points are drawn closer to the centre, down to this share of their distance."""

_SHORTEST_MOVE = 1e-3
"""A move has any length from this share of its box to the whole, with each scale equally likely."""


class Points(NamedTuple):
    """States; the disturbance at each; and the number of the place that each belongs to."""

    states: Floats
    pushes: Floats
    places: Indices

    def chosen(self, index: Indices | Mask | slice) -> "Points":
        """Some of the points."""
        return Points(self.states[index], self.pushes[index], self.places[index])

    def joined(self, others: "Points") -> "Points":
        """These points, and then the others."""
        return Points._make(map(np.concatenate, zip(self, others, strict=True)))


class Places:
    """The parts of a condition's region. A part among the exits counts once for each wall.

    Attributes
    ----------
    parts
        The part of each place.
    walls
        For each place, the row (E, e) through which a solution may leave it; or else zeros.
    """

    def __init__(self, condition: Condition, field: Field, center: Floats) -> None:
        self._field, self._center = field, center
        size, self.parts = field.dimension, list[Part]()
        walls, boxes, slanted = [], [], []
        for part in condition.region.parts(field.domain):
            for wall in field.domain.constraints if part.exits else np.zeros((1, size + 1)):
                rows = np.vstack([field.domain.constraints, part.rows(size)])
                if part.exits and not field.time.is_discrete:
                    rows = np.vstack([rows, -wall])
                box = np.array([center, center]) if part.equilibria else self._box_of(part, rows)
                if (box[0] <= box[1]).all():
                    self.parts.append(part)
                    walls.append(wall)
                    boxes.append(box)
                    slanted.append(rows[np.count_nonzero(rows[:, :-1], axis=1) > 1])
        self.walls, self._boxes = (
            np.reshape(walls, (-1, size + 1)),
            np.reshape(boxes, (-1, 2, size)),
        )
        self._slanted = padded_rows([self._in_widths(rows) for rows in slanted], size)
        self._pushes = np.zeros((2, size)) if field.disturbance is None else field.disturbance

    def __len__(self) -> int:
        return len(self.parts)

    def _box_of(self, part: Part, rows: Floats) -> Floats:
        """The corners (2, n) of a box around a part, by its cells and its rows along the axes."""
        bounds = np.array([each.bounds for each in (self._field.domain, *part.cells)])
        lower, upper = bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)
        for row in rows[np.count_nonzero(rows[:, :-1], axis=1) == 1]:
            (axis,) = np.flatnonzero(row[:-1])
            side, tighter = (lower, max) if row[axis] > 0 else (upper, min)
            side[axis] = tighter(side[axis], -row[-1] / row[axis])
        return np.array([lower, upper])

    def _in_widths(self, rows: Floats) -> Floats:
        """Rows scaled so that their heights are distances in widths of the domain."""
        return rows / np.linalg.norm(rows[:, :-1] * self._field.extent, axis=1, keepdims=True)

    def drawn(self, count: int, random: np.random.Generator) -> Points:
        """New points: evenly over their boxes, or at any distance from the centre."""
        places = random.integers(len(self), size=count)
        lower, upper = self._boxes[places].swapaxes(0, 1)
        states = lower + (upper - lower) * random.random(lower.shape)
        shrinking = _NEAREST ** np.maximum(random.uniform(-1, 1, (count, 1)), 0)
        return self.at(self._center + shrinking * (states - self._center), random, places)

    def at(self, states: Floats, random: np.random.Generator, places: Indices) -> Points:
        """Points in these places near some states. The worst disturbance is a corner of its box."""
        lower, upper = self._boxes[places].swapaxes(0, 1)
        states, rows = np.clip(states, lower, upper), self._slanted[places]
        for _ in range(_PROJECTIONS * rows[..., :-1].any()):
            heights = np.einsum("prn,pn->pr", rows, homogeneous(states))
            normals = rows[np.arange(len(rows)), heights.argmin(axis=1), :-1]
            depths = np.minimum(heights.min(axis=1, keepdims=True), 0)
            states = np.clip(states - depths * normals * self._field.extent**2, lower, upper)
        pushes = np.where(random.random(states.shape) < 0.5, self._pushes[0], self._pushes[1])
        return Points(states, pushes, places)

    def moved(self, points: Points, random: np.random.Generator) -> Points:
        """Each point after a random move. Half of them keep their disturbance.

        Half of the moves follow the difference of two points, and so any valley that the points
        have gathered in. That is differential evolution.
        """
        count, widths = len(points.places), np.ptp(self._boxes[points.places], axis=1)
        lengths = _SHORTEST_MOVE ** random.random((count, 1))
        moves = lengths * widths * random.normal(size=widths.shape) / np.sqrt(widths.shape[1])
        differences = random.permutation(points.states) - random.permutation(points.states)
        moves = np.where(random.random((count, 1)) < 0.5, moves, np.sqrt(lengths) * differences)
        new = self.at(points.states + moves, random, points.places)
        is_kept = random.random((count, 1)) < 0.5
        return new._replace(pushes=np.where(is_kept, points.pushes, new.pushes))

    def locate(self, states: Floats) -> Indices:
        """The number of a place that holds each of some states (N, n), or -1."""
        lower, upper = self._boxes.swapaxes(0, 1)
        is_boxed = ((states[:, None] >= lower) & (states[:, None] <= upper)).all(axis=2)
        holds = is_boxed & (self._slanted @ homogeneous(states).T >= 0).all(axis=1).T
        return np.where(holds.any(axis=1), holds.argmax(axis=1), -1)

    def distances(self, points: Points) -> Floats:
        """How far each point is outside a slanted row of its place, in widths of the domain."""
        rows = self._slanted[points.places]
        return -np.einsum("prn,pn->pr", rows, homogeneous(points.states)).min(axis=1)
