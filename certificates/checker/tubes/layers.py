"""The errors of a reachable set, as a Minkowski sum of a few ellipsoids, which are its layers.

An ellipsoid around a sum swells in every direction in which its terms differ. If each step's noise
joined a single ellipsoid, that swelling would compound: a large error in a fast mode would multiply
the errors of the slow ones. So the noise becomes a layer of its own, and each is carried along
by itself. Two are merged once they have come to look alike. Which two is a guess.
"""

from certificates.checker.tubes.heuristics import most_alike
from certificates.checker.tubes.step import Norms, ReachSet, Step
from pwageom.arrays import Floats
from pwageom.kernels.subroutines import subroutine
from pwageom.rigorous.affine import ellipsoid
from pwageom.rigorous.affine.columns import clear, copy

NO_STATE = -1


@subroutine
def carry_errors(
    norms: Norms, size: int, matrix: Floats, noise: Floats, old: ReachSet, step: Step, new: ReachSet
) -> None:
    """The new errors are the old ones under a matrix, plus a noise and the step's `rounding`."""
    metric, layers, count = norms.metric, new.layers, old.layer_count
    for k in range(count):
        ellipsoid.transform(matrix, old.layers[k], size, step.product, layers[k])
    weights = ellipsoid.start_sum(step.rounding, metric, size, layers[count])
    weights += ellipsoid.with_ellipsoid(noise, metric, size, layers[count])
    ellipsoid.end_sum(weights, size + 1, size, layers[count])
    new.layer_count = min(count + 1, norms.layer_count)
    if count == norms.layer_count:
        first = min(max(most_alike(layers, count + 1, metric, size), 0), count - 1)
        _fill_sum(layers, first, 2, metric, size, step.image)
        copy(step.image, size, layers[first])
        for k in range(first + 1, count):
            copy(layers[k + 1], size, layers[k])
    _fill_sum(layers, 0, new.layer_count, metric, size, new.ellipsoid)


@subroutine
def _fill_sum(
    layers: Floats, first: int, count: int, metric: Floats, size: int, out: Floats
) -> None:
    """An ellipsoid around the sum of so many layers in a row."""
    clear(size, out)
    weights = 0.0
    for k in range(first, first + count):
        weights += ellipsoid.with_ellipsoid(layers[k], metric, size, out)
    ellipsoid.end_sum(weights, count, size, out)


@subroutine
def copy_errors(source: ReachSet, size: int, reach_set: ReachSet) -> None:
    """Give a reachable set the errors of another."""
    reach_set.layer_count = source.layer_count
    copy(source.ellipsoid, size, reach_set.ellipsoid)
    for k in range(source.layer_count):
        copy(source.layers[k], size, reach_set.layers[k])


@subroutine
def set_errors(state: int, other: int, size: int, reach_set: ReachSet) -> None:
    """Make one state's error that of another, or zero for `NO_STATE`. Nothing is rounded."""
    _set_in(state, other, size, reach_set.ellipsoid)
    for k in range(reach_set.layer_count):
        _set_in(state, other, size, reach_set.layers[k])


@subroutine
def _set_in(state: int, other: int, size: int, shape: Floats) -> None:
    for k in range(size):
        shape[state, k] = shape[other, k] if other != NO_STATE else 0.0
    for k in range(size):
        shape[k, state] = shape[k, other] if other != NO_STATE else 0.0
