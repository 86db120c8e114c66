"""From the recorded equations to the stages of a circuit."""

from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import NamedTuple

from pwageom.errors import InputError
from pwageom.models.algebra.conditions import as_signs, with_steps, without_conditions
from pwageom.models.algebra.elimination import Elimination
from pwageom.models.algebra.floors import with_floors
from pwageom.models.algebra.linear import Linear
from pwageom.models.algebra.normal_form import NormalRecorder
from pwageom.models.algebra.quotients import with_limits
from pwageom.models.algebra.recorder import CONDITIONS, Node, Recorder, Replay
from pwageom.models.algebra.squares import with_squares
from pwageom.models.stage import Stage
from pwageom.models.time import Time
from pwageom.rigorous.functions import PARTIAL

_MASS_TERM = "1/det(mass)"
"""The text of the stages that solve with the mass matrix."""

Mending = tuple[Callable[[NormalRecorder, Sequence[Linear]], list[Linear]], ...]

MENDINGS: tuple[Mending, ...] = (), (with_squares,), (with_squares, with_floors)
"""Rewritings after which more terms can be proved defined. A model gets the first that will do.

A new one goes last, since a stored proof may rest on the very bounds of an earlier one.
"""


class Graph(NamedTuple):
    """Recorded equations. The `kept` values must be defined too, even if no output uses them."""

    recorder: Recorder
    outputs: list[Linear]
    kept: list[Linear]

    @property
    def jumps(self) -> list[Node]:
        """The signs and the inequalities that the values depend on."""
        nodes = map(self.recorder.nodes.__getitem__, self.recorder.needed(self.outputs + self.kept))
        return [node for node in nodes if node.operation in ("sign", "above")]

    def stages(self) -> list[Stage]:
        """The stages of a circuit. No condition may be left but jumps across planes."""
        if not isinstance(self.recorder, NormalRecorder):
            return self.recorder.stages(self.outputs, self.kept)
        plain = Recorder(self.recorder.dimension)
        replay = Replay(self.recorder, partial(as_signs, plain))
        return plain.stages([*map(replay, self.outputs)], [*map(replay, self.kept)])


def as_written(recorder: Recorder, outputs: list[Linear]) -> Graph | None:
    """Every term as it stands, on whose very bounds a stored proof may rest.

    None if there are conditions, which no stage can hold.
    """
    if any(node.operation in CONDITIONS for node in recorder.nodes.values()):
        return None
    return Graph(recorder, outputs, [*map(Linear.output, recorder.nodes)])


def rewritten(
    source: Recorder,
    outputs: list[Linear],
    mass: Sequence[list[Linear]],
    time: Time,
    moving: Container[int],
    mending: Mending,
) -> Graph:
    """With 0/0 cancelled, conditions resolved, and any mass matrix solved for."""
    recorder, size = NormalRecorder(source.dimension, time, moving), len(outputs)
    normal = Replay(source, recorder.apply)
    given = [*outputs, *(entry for row in mass for entry in row)]
    values = with_limits(recorder, [*map(normal, [*given, *_to_be_defined(source)])])
    # A term that has cancelled must still be defined. Any other is, as far as it is used.
    used = recorder.atoms_under(*values[: len(given)])
    values[len(given) :] = (each for each in values[len(given) :] if not used >= set(each.atoms))
    values = without_conditions(recorder, values)
    if time.is_discrete and recorder.uses(CONDITIONS, *values):
        values = with_steps(recorder, values)
    for rewrite in mending:
        values = rewrite(recorder, values)
    values, kept = values[: len(given)], values[len(given) :]
    if not mass:
        return Graph(recorder, values, kept)
    # This comes last, so that no rule cancels a divisor that shows the matrix to be singular.
    right, *matrix = (values[k : k + size] for k in range(0, len(values), size))
    recorder.text, elimination = _MASS_TERM, Elimination(recorder.multiply, recorder.reciprocal)
    try:
        return Graph(recorder, elimination.solve(matrix, right), kept + elimination.inverses)
    except InputError as error:
        raise type(error)(f"mass: {error}") from None


def _to_be_defined(source: Recorder) -> list[Linear]:
    """The roots, logarithms and the like that stand in no branch of a choice."""
    choices = (node for node in source.nodes.values() if node.operation == "where")
    in_branches = set(source.needed(branch for node in choices for branch in node.arguments[1:]))
    return [
        Linear.output(number)
        for number, node in source.nodes.items()
        if node.operation in PARTIAL
        and node.operation != "reciprocal"
        and number not in in_branches
    ]
