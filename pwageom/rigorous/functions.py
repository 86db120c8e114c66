"""The table of operations.

An entry of `SMOOTH` serves the parser, interval bounds, the simulator and the compiled proofs. Each
formula is written so that its terms do not cancel, or else the entry has an `error_scale`.
"""

from dataclasses import replace

import numpy as np

from pwageom.rigorous.limit_formulas import bernoulli, sinc
from pwageom.rigorous.operations import (
    DeadZone,
    Identity,
    Operation,
    Product,
    Relu,
    Sign,
    Signal,
    Step,
)
from pwageom.rigorous.smooth import Reciprocal, Root, Smooth, Square

_FROM_ZERO = (0.0, np.inf)
_UNIT = (-1.0, 1.0)
_QUARTERS = (0.0, np.pi / 2, np.pi, 3 * np.pi / 2)

_TANH_BEND = float(np.arctanh(3**-0.5))
"""Where the curvature of tanh is least."""

_SILU_DIP, _SILU_STEEPEST, _SILU_BEND = -1.2784645427610737, 2.3993572805154675, 3.435840993535111
"""Where the first, second and third derivatives of SiLU vanish."""

_LARGEST_LOGARITHM = 750.0
"""No positive float has a logarithm of this size."""

SMOOTH = {
    "square": Square(
        (lambda x, p: x * x, lambda x, p: 2 * x, lambda x, p: 0 * x + 2),
        knots=(0.0,),
        image=_FROM_ZERO,
    ),
    "reciprocal": Reciprocal(
        (lambda x, p: 1 / x, lambda x, p: -1 / x / x, lambda x, p: 2 / x / x / x), poles=(0.0,)
    ),
    "times_pi": Smooth(
        (lambda x, p: np.pi * x, lambda x, p: 0 * x + np.pi, lambda x, p: 0 * x),
        exact=(0, 0),
        # Two roundings, and no library call. An equilibrium at pi is placed no better than this.
        error_scale=lambda x, p, y: np.abs(y) / 64,
    ),
    "sqrt": Root(
        (
            lambda x, p: np.sqrt(x),
            lambda x, p: 0.5 / np.sqrt(x),
            lambda x, p: -0.25 / np.sqrt(x) / x,
        ),
        domain=_FROM_ZERO,
        image=_FROM_ZERO,
        exact=(1, 1),
    ),
    # The exponent is any real number that rounds to p, which must not be a whole number.
    "power": Root(
        (lambda x, p: x**p, lambda x, p: p * x ** (p - 1), lambda x, p: p * (p - 1) * x ** (p - 2)),
        domain=_FROM_ZERO,
        image=_FROM_ZERO,
        exact=(1, 1),
        # An error d in an exponent is a relative one of d log(x). The last term is for p - 1.
        error_scale=lambda x, p, y: (
            np.abs(y)
            * (
                1
                + (abs(p) + 2) * np.minimum(np.abs(np.log(x)), _LARGEST_LOGARITHM) / 64
                + abs(p / (p - 1)) / 64
            )
        ),
    ),
    "exp": Smooth((lambda x, p: np.exp(x),) * 3, image=_FROM_ZERO, exact=(0, 1)),
    "log": Smooth(
        (lambda x, p: np.log(x), lambda x, p: 1 / x, lambda x, p: -1 / x / x),
        poles=(0.0,),
        domain=_FROM_ZERO,
        exact=(1, 0),
    ),
    "sin": Smooth(
        (lambda x, p: np.sin(x), lambda x, p: np.cos(x), lambda x, p: -np.sin(x)),
        knots=_QUARTERS,
        period=2 * np.pi,
        image=_UNIT,
        exact=(0, 0),
    ),
    "cos": Smooth(
        (lambda x, p: np.cos(x), lambda x, p: -np.sin(x), lambda x, p: -np.cos(x)),
        knots=_QUARTERS,
        period=2 * np.pi,
        image=_UNIT,
        exact=(0, 1),
    ),
    "tan": Smooth(
        (
            lambda x, p: np.tan(x),
            lambda x, p: 1 + np.tan(x) ** 2,
            lambda x, p: 2 * np.tan(x) / np.cos(x) ** 2,
        ),
        knots=(0.0,),
        poles=(np.pi / 2,),
        period=np.pi,
        exact=(0, 0),
    ),
    "asin": Smooth(
        (
            lambda x, p: np.arcsin(x),
            lambda x, p: ((1 - x) * (1 + x)) ** -0.5,
            lambda x, p: x * ((1 - x) * (1 + x)) ** -1.5,
        ),
        knots=(0.0,),
        domain=_UNIT,
        exact=(0, 0),
    ),
    "acos": Smooth(
        (
            lambda x, p: np.arccos(x),
            lambda x, p: -(((1 - x) * (1 + x)) ** -0.5),
            lambda x, p: -x * ((1 - x) * (1 + x)) ** -1.5,
        ),
        knots=(0.0,),
        domain=_UNIT,
        image=_FROM_ZERO,
        exact=(1, 0),
    ),
    "atan": Smooth(
        (
            lambda x, p: np.arctan(x),
            lambda x, p: 1 / (1 + x * x),
            lambda x, p: -2 * (x / (1 + x * x)) / (1 + x * x),
        ),
        knots=(-(3**-0.5), 0.0, 3**-0.5),
        exact=(0, 0),
    ),
    "sinh": Smooth(
        (lambda x, p: np.sinh(x), lambda x, p: np.cosh(x), lambda x, p: np.sinh(x)),
        knots=(0.0,),
        exact=(0, 0),
    ),
    "cosh": Smooth(
        (lambda x, p: np.cosh(x), lambda x, p: np.sinh(x), lambda x, p: np.cosh(x)),
        knots=(0.0,),
        image=(1.0, np.inf),
        exact=(0, 1),
    ),
    "tanh": Smooth(
        (
            lambda x, p: np.tanh(x),
            lambda x, p: 1 / np.cosh(x) ** 2,
            lambda x, p: -2 * np.tanh(x) / np.cosh(x) ** 2,
        ),
        knots=(-_TANH_BEND, 0.0, _TANH_BEND),
        image=_UNIT,
        exact=(0, 0),
    ),
    "sigmoid": Smooth(
        (
            lambda x, p: 1 / (1 + np.exp(-x)),
            lambda x, p: 0.25 / np.cosh(x / 2) ** 2,
            lambda x, p: -0.25 * np.tanh(x / 2) / np.cosh(x / 2) ** 2,
        ),
        knots=(-2 * _TANH_BEND, 0.0, 2 * _TANH_BEND),
        image=(0.0, 1.0),
        exact=(0, 0.5),
    ),
    "softplus": Smooth(
        (
            lambda x, p: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
            lambda x, p: 1 / (1 + np.exp(-x)),
            lambda x, p: 0.25 / np.cosh(x / 2) ** 2,
        ),
        knots=(0.0,),
        image=_FROM_ZERO,
    ),
    # Its curvature drops from 1 to 0 at zero. Taylor's bounds hold all the same.
    "elu": Smooth(
        (
            lambda x, p: np.maximum(x, 0.0) + np.expm1(np.minimum(x, 0.0)),
            lambda x, p: np.exp(np.minimum(x, 0.0)),
            lambda x, p: np.exp(np.minimum(x, 0.0)) * (x <= 0),
        ),
        knots=(0.0,),
        image=(-1.0, np.inf),
        exact=(0, 0),
    ),
    "silu": Smooth(
        (
            lambda x, p: x / (1 + np.exp(-x)),
            lambda x, p: 1 / (1 + np.exp(-x)) + 0.25 * x / np.cosh(x / 2) ** 2,
            lambda x, p: 0.25 * (2 - x * np.tanh(x / 2)) / np.cosh(x / 2) ** 2,
        ),
        knots=(-_SILU_BEND, -_SILU_STEEPEST, _SILU_DIP, 0.0, _SILU_STEEPEST, _SILU_BEND),
        exact=(0, 0),
        error_scale=lambda x, p, y: np.abs(y) + np.abs(x) * np.exp(-np.abs(x)),
    ),
    # The k-th derivative is the mean of t^k cos(x t + k pi / 2) for t from 0 to 1.
    "sinc": Smooth(
        (sinc(0), sinc(1), sinc(2)),
        ripple=0.34,
        image=(-0.22, 1.0),
        exact=(0, 1),
        error_scale=lambda x, p, y: 4 * (np.abs(y) + (np.abs(x) >= 1)),
    ),
    # Near |x| = 1, the terms of the closed form's curvature are thirteen times their sum.
    "bernoulli": Smooth(
        (bernoulli(0), bernoulli(1), bernoulli(2)),
        knots=(0.0,),
        image=_FROM_ZERO,
        exact=(0, 1),
        error_scale=lambda x, p, y: 8 * np.abs(y),
    ),
}

PARTIAL = [name for name, each in SMOOTH.items() if each.poles or np.isfinite(each.domain).any()]
"""The functions that are undefined somewhere."""

_OTHERS = {"linear": Identity(), "relu": Relu(), "sign": Sign(), "product": Product()}
_OTHERS |= {"dead_zone": DeadZone(), "signal": Signal()}

LINEAR, RELU, SIGN, PRODUCT, SECTOR, DEAD_ZONE, SIGNAL = range(-1, -8, -1)
"""In compiled code, a product's two rows give one output, in the first. A sector is no operation of
a circuit: it multiplies by an unknown factor within a radius of its parameter."""

CODES = {"linear": LINEAR, "relu": RELU, "sign": SIGN, "product": PRODUCT, "dead_zone": DEAD_ZONE}
CODES |= {"signal": SIGNAL} | {name: code for code, name in enumerate(SMOOTH)}
"""The number by which compiled code knows each operation."""


def operation_named(name: str, parameter: float = 0.0) -> Operation:
    """The operation of a stage."""
    if name == "sign" and parameter:
        return Step()
    return _OTHERS[name] if name in _OTHERS else replace(SMOOTH[name], parameter=parameter)
