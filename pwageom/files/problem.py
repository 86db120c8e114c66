"""Problem files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pwageom.arrays import Floats
from pwageom.dynamics.equations import suggestion
from pwageom.dynamics.field import Field, PWAField
from pwageom.dynamics.network import ReLUNetwork
from pwageom.dynamics.pieces import Piece
from pwageom.files.access import PathLike, read_text
from pwageom.files.document import Entry, parse_document
from pwageom.files.networks import load_network
from pwageom.geometry.cell import Cell

_NETWORK_KEYS = ("layers", "file", "activations")
_DYNAMICS_KEYS = {
    "network": ((), _NETWORK_KEYS),
    "pwa": (("pieces",), ()),
    "equations": (("states", "derivatives"), ("definitions", "controller")),
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A field with a name, a hint of the equilibrium to aim for, and cells to stay out of."""

    name: str
    field: Field
    equilibrium: Floats | None = None
    unsafe: tuple[Cell, ...] = ()
    description: str = ""


def load_problem(path: PathLike) -> Problem:
    """Read a problem from a JSON or TOML file.

    Raises
    ------
    InputError
        With the file, the place in it and the cause.
    """
    file, text = Path(path), read_text(path)
    with Entry(None, str(path)).blamed():
        toml = file.suffix.lower() == ".toml" and not text.lstrip().startswith("{")
        entries = parse_document(text, toml).table(
            "domain",
            "dynamics",
            optional=("name", "description", "equilibrium", "unsafe", "disturbance"),
        )
        field = read_field(entries, file.parent)
        hint, unsafe = entries.get("equilibrium"), entries.get("unsafe", Entry([]))
        return Problem(
            entries.get("name", Entry(file.stem)).text(),
            field,
            hint.array(field.dimension) if hint else None,
            tuple(read_cell(entry, field.dimension) for entry in unsafe.elements()),
            entries.get("description", Entry("")).text(),
        )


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


def _bounds(entry: Entry, dimension: int | None) -> tuple[Floats, Floats]:
    keys = entry.table("lower", "upper")
    lower = keys["lower"].array(dimension)
    return lower, keys["upper"].array(len(lower))


def read_field(entries: dict[str, Entry], folder: Path | None) -> Field:
    """The field of "domain", "dynamics" and "disturbance". With no folder, no file is read."""
    field = _read_dynamics(entries["dynamics"], read_cell(entries["domain"]), folder)
    if "disturbance" not in entries:
        return field
    bounds = _bounds(entries["disturbance"], field.dimension)
    with entries["disturbance"].blamed():
        return field.with_disturbance(*bounds)


def _read_dynamics(entry: Entry, domain: Cell, folder: Path | None) -> Field:
    any_key = tuple(key for groups in _DYNAMICS_KEYS.values() for keys in groups for key in keys)
    stated = entry.table("type", optional=any_key)["type"]
    kind = stated.text().strip().lower()
    if kind not in _DYNAMICS_KEYS:
        raise stated.error(f"is the unknown type {kind[:40]!r}{suggestion(kind, _DYNAMICS_KEYS)}")
    required, optional = _DYNAMICS_KEYS[kind]
    keys = entry.table("type", *required, optional=optional)
    if kind == "equations":
        return _read_equations(entry, keys, domain, folder)
    if kind == "network":
        network = _read_network(entry, keys, folder)
        with entry.blamed():
            return PWAField.from_network(network, domain)
    pieces = [_read_piece(piece, domain.dimension) for piece in keys["pieces"].elements()]
    with entry.blamed():
        return PWAField.from_pieces(pieces, domain)


def _read_piece(entry: Entry, size: int) -> Piece:
    keys = entry.table("E", "e", "A", "a")
    E = keys["E"].array(None, size)
    return Piece(E, keys["e"].array(len(E)), keys["A"].array(size, size), keys["a"].array(size))


def _read_network(entry: Entry, keys: dict[str, Entry], folder: Path | None) -> ReLUNetwork:
    if ("file" in keys) == ("layers" in keys):
        raise entry.error("needs either 'layers' or 'file'")
    stated = keys.get("activations")
    activations = [name.lower() for name in stated.texts()] if stated else None
    if "file" in keys:
        if folder is None:
            raise keys["file"].error("is not allowed here: the model must be written out")
        path = folder / keys["file"].text().strip().replace("\\", "/")
        with keys["file"].blamed():
            return load_network(path, activations=activations)
    tables = [layer.table("weight", "bias") for layer in keys["layers"].elements()]
    layers = [(each["weight"].array(None, None), each["bias"].array(None)) for each in tables]
    with entry.blamed():
        return ReLUNetwork(layers, activations)


def _read_equations(
    entry: Entry, keys: dict[str, Entry], domain: Cell, folder: Path | None
) -> Field:
    def equation(entry: Entry) -> str:
        return repr(entry.value) if type(entry.value) in (int, float) else entry.text()

    states, derivatives = keys["states"].texts(), [*map(equation, keys["derivatives"].elements())]
    named = keys.get("definitions", Entry({})).items()
    definitions = {name.strip(): equation(text) for name, text in named.items()}
    if len(definitions) < len(named):
        raise keys["definitions"].error("defines a name twice")
    controller, outputs = None, []
    if "controller" in keys:
        parts = keys["controller"].table("outputs", optional=_NETWORK_KEYS)
        controller = _read_network(keys["controller"], parts, folder)
        outputs = parts["outputs"].texts()
    with entry.blamed():
        return Field.from_equations(
            states,
            derivatives,
            domain,
            definitions=definitions,
            controller=controller,
            outputs=outputs,
        )
