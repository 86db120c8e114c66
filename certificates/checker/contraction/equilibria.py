"""The proof that a loop has an equilibrium for each value in a patch, with its signals at rest.

At an equilibrium the plant stands still under the law's values, and the law leaves the states in
software as they are. Call that g(x, p) = 0. The period and the delay play no part in it.

Lemma (Krawczyk). Write x = center + tilt q + y F, where q is the parameters' offset in the patch.
Let Y be invertible, and let y - g Y map a box of y into itself for every q. By Brouwer's theorem it
has a fixed point, which is an equilibrium. That also lies in the box's image, which is a zonotope.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certificates.checker.contraction.parts import Parts
from certificates.checker.contraction.secants import (
    Anchors,
    overlap,
    secants,
    total_size,
    units_of,
    with_rows,
)
from certificates.verdict import Unproved
from pwageom.arrays import Floats
from pwageom.models import Circuit, Stage
from pwageom.rigorous import Interval, matrices, rationals

_TRIES, _INFLATION = 12, 1.2
"""The box is replaced by its image so many times at most, each time enlarged by this factor."""

_FIRST_BOX = 2.0**-40
"""The first box has this share of the size of the centre and of the domain."""


class Equilibria(NamedTuple):
    """Each is the extended state `center` + s @ `form`, for symbols s between -1 and 1.

    The first symbols are the parameters, as shares of the patch. `plant` and `law` have the anchors
    of those circuits for all the equilibria. The true states may differ from those of a smoothed
    loop by its `blur`.
    """

    center: Interval
    form: Interval
    plant: Anchors
    law: Anchors
    blur: Floats

    def heights(self, rows: Floats) -> Interval:
        """Bounds on E y + e for each row (E, e), where y is within the blur of an equilibrium."""
        blur = Interval.of(self.blur[:, None] * np.eye(len(self.blur), self.form.shape[1]))
        changes = Interval.concatenate([self.form, blur]) @ rows[:, :-1].T
        return self.center.heights(rows).widened(total_size(changes))


class _Image(NamedTuple):
    """A circuit's output at a point, the form of its change, and its anchors on the whole set."""

    value: Interval
    form: Interval
    anchors: Anchors


def equilibria_of(parts: Parts, values: Interval, center: Floats, tilt: Floats) -> Equilibria:
    """For the parameters within `values`. The `center` (n,) and the `tilt` (n, m) are guesses."""
    loop, size, count = parts.loop, len(center), len(values.mid)
    point = np.append(center, loop.ranges.mean(axis=0))
    point[size : size + count] = values.mid
    along = np.zeros((count, len(point)))
    along[:, : size + count] = np.hstack([tilt.T, np.eye(count)]) * values.radius[:, None]
    at_rest, value, residual = _closed_loop(parts, Interval.of(point), Interval.of(along))
    if not (value.magnitude.any() or residual.magnitude.any()):
        return at_rest  # As mostly at the origin, the guess is exact for every value.
    for axes in _box_axes(parts, point):
        if found := _by_krawczyk(parts, point, Interval.of(along), axes):
            return found
    raise Unproved("equilibrium", "some value of the parameters may have none", witness=center)


def _by_krawczyk(parts: Parts, point: Floats, along: Interval, axes: Floats) -> Equilibria | None:
    """The lemma for one F, the `axes`. `along` is the form of the guess, in the parameters."""
    box, own = np.full(len(axes), _FIRST_BOX), slice(along.shape[0], along.shape[0] + len(axes))
    for _ in range(_TRIES):
        form = Interval.concatenate([along, Interval.of(axes) * box[:, None]])
        _, value, residual = _closed_loop(parts, Interval.of(point), form)
        guess = matrices.inverse(Interval.of((residual.mid[own] / box[:, None])[None])).mid
        moves = -(residual @ guess[0])
        moves = moves.replaced(own, moves[own] + np.diag(box))
        shift = -(value[None] @ guess[0])
        image = total_size(Interval.concatenate([shift, moves]))
        if (image < box).all() and np.isfinite(matrices.inverse(Interval.of(guess)).radius).all():
            form = moves @ axes + with_rows(along, moves.shape[0])
            return _closed_loop(parts, (shift @ axes)[0] + point, form)[0]
        box = _INFLATION * image + _FIRST_BOX
    return None


