"""Problems, and how documents state them. Certificates are read with this, so it opens no file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.field import LOOP_KEYS, Field, PWAField
from pwageom.errors import InputError, suggestion
from pwageom.files.document import Entry
from pwageom.geometry import Cell
from pwageom.models import CONTINUOUS, DISCRETE, Network, Piece, Time, as_time
from pwageom.models.text.parser import constant
from pwageom.models.text.running import PiecewiseLaw

NetworkLoader = Callable[[str, list[str] | None, str | None], Network]
"""Gives the network of a file's name, with the activations and the output that are stated."""

_NETWORK_KEYS = ("layers", "file", "activations", "output")
_DYNAMICS_KEYS = {
    "network": ((), _NETWORK_KEYS),
    "pwa": (("pieces",), ("partial",)),
    "equations": (
        ("states",),
        (
            *("derivatives", "updates", "definitions", "mass", "angles", "controller", "decimals"),
            *LOOP_KEYS,
        ),
    ),
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A field with a name, a hint of the equilibrium to aim for, and cells to stay out of.

    `required` is a set of which every state should be certified. A `target` takes the place of the
    equilibrium: solutions should be in it from some time on.
    """

    name: str
    field: Field
    equilibrium: Floats | None = None
    unsafe: tuple[Cell, ...] = ()
    description: str = ""
    required: Cell | None = None
    target: Cell | None = None


def require_same_space(cell: Cell, field: Field, role: str = "the required set") -> None:
    """Refuse a set that is no cell of a field's states."""
    if not isinstance(cell, Cell):
        raise InputError(f"{role} must be a Cell, not a {type(cell).__name__}")
    if cell.dimension != field.dimension:
        raise InputError(f"{role} has {cell.dimension} states, and the field has {field.dimension}")


def describe_cell(cell: Cell) -> dict[str, Any]:
    """A cell as a problem file states it."""
    lower, upper = cell.bounds
    if len(cell.vertices) == 2**cell.dimension and np.array_equal(
        cell.constraints, Cell.box(lower, upper).constraints
    ):
        return {"lower": lower.tolist(), "upper": upper.tolist()}
    return {"E": cell.constraints[:, :-1].tolist(), "e": cell.constraints[:, -1].tolist()}


def describe_field(field: Field) -> dict[str, Any]:
    """A field as a problem file states it, with no reference to other files."""
    description = {"domain": describe_cell(field.domain), "dynamics": field.model.description}
    if field.disturbance is not None:
        lower, upper = field.disturbance.tolist()
        description["disturbance"] = {"lower": lower, "upper": upper}
    return description


def read_cell(entry: Entry, dimension: int | None = None) -> Cell:
    """A box {lower, upper} or a polytope {E, e}."""
    if entry.table(optional=("lower", "upper", "E", "e")).keys() & {"E", "e"}:
        keys = entry.table("E", "e")
        E = keys["E"].array(None, dimension)
        e = keys["e"].array(len(E))
        with entry.blamed():
            return Cell.from_halfspaces(E, e)
    bounds = _bounds(entry, dimension)
    with entry.blamed():
        return Cell.box(*bounds)


def read_point(entry: Entry, dimension: int | None) -> Floats:
    """A list of numbers, each of which may be a constant expression such as "-pi/2"."""

    return Entry([*map(_evaluated, entry.elements())], entry.place).array(dimension)


def _evaluated(entry: Entry) -> Any:
    with entry.blamed():
        return constant(entry.value) if isinstance(entry.value, str) else entry.value


def _number(entry: Entry) -> float:
    """Read a number, which may be a constant expression."""
    return float(Entry([_evaluated(entry)], entry.place).array(1)[0])


def _bounds(entry: Entry, dimension: int | None) -> tuple[Floats, Floats]:
    keys = entry.table("lower", "upper")
    lower = read_point(keys["lower"], dimension)
    return lower, read_point(keys["upper"], len(lower))


def read_field(
    entries: dict[str, Entry], load: NetworkLoader | None = None, version: int | None = None
) -> Field:
    """The field of "domain", "dynamics" and "disturbance". Without `load`, no file is read.

    `version` is the format version of the certificate that the entries come from. In version 1,
    the decimals of equations are "rounded".
    """
    decimals = "rounded" if version == 1 else "exact"
    field = _read_dynamics(entries["dynamics"], read_cell(entries["domain"]), load, decimals)
    if "disturbance" not in entries:
        return field
    bounds = _bounds(entries["disturbance"], field.dimension)
    with entries["disturbance"].blamed():
        return field.with_disturbance(*bounds)


def read_like(field: Field, other: Field) -> Field:
    """The field read again with rounded decimals if the other has them, so that they compare."""
    if other.model.description.get("decimals") != "rounded":
        return field
    try:
        return read_field(Entry(describe_field(field)).items(), version=1)
    except InputError:  # Read that way it is undefined, so it is not the other's model.
        return field


def _read_dynamics(entry: Entry, domain: Cell, load: NetworkLoader | None, decimals: str) -> Field:
    any_key = tuple(key for groups in _DYNAMICS_KEYS.values() for keys in groups for key in keys)
    stated = entry.table("type", optional=(*any_key, "time"))["type"]
    kind = stated.word()
    if kind not in _DYNAMICS_KEYS:
        raise stated.error(f"is the unknown type {kind[:40]!r}{suggestion(kind, _DYNAMICS_KEYS)}")
    required, optional = _DYNAMICS_KEYS[kind]
    for key in LOOP_KEYS:
        if kind != "equations" and key in entry.items():
            raise entry.error(f"has '{key}', which needs the type 'equations' and not {kind!r}")
    keys = entry.table("type", *required, optional=(*optional, "time"))
    name = keys.get("time", Entry(CONTINUOUS.name)).word()
    with entry.blamed():
        time = as_time(name)
    if kind == "equations":
        return _read_equations(entry, {"decimals": Entry(decimals), **keys}, domain, time, load)
    if kind == "network":
        network = _read_network(entry, keys, load)
        with entry.blamed():
            return Field.from_network(network, domain, time=time)
    size = domain.dimension
    pieces = [_read_piece(piece, size, size) for piece in keys["pieces"].elements()]
    partial = keys.get("partial", Entry(False)).flag()
    with entry.blamed():
        return PWAField.from_pieces(pieces, domain, time=time, partial=partial)


def _read_piece(entry: Entry, size: int, outputs: int) -> Piece:
    keys = entry.table("E", "e", "A", "a")
    E = keys["E"].array(None, size)
    return Piece(
        E, keys["e"].array(len(E)), keys["A"].array(outputs, size), keys["a"].array(outputs)
    )


def _read_network(entry: Entry, keys: dict[str, Entry], load: NetworkLoader | None) -> Network:
    if ("file" in keys) == ("layers" in keys):
        raise entry.error("needs either 'layers' or 'file'")
    stated = keys.get("activations")
    activations = [name.word() for name in stated.elements()] if stated else None
    if "file" in keys:
        if load is None:
            raise keys["file"].error("is not allowed here: the model must be written out")
        name, output = keys["file"].text(), keys["output"].text() if "output" in keys else None
        with keys["file"].blamed():
            return load(name, activations, output)
    if "output" in keys:
        raise keys["output"].error("chooses among the outputs of a file, but there is none")
    tables = [
        each.table("weight", "bias", optional=("sources",)) for each in keys["layers"].elements()
    ]
    layers = [(each["weight"].array(None, None), each["bias"].array(None)) for each in tables]
    sources = [
        [source.value for source in each.get("sources", Entry([k])).elements()]
        for k, each in enumerate(tables)
    ]
    with entry.blamed():
        return Network.of(layers, activations, sources)


def _read_equations(
    entry: Entry, keys: dict[str, Entry], domain: Cell, time: Time, load: NetworkLoader | None
) -> Field:
    other = CONTINUOUS if time.is_discrete else DISCRETE
    if other.equations in keys:
        raise keys[other.equations].error(
            f"are for {other.name} time, but time is {time.name}: list '{time.equations}', or set "
            f"time to '{other.name}'"
        )
    if time.equations not in keys:
        raise entry.error(f"lacks the key '{time.equations}'")
    listed, states = keys[time.equations], keys["states"].texts()
    equations = _named(listed) if isinstance(listed.value, dict) else _listed(listed)
    definitions, decimals = _named(keys.get("definitions", Entry({}))), keys["decimals"].word()
    mass = [*map(_listed, keys["mass"].elements())] if "mass" in keys else None
    angles = keys["angles"].texts() if "angles" in keys else []
    controller: Any = None
    inputs, outputs = None, []
    if "controller" in keys:
        parts = keys["controller"].table("outputs", optional=(*_NETWORK_KEYS, "inputs", "pieces"))
        inputs = _listed(parts["inputs"]) if "inputs" in parts else None
        outputs = parts["outputs"].texts()
        if "pieces" in parts:
            controller = _read_law(keys["controller"], domain.dimension, len(outputs))
        else:
            controller = _read_network(keys["controller"], parts, load)
    parameters = _read_ranges(keys["parameters"]) if "parameters" in keys else None
    signals = _read_ranges(keys["signals"]) if "signals" in keys else None
    sampling = _read_sampling(keys["sampling"]) if "sampling" in keys else None
    with entry.blamed():
        return Field.from_equations(
            states,
            equations,
            domain,
            definitions=definitions,
            mass=mass,
            angles=angles,
            controller=controller,
            inputs=inputs,
            outputs=outputs,
            time=time,
            decimals=decimals,
            parameters=parameters,
            signals=signals,
            sampling=sampling,
        )


def _read_law(entry: Entry, size: int, outputs: int) -> PiecewiseLaw:
    listed = entry.table("pieces", "outputs")["pieces"]
    if not (pieces := [_read_piece(piece, size, outputs) for piece in listed.elements()]):
        raise listed.error("is empty")
    return PiecewiseLaw(pieces)


def _read_ranges(entry: Entry) -> dict[str, tuple[float, float]]:
    tables = {name: each.table("lower", "upper") for name, each in entry.items().items()}
    return {name: (_number(keys["lower"]), _number(keys["upper"])) for name, keys in tables.items()}


def _read_sampling(entry: Entry) -> dict[str, Any]:
    keys = entry.table("period", optional=("held", "updates", "delay"))
    return {
        "period": _number(keys["period"]),
        "held": keys.get("held", Entry([])).texts(),
        "updates": _named(keys.get("updates", Entry({}))),
        "delay": _number(keys.get("delay", Entry(0))),
    }


def _expression(entry: Entry) -> str:
    return repr(entry.value) if type(entry.value) in (int, float) else entry.text()


def _listed(entry: Entry) -> list[str]:
    return [*map(_expression, entry.elements())]


def _named(entry: Entry) -> dict[str, str | list[str]]:
    def term_or_table(each: Entry) -> str | list[str]:
        return _listed(each) if isinstance(each.value, list) else _expression(each)

    expressions = {name.strip(): term_or_table(each) for name, each in entry.items().items()}
    if len(expressions) < len(entry.value):
        raise entry.error("defines a name twice")
    return expressions
