"""The problems that names on a command line stand for."""

from collections.abc import Sequence
from pathlib import Path

from pwageom import EXAMPLES, InputError, Problem, load_example
from pwageom.examples import COLLECTIONS, FILES


def gather(names: Sequence[str]) -> list[Problem | Path]:
    """Files, the problem files in folders, and examples; by default all undisturbed examples."""
    if not names:
        return [each for each in map(load_example, EXAMPLES) if each.field.disturbance is None]
    problems: list[Problem | Path] = []
    for path in map(Path, names):
        if str(path) in COLLECTIONS and not path.exists():
            path = COLLECTIONS[str(path)]
        if path.is_dir():
            files = [each for each in path.iterdir() if each.suffix.lower() in (".json", ".toml")]
            if not files:
                raise InputError(f"the folder {path} holds no .json or .toml file")
            problems += sorted(files)
        elif path.exists():
            problems.append(path)
        elif str(path) in FILES:
            problems.append(load_example(str(path)))
        else:
            raise InputError(f"{path} is no file, folder or example")
    return problems