def _box_axes(parts: Parts, point: Floats) -> Iterator[Floats]:
    """Choices of F, as rows in the extended state. Any would do for the proof.

    The first lie along the states. They suit a term that enters several equations, as a flow
    between two tanks does. Of the second, each changes one entry of g alone, to first order. They
    suit a high gain, whose terms cancel at an equilibrium.
    """
    size = parts.loop.dimension
    widths = np.abs(parts.always.walls[:, -1]).max() + np.abs(point[:size])
    yield (of_states := widths[:, None] * np.eye(size, len(point)))
    changes = _closed_loop(parts, Interval.of(point), Interval.of(_FIRST_BOX * of_states))[2]
    axes = matrices.inverse(Interval.of(changes.mid[None, :size])).mid[0] @ of_states
    yield axes / np.abs(axes[:, :size] / widths).max(axis=1, keepdims=True)


def _closed_loop(
    parts: Parts, point: Interval, form: Interval
) -> tuple[Equilibria, Interval, Interval]:
    """A set of extended states, with what the law holds on it; and g's value and its form."""
    loop, x = parts.loop, slice(parts.loop.dimension)
    law = _image(parts.law, point, form) if parts.law else _Image(point, form, {})
    form = with_rows(form, law.form.shape[0])
    for place in (loop.acting, loop.pending):
        point = point.replaced(place, law.value[loop.pending])
        form = form.replaced(np.s_[:, place], law.form[:, loop.pending])
    plant = _image(loop.plant, point, form)
    states = Equilibria(point, form, plant.anchors, law.anchors, loop.blur)
    count = plant.form.shape[0]
    if loop.time.is_discrete:
        return states, (plant.value - point)[x], (plant.form - with_rows(form, count))[:, x]
    in_software = loop.hold.in_software if loop.hold else np.zeros(loop.dimension, bool)
    value = Interval.where(in_software, (law.value - point)[x], plant.value[x])
    jumps = with_rows(law.form - form, count)
    return states, value, Interval.where(in_software, jumps[:, x], plant.form[:, x])


def _image(circuit: Circuit, point: Interval, form: Interval) -> _Image:
    (at_point, value), box = _bounds_on(circuit, point, {}), point.widened(total_size(form))
    plain = circuit.argument_bounds(box)
    found = secants(circuit, at_point, form, lambda _, __, each: total_size(each), bounds=plain)
    by_forms = {
        stage: at_point[stage].widened(found.ranges[units])
        for stage, units in units_of(circuit).items()
        if stage.operation != "linear"
    }
    return _Image(value, found.outputs, _bounds_on(circuit, box, by_forms)[0])


def _bounds_on(circuit: Circuit, box: Interval, known: Anchors) -> tuple[Anchors, Interval]:
    """Bounds on each stage's argument, within any that are known; and on the output.

    An output that is exactly zero, as the sine of zero is, gets no width.
    """
    anchors = {}

    def step(stage: Stage, inputs: list[Interval]) -> Interval:
        argument = stage.linear_bounds(inputs) + stage.bounds[1]
        anchors[stage] = argument = overlap(known[stage], argument) if stage in known else argument
        zeros = rationals(np.zeros(len(stage.table)))
        is_zero = stage.function.summed(argument.magnitude) == 0
        is_zero &= stage.function.exact_value(zeros, 0) == 0
        return Interval.where(is_zero, 0.0, stage.function.bounds(argument))

    return anchors, circuit.run(box, step)
