"""The functions that an equation may call."""

from collections.abc import Sequence
from dataclasses import dataclass

from pwageom.errors import InputError
from pwageom.models.algebra.linear import Linear
from pwageom.models.algebra.recorder import Recorder
from pwageom.rigorous.functions import SMOOTH


@dataclass(frozen=True)
class Function:
    """A definition with arguments."""

    parameters: tuple[str, ...]
    body: str

    def bound(self, name: str, arguments: Sequence[Linear]) -> dict[str, Linear]:
        """The value of each parameter, in a call by that name."""
        require_count(name, arguments, len(self.parameters))
        return dict(zip(self.parameters, arguments, strict=True))


FROM_TABLE = [name for name in SMOOTH if name not in ("times_pi", "power", "sinc", "bernoulli")]
"""The functions of one argument that users know by these names. Libraries disagree on sinc."""

OF_RECORDER = {"abs": 1, "relu": 1, "sign": 1, "atan2": 2, "power": 2, "clip": 3}
"""The functions that are methods of `Recorder`, with their numbers of arguments."""

OF_MANY = ("min", "max")

DERIVED = {
    "log10": Function(("x",), "log(x)/log(10)"),
    "log2": Function(("x",), "log(x)/log(2)"),
    "log1p": Function(("x",), "log(1 + x)"),
    "expm1": Function(("x",), "exp(x) - 1"),
    "exprel": Function(("x",), "(exp(x) - 1)/x"),
    "hypot": Function(("x", "y"), "sqrt(x^2 + y^2)"),
    "sec": Function(("x",), "1/cos(x)"),
    "csc": Function(("x",), "1/sin(x)"),
    "cot": Function(("x",), "cos(x)/sin(x)"),
    "sech": Function(("x",), "1/cosh(x)"),
    "coth": Function(("x",), "1/tanh(x)"),
    "asinh": Function(("x",), "log(x + sqrt(x^2 + 1))"),
    "acosh": Function(("x",), "log(x + sqrt(x^2 - 1))"),
    "atanh": Function(("x",), "(log(1 + x) - log(1 - x))/2"),
    "deg2rad": Function(("x",), "x*pi/180"),
    "rad2deg": Function(("x",), "x*180/pi"),
    "copysign": Function(("x", "y"), "where(y < 0, -abs(x), abs(x))"),
    "heaviside": Function(("x", "at_zero"), "where(x > 0, 1, where(x < 0, 0, at_zero))"),
    "Rational": Function(("p", "q"), "p/q"),
    "Eq": Function(("a", "b"), "a == b"),
    "Ne": Function(("a", "b"), "a != b"),
    "logical_and": Function(("a", "b"), "a and b"),
    "logical_or": Function(("a", "b"), "a or b"),
    "logical_not": Function(("a",), "not a"),
}

OTHER_FORMS = {
    "heaviside": Function(("x",), "heaviside(x, 1/2)"),
    "log": Function(("x", "base"), "log(x)/log(base)"),
}
"""For another number of arguments than the usual one."""

ALIASES = {
    **{"arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "ln": "log"},
    **{"arcsinh": "asinh", "arccosh": "acosh", "arctanh": "atanh", "expit": "sigmoid"},
    **{"fabs": "abs", "maximum": "max", "minimum": "min", "pow": "power", "sgn": "sign"},
    **{"absolute": "abs", "fmax": "max", "fmin": "min", "radians": "deg2rad", "degrees": "rad2deg"},
    **{"Abs": "abs", "Max": "max", "Min": "min", "Heaviside": "heaviside"},
}

NAMES = (*FROM_TABLE, *OF_RECORDER, *OF_MANY, *DERIVED, "where", "interp", "Piecewise")


def derived(name: str, count: int) -> Function | None:
    """The definition of a built-in function that is given so many arguments, if it has one."""
    other = OTHER_FORMS.get(name)
    return other if other and len(other.parameters) == count else DERIVED.get(name)


def applied(recorder: Recorder, name: str, arguments: Sequence[Linear]) -> Linear:
    """The value of a function from the table, or of one that the recorder has."""
    if name in FROM_TABLE:
        require_count(name, arguments, 1)
        return recorder.smooth(name, arguments[0])
    require_count(name, arguments, OF_RECORDER.get(name))
    return getattr(recorder, name)(*arguments)


def require_count(name: str, arguments: Sequence[Linear], count: int | None) -> None:
    """Refuse another number of arguments. None stands for two or more."""
    if len(arguments) != (count or max(len(arguments), 2)):
        raise InputError(f"{name} takes {count or '2 or more'} argument(s), not {len(arguments)}")


def interpolated(
    recorder: Recorder, value: Linear, points: Sequence[Linear], heights: Sequence[Linear]
) -> Linear:
    """A lookup table: straight between its points, and level beyond its ends."""
    if len(points) != len(heights):
        raise InputError(f"interp has {len(points)} points, but {len(heights)} values")
    places = [point.constant for point in points if point.constant is not None]
    if len(places) < len(points):
        raise InputError("the points of interp must be plain numbers")
    slopes = [Linear.number(0)]
    for k in range(1, len(places)):
        if places[k] <= places[k - 1]:
            raise InputError(
                f"the points of interp must increase, but {float(places[k]):g} follows "
                f"{float(places[k - 1]):g}"
            )
        slopes.append((heights[k] - heights[k - 1]).scaled(1 / (places[k] - places[k - 1])))
    slopes.append(slopes[0])
    bends = ((point, slopes[k + 1] - slopes[k]) for k, point in enumerate(points))
    ramps = (recorder.multiply(bend, recorder.relu(value - at)) for at, bend in bends if bend.terms)
    return Linear.sum([heights[0], *ramps])
