"""Problem files, with the network files that they name."""

from pathlib import Path

from pwageom.files.access import PathLike, read_text
from pwageom.files.document import Entry, parse_document
from pwageom.files.networks import load_network
from pwageom.files.problem import Problem, read_cell, read_field, read_point
from pwageom.misuse import explains_misuse
from pwageom.models import Network

_OPTIONAL_KEYS = "name", "description", "equilibrium", "unsafe", "disturbance", "required", "target"


@explains_misuse
def load_problem(path: PathLike) -> Problem:
    """Read a problem from a JSON or TOML file.

    Raises
    ------
    InputError
        With the file, the place in it and the cause.
    """
    file, text = Path(path), read_text(path)

    def load(name: str, activations: list[str] | None, output: str | None) -> Network:
        path = file.parent / name.strip().replace("\\", "/")
        return load_network(path, activations=activations, output=output)

    with Entry(None, str(path)).blamed():
        toml = file.suffix.lower() == ".toml" and not text.lstrip().startswith("{")
        entries = parse_document(text, toml).table(
            "domain",
            "dynamics",
            optional=_OPTIONAL_KEYS,
        )
        field = read_field(entries, load)
        hint, unsafe = entries.get("equilibrium"), entries.get("unsafe", Entry([]))
        return Problem(
            entries.get("name", Entry(file.stem)).text(),
            field,
            read_point(hint, field.dimension) if hint else None,
            tuple(read_cell(entry, field.dimension) for entry in unsafe.elements()),
            entries.get("description", Entry("")).text(),
            read_cell(entries["required"], field.dimension) if "required" in entries else None,
            read_cell(entries["target"], field.dimension) if "target" in entries else None,
        )
