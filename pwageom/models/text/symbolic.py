"""SymPy's symbols and expressions as text. Whoever holds one has imported SymPy, so we never do."""

import re
import sys
from collections.abc import Mapping
from typing import Any

from pwageom.errors import InputError
from pwageom.models.text.advice import for_unknown_name


def is_symbolic(item: object) -> bool:
    """Whether it is a SymPy expression, other than a matrix."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(item, sympy.Basic) and not is_matrix(item)


def is_matrix(item: object) -> bool:
    """Whether it is a SymPy matrix."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(item, sympy.MatrixBase)


def label(item: object) -> str:
    """What tells one declared name from another. A symbol's assumptions do not."""
    return str(item)


def name_of(symbol: Any) -> str:
    """A valid name for a symbol, for a function of time such as q(t), or for its derivative."""
    sympy = sys.modules["sympy"]
    if isinstance(symbol, sympy.Derivative):
        return f"{name_of(symbol.expr)}_{'d' * (symbol.derivative_count - 1)}dot"
    if isinstance(symbol, sympy.matrices.expressions.matexpr.MatrixElement):
        return "_".join(re.findall(r"\w+", label(symbol)))
    if not isinstance(symbol, sympy.Symbol | sympy.Indexed | sympy.core.function.AppliedUndef):
        raise InputError(f"{str(symbol)[:80]!r} is no symbol, so it cannot be a name")
    return "_".join(re.findall(r"\w+", re.sub("[{}]", "", symbol.name).replace("'", " prime")))


def symbols_in(expression: Any) -> set[Any]:
    """All that may stand for a name in an expression, and carry assumptions."""
    sympy = sys.modules["sympy"]
    return expression.atoms(sympy.Symbol, sympy.Indexed, sympy.core.function.AppliedUndef)


def require_assumptions(symbol: Any, lower: float, upper: float) -> None:
    """Refuse values that a symbol is assumed not to have. SymPy may have simplified by that."""
    is_contradicted = {
        "nonnegative": lower < 0,
        "nonpositive": upper > 0,
        "integer": lower != upper or not float(lower).is_integer(),
        "imaginary": True,
    }
    for assumption in (name for name, is_so in is_contradicted.items() if is_so):
        if getattr(symbol, f"is_{assumption}"):
            values = f"is {lower:g}" if lower == upper else f"goes from {lower:g} to {upper:g}"
            raise InputError(
                f"SymPy takes the symbol '{symbol}' to be {assumption}, but it {values}: declare "
                "it with real=True alone, or change its range"
            )


def text_of(place: str, expression: Any, names: Mapping[str, str]) -> str:
    """An expression as the parser reads it. `names` has the name for each declared `label`."""
    sympy = sys.modules["sympy"]
    if isinstance(expression, sympy.Equality):
        raise InputError(f"{place} is an equation: give only its right-hand side")

    class Printer(sympy.printing.StrPrinter):  # type: ignore[name-defined]
        printmethod = None  # Else an indexed symbol would print itself.

        def _declared(self, symbol: Any) -> str:
            if label(symbol) not in names:
                raise InputError(f"{place}: {for_unknown_name(label(symbol), names)}")
            return names[label(symbol)]

        _print_Symbol = _print_Dummy = _print_Indexed = _print_Derivative = _declared
        _print_MatrixElement = _declared

        def _print_Function(self, call: Any) -> str:
            is_declared = label(call) in names
            return self._declared(call) if is_declared else super()._print_Function(call)

        def _print_Float(self, number: Any) -> str:
            return repr(float(number))

        def _print_Pi(self, _: Any) -> str:
            return "np.pi" if "pi" in names.values() else "pi"

        def _print_Exp1(self, _: Any) -> str:
            return "exp(1)"

        def _print_sinc(self, call: Any) -> str:
            argument = self._print(call.args[0])
            return f"(sin({argument})/({argument}))"

        def _print_ITE(self, choice: Any) -> str:
            return f"({self._print(choice.to_nnf())})"

        def _print_NumberSymbol(self, number: Any) -> str:
            raise InputError(f"{place} holds {number}, which is no finite real number that we know")

        _print_ImaginaryUnit = _print_Infinity = _print_NaN = _print_NumberSymbol
        _print_NegativeInfinity = _print_ComplexInfinity = _print_NumberSymbol

    for call in expression.atoms(sympy.Function):
        if label(call) not in names:
            _require_same_function(place, call, names)
    return str(Printer({"order": "none"}).doprint(_evaluated(expression)))


def _evaluated(expression: Any) -> Any:
    """SymPy's printer drops brackets that a sum, product or power needs if it is unevaluated."""
    sympy = sys.modules["sympy"]
    bare = expression.replace(sympy.UnevaluatedExpr, lambda inner: inner)
    return bare.replace(
        lambda part: isinstance(part, sympy.Add | sympy.Mul | sympy.Pow),
        lambda part: part.func(*part.args),
    )


def _require_same_function(place: str, call: Any, names: Mapping[str, str]) -> None:
    """Only a function's name is written, so that name must mean the same to SymPy and to us."""
    kind = type(call)
    is_defined = any(re.match(rf"{re.escape(kind.__name__)}\s*\(", key) for key in names.values())
    is_bare = isinstance(call, sys.modules["sympy"].core.function.AppliedUndef)
    is_sympys = not is_bare and kind.__module__.startswith("sympy.")
    has_own_code = hasattr(kind, "_imp_") or not (is_bare or is_sympys)
    if is_defined and is_sympys:
        raise InputError(
            f"{place} uses SymPy's {kind.__name__}, and a definition has that name too"
        )
    if has_own_code and not is_defined:
        raise InputError(
            f"{place} calls {kind.__name__}, whose code cannot be read: write it out, or state it "
            f'as a definition "{kind.__name__}(z)"'
        )
