"""Arguments of the wrong kind, at the entry points that a newcomer meets."""

import numpy as np
import pytest
from systems import cube, equations

from certificates import BarrierFunction, load_certificate, mismatch
from pwageom import (
    Cell,
    Field,
    InputError,
    Problem,
    PWAField,
    closed_loop,
    converges,
    load_problem,
    simulate,
)
from pwageom.misuse import explains_misuse
from solvers import IISE, SEROAISE, Growth, Reach

FIELD, BOX, ROWS = equations("y", "-x - y"), cube(2), ["y", "-x"]


def rate(t, x):
    return -x


@pytest.mark.parametrize(
    ("call", "wanted"),
    [
        (lambda: Field.from_equations(["x", "y"], rate, BOX), "from_function"),
        (lambda: Field.from_equations("x, y", ROWS, BOX), "states must be a list"),
        (lambda: Field.from_equations(["x", "y"], ["y", None], BOX), r"derivatives\[1\] must be"),
        (lambda: Field.from_equations(["x", "y"], ROWS, "-1:1"), "Cell.box"),
        (lambda: Field.from_equations(["x", "y"], ROWS, BOX, definitions=["k"]), "dictionary"),
        (lambda: Field.from_equations(["x", "y"], ROWS, BOX, mass=2), "mass must be a list"),
        (lambda: Field.from_equations(["x", "y"], ROWS, BOX, controller=rate), "Network"),
        (lambda: Field.from_function(rate, [[-1, 1], [-1, 1]]), "Cell.box"),
        (lambda: Field.from_network("net.onnx", BOX), "load_network"),
        (lambda: PWAField.from_pieces([3], BOX), r"pieces\[0\]"),
        (lambda: closed_loop((np.eye(2), np.eye(2)), "lqr", BOX), "the gain"),
        (lambda: simulate(rate, [0, 0], 1), "from_function"),
        (lambda: simulate(FIELD, [0, 0], "1"), "duration must be a number"),
        (lambda: converges(FIELD, [0, 0], [0, 0], unsafe=[[0, 1]]), r"unsafe\[0\] must be a Cell"),
        (lambda: SEROAISE().run(rate), "from_function"),
        (lambda: SEROAISE().run(Problem("p", FIELD)), "problem's `field`"),
        (lambda: SEROAISE().run(FIELD, start="old.cert"), "start must be a CertifiedSet or None"),
        (lambda: SEROAISE(IISE(claim="barrier")).run(FIELD), "claim must be a function"),
        (lambda: IISE().run(FIELD, time_limit="5"), "time"),
        (lambda: Reach(IISE()).run(FIELD), "core must be a SEROAISE"),
        (lambda: Reach().decide(FIELD, [[0, 0], [1, 1]]), "Cell"),
        (lambda: BarrierFunction(FIELD, {}).check(), "function must be a PWAFunction"),
        (lambda: mismatch(FIELD, FIELD), "certificate must be"),
        (lambda: load_problem(FIELD), "path"),
        (lambda: load_certificate(None), "path"),
    ],
)
def test_the_error_says_what_is_wanted(call, wanted):
    with pytest.raises(InputError, match=wanted):
        call()


def test_other_errors_and_lookalikes_pass_through():
    @explains_misuse
    def size(cell: Cell, key: str = "x") -> int:
        return {"x": cell.dimension}[key]

    assert size(FIELD) == 2
    with pytest.raises(KeyError):
        size(BOX, "y")
    with pytest.raises(TypeError, match="missing"):
        size()


def test_an_error_of_the_users_own_is_not_blamed_on_a_class_that_a_search_keeps():
    class Failing(Growth):
        def grow(self, target, proved, budget):
            raise ValueError("my own")

    with pytest.raises(ValueError, match="my own"):
        IISE(growth=Failing()).run(equations("-x", "-y"), iterations=1)
