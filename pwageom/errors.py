"""The errors that pwageom raises on purpose."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType, UnionType


class PwageomError(Exception):
    """Base of every error that pwageom raises on purpose."""


class InputError(PwageomError, ValueError):
    """A file, model or argument that cannot be used as given."""


class GeometryError(InputError):
    """A set that is empty, unbounded, flat or otherwise not what the operation needs."""


class LimitError(InputError):
    """An input or a computation past one of the limits in `pwageom.limits`."""


class UndefinedError(InputError):
    """A term of a model that is not proved to be defined on the whole domain."""


class NotCertifiedError(PwageomError):
    """A search that ended with nothing proved. The message gives the reason."""


class MissingExtraError(PwageomError, ImportError):
    """An optional dependency that is not installed."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the package '{module}': install pwageom with its '{extra}' extra, "
            f'as in pip install ".[{extra}]"'
        ) from error


def wrong_kind(name: str, given: object, wanted: str) -> InputError:
    """The error for an argument that is not what is `wanted`."""
    kind = "None" if given is None else f"of type {type(given).__name__}"
    return InputError(f"{name} must be {wanted}, but it is {kind}")


def require_kind(name: str, given: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse an argument that is no instance of a kind, which `wanted` says in words."""
    if not isinstance(given, kind):
        raise wrong_kind(name, given, wanted)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest known one, or all of them."""
    choices = list(known)
    if close := difflib.get_close_matches(word[:100], choices, n=1):
        return f"; did you mean '{close[0]}'?"
    return f"; known: {', '.join(choices[:40])}" if choices else ""
