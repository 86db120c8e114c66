"""Stored slopes of leaky ReLUs, which the activations must use."""

import re
from collections.abc import Sequence

import numpy as np

from pwageom.errors import InputError
from pwageom.files.networks.activation_text import words_in
from pwageom.files.networks.settings import Setting
from pwageom.models.network import LEAKY, is_leaky, leaky_name, leaky_slope

_UNIT = "leaky?(relu)?|lrelu|relu|act(ivation)?"
_NUMBER = "(neg(ative)?)?(slope|alpha|leak|coef(f|ficient)?|factor|rate|param)s?"

COMMON_SLOPE = re.compile(rf"({_UNIT}){_NUMBER}|neg(ative)?slopes?|leak(y|iness)?|slopes?")
"""The names, without separators, of a slope that all leaky layers share."""

ANY_SLOPE = re.compile(
    r"leaky|\b[lp] ?relu|\bneg(ative)? ?slope|^((layer|hidden|out|output) )?(slope|leak)s?( \d+)?$"
    r"|\b(leak|r?elu|act|activation|\d+) ?(\d+ )?(slope|alpha|leak)|(slope|alpha) ?(r?elu|act)\b"
)
"""What is found in the name, with spaces between its words, of a slope of any layer."""

HINT = re.compile(r"(alpha|slope|leak)s?\d*")
"""These may be slopes, or else a learning rate or a constant of the plant."""

_REMEDY = f"name each leaky layer with its slope in `activations`, as in '{LEAKY}(0.1)'"


def is_slope(setting: Setting) -> bool:
    """Whether a name says the slope of an activation."""
    name = "".join(setting.own_words)
    if HINT.fullmatch(name) and setting.is_unrelated:
        return False
    # The unit may be named by the table around the value, as in activation.alpha.
    context = setting.words if HINT.fullmatch(name) else []
    is_any = any(ANY_SLOPE.search(" ".join(words)) for words in (setting.own_words, context))
    return is_any or COMMON_SLOPE.fullmatch(name) is not None


def assumed_activation(settings: Sequence[Setting]) -> str:
    """The activation of hidden layers that nothing names: leaky if a slope is plainly stored."""
    slopes = [each for each in settings if is_slope(each) and not each.equals(0)]
    if any(_is_common(each) and not HINT.fullmatch("".join(each.words)) for each in slopes):
        return LEAKY
    if hints := slopes or [each for each in settings if _is_hint(each) and _is_fraction(each)]:
        raise InputError(
            f"{_listing(hints)} may be the slope of a leaky ReLU: pass `activations`, such as "
            f"['{LEAKY}(0.1)', 'linear'] or ['relu', 'linear']"
        )
    return "relu"


def with_slopes(activations: Sequence[str], settings: Sequence[Setting]) -> list[str]:
    """The activations, with a stored slope where one is lacking. Every stored slope is used."""
    stored = {each: values for each in settings if (values := _slopes_in(each))}
    names = list(activations)
    if LEAKY in names and stored:
        common = leaky_name(_common_slope(stored))
        names = [common if name == LEAKY else name for name in names]
    used = [slope for name in names if (slope := leaky_slope(name)) is not None]
    if "relu" in names or not used:
        used.append(0.0)
    for setting, values in stored.items():
        if not all(any(is_same(value, slope) for slope in used) for value in values):
            raise InputError(
                f"{setting.name} stores the slope {', '.join(map(repr, values))}, which the "
                f"activations {names} do not use: {_REMEDY}, or save the layers without it"
            )
    alphas = [each for each in settings if _is_hint(each) and not each.equals(1)]
    if "elu" in names and alphas:
        raise InputError(
            f"{_listing(alphas)} may be the alpha of an ELU, but 'elu' has an alpha of 1: "
            "export the whole model to ONNX, or save the layers without it"
        )
    return names


def is_same(first: float, second: float) -> bool:
    """Whether two slopes are equal, if one may have been stored in single precision."""
    with np.errstate(over="ignore"):
        return first in (second, float(np.float32(second))) or second == float(np.float32(first))


def _slopes_in(setting: Setting) -> list[float]:
    """The slopes that a setting holds, as numbers or in the names of activations."""
    if any(map(is_leaky, words := words_in(setting.value))):
        return [slope for word in words if (slope := leaky_slope(word)) is not None]
    is_switch = isinstance(setting.value, bool | np.bool_)
    if not is_slope(setting) or is_switch:
        return []
    numbers = setting.numbers()
    if numbers is None:
        raise InputError(f"{setting.name} seems to be a slope, but is not a finite number")
    return list(dict.fromkeys(numbers.tolist()))


def _common_slope(stored: dict[Setting, list[float]]) -> float:
    first, *rest = (value for values in stored.values() for value in values)
    if not all(map(_is_common, stored)) or not all(is_same(first, value) for value in rest):
        raise InputError(f"{_listing([*stored])} gives no one slope for all layers: {_REMEDY}")
    return first


def _is_common(setting: Setting) -> bool:
    # MATLAB stores a switch such as `leaky = true` as the number one.
    is_number = _is_fraction(setting) or setting.equals(0)
    return bool(COMMON_SLOPE.fullmatch("".join(setting.words))) and is_number


def _is_hint(setting: Setting) -> bool:
    return bool(HINT.fullmatch("".join(setting.own_words))) and not setting.is_unrelated


def _is_fraction(setting: Setting) -> bool:
    numbers = setting.numbers()
    return numbers is not None and bool(numbers.any() and ((numbers >= 0) & (numbers < 1)).all())


def _listing(settings: Sequence[Setting]) -> str:
    return ", ".join(each.name for each in settings)
