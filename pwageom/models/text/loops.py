"""Equations with parameters or held values, split into a plant and a law in the extended state."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats, homogeneous
from pwageom.errors import GeometryError, InputError, LimitError, UndefinedError
from pwageom.geometry import Cell
from pwageom.models.algebra.compilation import Mending
from pwageom.models.circuit import Circuit
from pwageom.models.loop import Hold, Loop, padded, product
from pwageom.models.pieces import Piece, Pieces
from pwageom.models.singularities import require_defined
from pwageom.models.text.equations import Equations, first_defined
from pwageom.models.text.running import PiecewiseLaw
from pwageom.models.text.statement import Statement
from pwageom.models.time import DISCRETE

logger = logging.getLogger(__name__)

_SAMPLES = 2000
"""States at which the law is tried, to find the range of the held values."""

_ROOMS = 16.0, 1.0, 1 / 16
"""A held value's range is widened by so many times itself on each side, to leave room for a tube's
errors. The later ones serve a plant that is undefined further out, as with an angle's tangent."""

_LEAST_WIDTH = 1e-3
"""A range counts as this share of its values at least, so that floats can tell its ends apart."""

_INSET = 1e-6
"""A law's pieces are used this share of the domain inside their rim, which may be ragged."""


def loop_of(statement: Statement, domain: Cell) -> Loop:
    """The model of a statement that has parameters or sampling."""
    known = np.array([*statement.parameters.values()]).reshape(-1, 2).T
    if len(statement.states) + known.shape[1] + len(statement.held) > limits.MAX_LOOP_STATES:
        raise LimitError(
            "states, parameters and held values are together past the limit of "
            f"{limits.MAX_LOOP_STATES}"
        )
    _read_every_term(statement)
    parameters = range(len(statement.states), len(statement.states) + known.shape[1])
    plant = Equations(_plant_statement(statement), is_pruned=True, parameters=parameters)
    if statement.sampling is None:
        circuit = _defined(plant.circuit, product(domain, known))
        return Loop(circuit, None, known, statement.description, _nominal(statement, domain))
    anywhere = np.hstack([known, np.outer([-1.0, 1.0], np.ones(len(statement.held)))])
    law_on, used = _law(statement, product(domain, anywhere))
    period = statement.sampling.period

    def with_room(share: float) -> Loop:
        widths = np.maximum(np.ptp(used, axis=0), _LEAST_WIDTH * np.abs(used).max(axis=0))
        room = share * (widths + (widths == 0))
        ranges = np.hstack([known, [used[0] - room, used[1] + room]])
        extended = product(domain, ranges)
        hold = Hold(period, law_on(extended))
        circuit = _defined(plant.circuit, extended)
        return Loop(circuit, hold, ranges, statement.description, _nominal(statement, domain))

    for share in _ROOMS[:-1]:
        with suppress(UndefinedError):
            return with_room(share)
    try:
        return with_room(_ROOMS[-1])
    except UndefinedError as error:
        names = ", ".join([*statement.states, *statement.parameters, *statement.held])
        raise UndefinedError(
            f"{error}. A point is given as ({names}): the plant must be defined at every state, "
            "for all held values and a little beyond them"
        ) from None


def _defined(circuit_on: Callable[[Cell, Mending], Circuit], domain: Cell) -> Circuit:
    """The circuit as it is written, or else mended, once its terms are proved to be defined."""

    def proved(mending: Mending) -> Circuit:
        require_defined(circuit := circuit_on(domain, mending), domain)
        return circuit

    return first_defined(proved)


def _nominal(statement: Statement, domain: Cell) -> Circuit | None:
    """With each parameter in the middle of its range, and controls that act continuously."""
    if isinstance(statement.controller, PiecewiseLaw):
        return None
    middles = {name: repr((low + high) / 2) for name, (low, high) in statement.parameters.items()}
    ideal = replace(
        statement, definitions=statement.definitions | middles, parameters={}, sampling=None
    )
    try:
        return _defined(Equations(ideal, is_pruned=True).circuit, domain)
    except InputError:  # The plant may jump with a held value that is not affine in the states.
        return None


def _read_every_term(statement: Statement) -> None:
    """Refuse a mistake even in a definition that is not used, and warn of an idle parameter."""
    if isinstance(statement.controller, PiecewiseLaw):
        whole = _plant_statement(statement)
    else:
        whole = _with_states(statement, [*statement.parameters])
    # In a map each parameter's next value is itself, which is no use of it.
    size = len(statement.states)
    equations = Equations(replace(whole, rows=whole.rows[:size]))
    for name in statement.parameters:
        if not equations.uses(name):
            logger.warning("No equation uses the parameter %r, so its range plays no part.", name)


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
        sampling=None,
    )


def _plant_statement(statement: Statement) -> Statement:
    """In it the held names are states, and no longer what computes them."""
    held = statement.held
    plain = _with_states(statement, [*statement.parameters, *held])
    plain = replace(
        plain, definitions={k: v for k, v in plain.definitions.items() if k not in held}
    )
    if set(statement.outputs) <= set(held):
        return replace(plain, controller=None, inputs=None, outputs=[])
    return replace(plain, outputs=[_old(name) if name in held else name for name in plain.outputs])


def _old(name: str) -> str:
    """A name that no text can use, since it has a space."""
    return f"old {name}"


def _law(statement: Statement, domain: Cell) -> tuple[Callable[[Cell], Circuit | Pieces], Floats]:
    """What gives the law on an extended domain, and about the least and most that it holds."""
    count = len(statement.held)
    law_on: Callable[[Cell], Circuit | Pieces]
    if isinstance(statement.controller, PiecewiseLaw):
        law_on = partial(_in_pieces, statement, statement.controller)
        pieces = _in_pieces(statement, statement.controller, domain)
        values = pieces(pieces.cells[0].vertices)
    else:
        plain = _with_states(statement, [*statement.parameters, *map(_old, statement.held)])
        rows = plain.states[:-count] + statement.held
        equations = Equations(replace(plain, rows=rows, mass=[], time=DISCRETE), is_pruned=True)
        try:
            circuit = _defined(partial(equations.circuit, is_law=True), domain)
        except InputError as error:
            raise type(error)(f"the held values: {error}") from None
        law_on = lambda _: circuit  # noqa: E731
        values = circuit(np.vstack([domain.vertices, domain.sample(_SAMPLES, seed=0)]))
    values = values[np.isfinite(values).all(axis=1), -count:]
    if not len(values):
        raise InputError("the held values are too large for floats")
    return law_on, np.array([values.min(axis=0), values.max(axis=0)])


def _in_pieces(statement: Statement, law: PiecewiseLaw, domain: Cell) -> Pieces:
    """On the part of the domain that the pieces cover. A state outside that has left."""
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
