"""The change of a circuit from an anchor, as a linear function plus one error for each unit.

Lemma. Let a unit's argument change by u from its anchor, with |u| <= range. Its output then changes
by m u, for a mean slope m within proved bounds. Take the middle of those, and their radius d. What
is left is the error d range w, for a symbol w with |range w| <= |u|, and so |w| <= 1. So, stage by
stage, every change is a linear function of the inputs' changes and of those symbols.

A symbol is an unknown number. A form is a matrix with a row for each symbol, and a column for each
value that it describes.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import Circuit, Stage
from pwageom.rigorous import Interval

Anchors = Mapping[Stage, Interval]
"""Bounds on each stage's argument at the anchor."""

Ranges = Callable[[Stage, slice, Interval], Floats]
"""Gives the ranges of a stage's units, from their numbers and the form of their arguments."""


class Secants(NamedTuple):
    """The forms of a circuit's `outputs` and of its units' `arguments`, and the units' `ranges`.

    Their rows are those of the inputs, and then one for each unit. They hold as long as each
    argument keeps to its range, which is for the caller to prove.
    """

    outputs: Interval
    arguments: Interval
    ranges: Floats


def units_of(circuit: Circuit) -> dict[Stage, slice]:
    """The numbers of each stage's units. A linear stage has none."""
    counts = [0 if each.operation == "linear" else len(each.table) for each in circuit.stages]
    ends = np.cumsum(counts).tolist()
    triples = zip(circuit.stages, counts, ends, strict=True)
    return {stage: slice(end - count, end) for stage, count, end in triples}


def unit_count(circuit: Circuit) -> int:
    """The number of units in all stages."""
    return units_of(circuit)[circuit.stages[-1]].stop


def secants(
    circuit: Circuit,
    anchors: Anchors,
    inputs: Interval,
    ranges_of: Ranges,
    states: int = 0,
    bounds: Anchors | None = None,
) -> Secants:
    """The lemma's forms. They are NaN past a jump, and where a term may be undefined.

    A product's error goes with its first factor, or with the second if only that reads the first
    symbols, the `states`. So the error of a signal times a state vanishes with the state. Any
    `bounds` hold each stage's argument wherever the forms are to hold, and at the anchors.
    """
    units, count, first = units_of(circuit), unit_count(circuit), inputs.shape[0]
    arguments, ranges = [with_rows(inputs, first + count)[:, :0]], np.zeros(count)

    def step(stage: Stage, sources: list[Interval]) -> Interval:
        argument, own = stage.linear_bounds(sources), units[stage]
        if stage.operation == "linear":
            return argument
        arguments.append(argument)
        ranges[own] = ranges_of(stage, own, argument)
        is_swapped = stage.operation == "product" and not argument.mid[:states, 0].any()
        order = slice(None, None, -1 if is_swapped and states else 1)
        reached = anchors[stage].widened(ranges[own])
        reached = overlap(reached, bounds[stage]) if bounds else reached
        slopes = _mean_slopes(stage, anchors[stage][order], reached[order], ranges[own][order])[
            order
        ]
        errors = np.diag((Interval.of(slopes.radius) * ranges[own]).upper)
        change = (argument * slopes.mid).replaced(
            np.s_[first + own.start : first + own.stop], errors
        )
        return stage.function.summed(change)

    outputs = circuit.run(with_rows(inputs, first + count), step)
    return Secants(outputs, Interval.concatenate(arguments, axis=1), ranges)


def _mean_slopes(stage: Stage, anchor: Interval, reached: Interval, ranges: Floats) -> Interval:
    """Bounds on the slope of a secant from the anchor to a point that is reached, within range."""
    function = stage.function
    slopes = function.slope_bounds(reached, anchor)
    if stage.operation == "relu":
        # Up to the kink the slope is that of the anchor's side, and that is this share of the way.
        gap = np.maximum(np.maximum(anchor.lower, -anchor.upper), 0.0)
        share = np.clip((Interval.of(ranges).reciprocal() * gap).lower, 0.0, 1.0)
        lower = np.where(anchor.lower > 0, share, 0.0)
        upper = np.where(anchor.upper < 0, (-Interval.of(share) + 1.0).upper, 1.0)
        slopes = Interval.where(slopes.radius > 0, Interval.between(lower, upper), slopes)
    else:
        bend = Interval.of(function.curvature_bounds(reached).magnitude) * ranges * 0.5
        slopes = overlap(slopes, function.slope_bounds(anchor, anchor).widened(bend.upper))
    low, high = function.domain
    is_defined = (reached.lower >= low) & (reached.upper <= high)
    return Interval.where(ranges == 0, 0.0, Interval.where(is_defined, slopes, np.nan))


def overlap(first: Interval, second: Interval) -> Interval:
    """What two bounds on the same numbers have in common. A second that is NaN says nothing."""
    lower, upper = np.maximum(first.lower, second.lower), np.minimum(first.upper, second.upper)
    return Interval.where(np.isfinite(lower + upper), Interval.between(lower, upper), first)


def with_rows(form: Interval, count: int) -> Interval:
    """A form with zeros for further symbols, up to so many in all."""
    return Interval.concatenate(
        [form, Interval.of(np.zeros((count - form.shape[0], form.shape[1])))]
    )


def total_size(form: Interval) -> Floats:
    """A bound on each value of a form, all of whose symbols lie between -1 and 1."""
    return Interval.of(form.magnitude).sum(0).upper
