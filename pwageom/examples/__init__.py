"""Built-in problems. Each is a problem file, and can serve as a template."""

from pathlib import Path

from pwageom.errors import InputError, suggestion
from pwageom.files.problem import Problem
from pwageom.files.problem_file import load_problem
from pwageom.misuse import explains_misuse

_FILES = {
    path.stem: path
    for path in sorted(Path(__file__).parent.iterdir())
    if path.suffix in (".json", ".toml")
}

EXAMPLES = tuple(_FILES)
"""The names of the built-in problems."""


@explains_misuse
def load_example(name: str) -> Problem:
    """The built-in problem with one of the names in `EXAMPLES`."""
    if name not in _FILES:
        raise InputError(f"unknown example {name[:40]!r}{suggestion(name, EXAMPLES)}")
    return load_problem(_FILES[name])
