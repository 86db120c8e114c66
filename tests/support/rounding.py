"""Trying a bound against exact arithmetic, with its allowance for rounding and without.

Subroutines are plain Python, so a trial runs them uncompiled and can swap their constants.
"""

import sys
from fractions import Fraction
from types import FunctionType

import mpmath
import numpy as np
import pytest
from numba.extending import is_jitted

from pwageom.rigorous.affine.state_set import WHOLE_BOX, StateSet, measure

TRIALS = 25
ALLOWANCES = "ROUNDOFF", "_SERIES_ROUNDOFF", "_ALLOWANCE"
COMPILED = "pwageom.rigorous.affine.", "pwageom.rigorous.taylor.", "certificates.checker."


def plain(function):
    return function.py_func if is_jitted(function) else function


def bound(*functions):
    """Make a test of a trial, which takes a random generator and asserts that a bound holds.

    Every trial must pass as the code is. Some trial must fail once these functions, and no others,
    allow nothing for rounding. That shows that rounding decides the trials.
    """

    def decorate(trial):
        def run():
            with np.errstate(all="ignore"), mpmath.workdps(60):
                for seed in range(TRIALS):
                    trial(np.random.default_rng(seed))

        def test(monkeypatch):
            _swap(monkeypatch, plain)
            run()
            for function in map(plain, functions):
                _remove_allowance(monkeypatch, function)
            with pytest.raises(AssertionError):
                run()

        return test

    return decorate


def _swap(monkeypatch, change):
    for module in [each for name, each in sys.modules.items() if name.startswith(COMPILED)]:
        for name, item in list(vars(module).items()):
            if change(item) is not item:
                monkeypatch.setattr(module, name, change(item))


class _WithoutAllowance(dict):
    """A module's names as they are at each moment, but for the allowances."""

    def __init__(self, names):
        super().__init__(dict.fromkeys(ALLOWANCES, 0.0))
        self.names = names

    def __missing__(self, name):
        return self.names[name]


def _remove_allowance(monkeypatch, function):
    bare = FunctionType(function.__code__, _WithoutAllowance(function.__globals__))
    _swap(monkeypatch, lambda item: bare if item is function else item)
    if owner := function.__qualname__.rpartition(".")[0]:
        kind = function.__globals__[owner]
        is_of_class = isinstance(vars(kind)[function.__name__], classmethod)
        monkeypatch.setattr(kind, function.__name__, classmethod(bare) if is_of_class else bare)


exact = np.vectorize(Fraction, otypes=[object])
precise = np.vectorize(lambda number: mpmath.mpf(float(number)), otypes=[object])


def rounded_down(number):
    nearest = float(number)
    return nearest if nearest <= number else np.nextafter(nearest, -np.inf)


def is_semidefinite(matrix):
    """By elimination in fractions, of the symmetric part."""
    left = (matrix + matrix.T) / 2
    for k in range(len(left)):
        if left[k, k] < 0 or (left[k, k] == 0 and left[k].any()):
            return False
        if left[k, k]:
            left = left - np.outer(left[k], left[k]) / left[k, k]
    return True


def is_in_ellipsoid(point, shape):
    """Whether an exact point is in the ellipsoid of a matrix of floats."""
    size = len(point)
    return is_semidefinite(exact(shape[:size, :size]) - np.outer(point, point))


def filled(array, values):
    """Write values into the first corner of an array."""
    array[tuple(map(slice, np.shape(values)))] = values
    return array


def zonotope(origin, generators):
    """The set origin + generators @ s, for s in the unit box."""
    states = StateSet.zeros()
    states.dimension, states.count = len(origin), WHOLE_BOX
    filled(states.origin, origin)
    filled(states.generators, generators)
    filled(states.end_generators, generators)
    measure(states)
    return states


def highest(states, direction):
    """The exact maximum of direction @ x on a `zonotope`."""
    size, direction = states.dimension, exact(direction)
    along = direction @ exact(states.generators[:size, :size])
    return direction @ exact(states.origin[:size]) + abs(along).sum()
