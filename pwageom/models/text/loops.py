"""Equations with parameters, signals or sampling, split into a plant and a law."""

import itertools
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pwageom.arrays import Floats, homogeneous
from pwageom.errors import GeometryError, InputError, UndefinedError
from pwageom.geometry import Cell
from pwageom.models.algebra.compilation import Mending
from pwageom.models.circuit import Circuit
from pwageom.models.loop import Hold, Loop, Names
from pwageom.models.pieces import Piece, Pieces
from pwageom.models.prism import Prism, padded
from pwageom.models.singularities import require_defined
from pwageom.models.text.equations import Equations, first_defined
from pwageom.models.text.running import PiecewiseLaw, Ranges
from pwageom.models.text.statement import Statement
from pwageom.models.time import DISCRETE

logger = logging.getLogger(__name__)

LawOn = Callable[[Prism], Circuit | Pieces]
"""Gives the law on an extended domain."""

_SAMPLES = 2000
"""The law is tried at so many states and at so many corners, for the range of the held values."""

_ROOMS = 16.0, 1.0, 1 / 16
"""A held value's range is widened by so many times itself on each side, to leave room for a tube's
errors. The later ones serve a plant that is undefined further out, as with an angle's tangent."""

_LEAST_WIDTH = 1e-3
"""A range counts as this share of its values at least, so that floats can tell its ends apart."""

_INSET = 1e-6
"""A law's pieces are used this share of the domain inside their rim, which may be ragged."""


def loop_of(statement: Statement, domain: Cell) -> Loop:
    """The model of a statement that has parameters, signals or sampling."""
    _read_every_term(statement)
    size, sampling = len(statement.states), statement.sampling
    parameters = range(size, size + len(statement.parameters))
    plant = Equations(
        _plant_statement(statement),
        is_pruned=True,
        parameters=parameters,
        in_software=statement.updates,
    )
    names = Names((*statement.parameters,), (*statement.held,), (*statement.signals,))

    def loop_with(room: Floats, law_on: LawOn | None) -> Loop:
        extended, hold = _extended_domain(statement, domain, room), None
        if sampling and law_on:
            in_software = np.isin(statement.states, [*statement.updates])
            hold = Hold(sampling.period, law_on(extended), sampling.delay, in_software)
        circuit, nominal = _defined(plant.circuit, extended), _nominal(statement, domain)
        return Loop(circuit, hold, names, extended.ranges, statement.description, nominal)

    anywhere = np.outer([-1.0, 1.0], np.ones(len(statement.held)))
    if sampling is None:
        return loop_with(anywhere, None)
    law_on, used = _law(statement, _extended_domain(statement, domain, anywhere))
    widths = np.maximum(np.ptp(used, axis=0), _LEAST_WIDTH * np.abs(used).max(axis=0))
    rooms = [used + np.outer([-share, share], widths + (widths == 0)) for share in _ROOMS]
    for room in rooms[:-1]:
        with suppress(UndefinedError):
            return loop_with(room, law_on)
    try:
        return loop_with(rooms[-1], law_on)
    except UndefinedError as error:
        listed = ", ".join(_plant_statement(statement).states)
        raise UndefinedError(
            f"{error}. A point is given as ({listed}): the plant must be defined at every state, "
            "for all held values and a little beyond them"
        ) from None


def _has_delay(statement: Statement) -> bool:
    return bool(statement.sampling and statement.sampling.delay)


def _corners(ranges: Ranges) -> Floats:
    return np.array([*ranges.values()]).reshape(-1, 2).T


def _extended_domain(statement: Statement, domain: Cell, room: Floats) -> Prism:
    """With this room (2, h) for the held values."""
    held = np.tile(room, 1 + _has_delay(statement))
    further = [_corners(statement.parameters), held, _corners(statement.signals)]
    return Prism(domain, np.hstack(further))


def _defined(circuit_on: Callable[[Prism, Mending], Circuit], domain: Prism) -> Circuit:
    """The circuit as it is written, or else mended, once its terms are proved to be defined."""

    def proved(mending: Mending) -> Circuit:
        require_defined(circuit := circuit_on(domain, mending), domain)
        return circuit

    return first_defined(proved)


def _nominal(statement: Statement, domain: Cell) -> Circuit | None:
    """With each range at its middle, and a controller that acts continuously."""
    if isinstance(statement.controller, PiecewiseLaw):
        return None
    ranges = statement.parameters | statement.signals
    middles = {name: repr((low + high) / 2) for name, (low, high) in ranges.items()}
    period, updates = statement.sampling and statement.sampling.period, statement.updates
    rows = [
        f"(({updates[name]}) - {name})/{period!r}" if name in updates else row
        for name, row in zip(statement.states, statement.rows, strict=True)
    ]
    ideal = replace(
        _with_states(statement, []), rows=rows, definitions=statement.definitions | middles
    )
    try:
        return _defined(Equations(ideal, is_pruned=True).circuit, Prism.of(domain))
    except InputError:  # The plant may jump with a held value that is not affine in the states.
        return None


def _read_every_term(statement: Statement) -> None:
    """Refuse a mistake even in a definition that is not used, and warn of an idle range."""
    if isinstance(statement.controller, PiecewiseLaw):
        whole = _plant_statement(statement)
    else:
        whole = _with_states(statement, [*statement.parameters, *statement.signals])
    # In a map each parameter's next value is itself, which is no use of it.
    rows = [*map(statement.updates.get, statement.states, statement.rows)]
    try:
        equations = Equations(replace(whole, rows=rows))
    except InputError as error:
        message = str(error)
        for name in statement.updates:
            place = f"derivatives[{statement.states.index(name)}]"
            message = message.replace(place, f"sampling.updates.{name}")
        raise type(error)(message) from None
    for kind, names in (("parameter", statement.parameters), ("signal", statement.signals)):
        for name in itertools.filterfalse(equations.uses, names):
            logger.warning("No equation uses the %s %r, so its range plays no part.", kind, name)


