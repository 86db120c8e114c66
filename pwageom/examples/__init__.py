"""Built-in problems. Each is a problem file, and can serve as a template."""

from pathlib import Path

from pwageom.errors import InputError, suggestion
from pwageom.files.problem import Problem
from pwageom.files.problem_file import load_problem
from pwageom.misuse import explains_misuse

_HOME = Path(__file__).parent

COLLECTIONS = {name: _HOME / name for name in ("textbook", "plants", "loops", "digital")}
"""The folders of textbook systems; of plants with four to eight states; of loops with
sampling, parameters or targets; and of digital loops with required sets."""

FILES = {
    path.stem: path
    for folder in (_HOME, *COLLECTIONS.values())
    for path in sorted(folder.iterdir())
    if path.suffix in (".json", ".toml")
}

EXAMPLES = tuple(name for name, path in FILES.items() if path.parent == _HOME)
"""The names of the built-in problems outside the collections."""


@explains_misuse
def load_example(name: str) -> Problem:
    """The built-in problem of a name in `EXAMPLES`, or in a collection, such as "scara-pid"."""
    if name not in FILES:
        raise InputError(f"unknown example {name[:40]!r}{suggestion(name, FILES)}")
    return load_problem(FILES[name])
