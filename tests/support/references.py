"""The smooth functions of a circuit, in mpmath."""

import mpmath

from pwageom.rigorous.functions import SMOOTH

_FORMULAS = {
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "times_pi": lambda x: mpmath.pi * x,
    "softplus": lambda x: mpmath.log1p(mpmath.exp(x)),
    "elu": lambda x: x if x > 0 else mpmath.expm1(x),
    "silu": lambda x: x * mpmath.sigmoid(x),
    "bernoulli": lambda x: x / mpmath.expm1(x),
}
_EXPONENTS = ["1/3", "5/2", "-7/10", "1000001/1000000", "601/10"]
CASES = [(name, "0") for name in SMOOTH if name != "power"] + [("power", p) for p in _EXPONENTS]


def reference(name, exponent):
    if name == "power":
        return lambda x: x ** mpmath.mpf(exponent)
    return _FORMULAS.get(name) or getattr(mpmath, name)