def _with_states(statement: Statement, names: list[str]) -> Statement:
    """The plain statement in which these names are further states that do not move."""
    size, count = len(statement.states), len(names)
    rests = names if statement.time.is_discrete else ["0"] * count
    identity = np.eye(size + count, dtype=int).astype(str).tolist()
    mass = [row + ["0"] * count for row in statement.mass] + identity[size:]
    return replace(
        statement,
        states=statement.states + names,
        rows=statement.rows + rests,
        mass=mass if statement.mass else [],
        inputs=statement.states if statement.inputs is None else statement.inputs,
        parameters={},
        signals={},
        sampling=None,
    )


def _plant_statement(statement: Statement) -> Statement:
    """In it the held names are states, and no longer what computes them."""
    held = statement.held
    pending = [f"pending {name}" for name in held if _has_delay(statement)]
    further = [*statement.parameters, *held, *pending, *statement.signals]
    plain = _with_states(statement, further)
    plain = replace(
        plain, definitions={k: v for k, v in plain.definitions.items() if k not in held}
    )
    if set(statement.outputs) <= set(held):
        return replace(plain, controller=None, inputs=None, outputs=[])
    return replace(plain, outputs=[_old(name) if name in held else name for name in plain.outputs])


def _old(name: str) -> str:
    """A name that no text can use, since it has a space."""
    return f"old {name}"


def _law(statement: Statement, domain: Prism) -> tuple[LawOn, Floats]:
    """What gives the law on an extended domain, and about the least and most that it holds."""
    law_on: LawOn
    if isinstance(statement.controller, PiecewiseLaw):
        law_on = partial(_in_pieces, statement, statement.controller)
        pieces = _in_pieces(statement, statement.controller, domain)
        values = pieces(pieces.cells[0].vertices)
    else:
        equations = Equations(_law_statement(statement), is_pruned=True)
        try:
            circuit = _defined(partial(equations.circuit, is_law=True), domain)
        except InputError as error:
            raise type(error)(f"the held values: {error}") from None
        law_on = lambda _: circuit  # noqa: E731
        values = circuit(np.vstack([domain.corners(_SAMPLES), domain.sample(_SAMPLES, seed=0)]))
    end = domain.dimension - len(statement.signals)
    values = values[np.isfinite(values).all(axis=1), end - len(statement.held) : end]
    if not len(values):
        raise InputError("the held values are too large for floats")
    return law_on, np.array([values.min(axis=0), values.max(axis=0)])


def _law_statement(statement: Statement) -> Statement:
    """The map that a sample is. With a delay, it keeps the values that are acting."""
    taken = " ".join(
        [*_plant_statement(statement).states, *statement.definitions, *statement.outputs]
    )
    # The rows must name the acting values, so those need a name that nothing else has.
    stem = next(f"acting{k}_" for k in itertools.count() if f"acting{k}_" not in taken)
    acting = [stem + name for name in statement.held if _has_delay(statement)]
    before, after = [*statement.parameters, *acting], [*statement.signals]
    plain = _with_states(statement, [*before, *map(_old, statement.held), *after])
    states = [statement.updates.get(name, name) for name in statement.states]
    rows = [*states, *before, *statement.held, *after]
    return replace(plain, rows=rows, mass=[], time=DISCRETE)


def _in_pieces(statement: Statement, law: PiecewiseLaw, extended: Prism) -> Pieces:
    """On the part of the domain that the pieces cover. A state outside that has left."""
    count = extended.ranges.shape[1] - len(statement.signals)
    domain = Prism(extended.base, extended.ranges[:, :count]).cell
    size, order = domain.dimension, [*map(statement.outputs.index, statement.held)]
    pieces = []
    for E, e, A, a in law.pieces:
        rows, affine = padded(np.column_stack([E, e]), size), np.eye(size, size + 1)
        affine[-law.outputs :] = padded(np.column_stack([A, a]), size)[order]
        pieces.append(Piece(rows[:, :-1], rows[:, -1], affine[:, :-1], affine[:, -1]))
    try:
        return Pieces(pieces, _covered(Pieces(pieces, domain, DISCRETE, partial=True)), DISCRETE)
    except GeometryError as error:
        raise GeometryError(f"the controller's pieces must tile a convex set: {error}") from None


def _covered(law: Pieces) -> Cell:
    """The domain, cut by those rows of the pieces that all pieces keep."""
    domain, rows = law.domain, np.vstack(law.rows)
    rows = rows / (np.abs(rows[:, :-1]) @ np.ptp(domain.vertices, axis=0))[:, None]
    on_pieces, on_domain = (
        (homogeneous(shape.vertices) @ rows.T).min(axis=0) for shape in (law.cells[0], domain)
    )
    rows = rows[(on_pieces > -_INSET) & (on_domain < -_INSET)]
    if not len(rows):
        return domain
    rows = rows[np.unique(np.round(rows / _INSET), axis=0, return_index=True)[1]]
    E, e = domain.constraints[:, :-1], domain.constraints[:, -1]
    return Cell.from_halfspaces(
        np.vstack([E, rows[:, :-1]]), np.append(e, rows[:, -1] - 4 * _INSET)
    )
