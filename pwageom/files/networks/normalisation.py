"""A stored normalisation of the inputs or outputs: applied if its meaning is certain, else refused.

Only a mean with a standard deviation has one meaning. A minimum and a maximum may map to [0, 1]
or to [-1, 1], or clip; a scale may multiply or divide, before or after its offset; and a variance
is used with an epsilon that differs between libraries.
"""

import re
from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.files.networks.settings import Setting
from pwageom.files.networks.signal import Signal
from pwageom.models import Network

SIDES = {
    **dict.fromkeys(("x", "in", "inp", "input", "feature", "state"), "input"),
    **dict.fromkeys(("ob", "obs", "observation"), "input"),
    **dict.fromkeys(("y", "out", "output", "target", "label"), "output"),
}
CONTROLS = {"u", "control", "ctrl"}
"""A minimum or a maximum of these, as in `u_max`, is the limit of the plant's actuator."""

SIGNALS = {*SIDES, *CONTROLS, "act", "action"}
"""A control is the output of a policy, but an input of a plant's model, so it is on no side."""

MOMENTS = {
    **dict.fromkeys(("mean", "mu", "avg", "average"), "mean"),
    **dict.fromkeys(("std", "stdev", "stddev", "sd", "sigma", "sig"), "std"),
}
METHODS = {"norm", "normalise", "scaler", "stat", "statistic"}
"""Words for the normalisation as a whole."""

SURE = {"mean", "std", "stdev", "stddev", "variance", "scale", "offset", "normalise", "scaler"}
SURE |= {"denormalise"}
"""These are signs of a normalisation in any name."""

SURE_ALONE = {"min", "max", "minimum", "maximum", "range", "var", "shift", "center", "centre"}
SURE_ALONE |= {"median", "iqr", "norm"}
"""These are signs alone or with a signal, as in `x_max`, but not in `max_epochs`."""

SIGNS = {*MOMENTS, *METHODS, *SURE, *SURE_ALONE, "gain", "bias", "factor", "rms", "clip"}
SIGNS |= {"low", "high"}
"""The others are signs only with a signal: `mu` may be a friction, and `gain` a feedback."""

FILLERS = {"data", "train", "training", "vec", "vector", "dev", "deviation"}
"""Words that leave the meaning of a statistic as it is."""

NEUTRAL = {"mean": 0, "offset": 0, "shift": 0, "bias": 0, "std": 1, "scale": 1, "gain": 1}
"""The values that change nothing, whichever way they are used."""

_KNOWN = SIGNALS | SIGNS | FILLERS | {"val", "value", "eps", "epsilon"}
_SYNONYMS = {
    "normalise": re.compile(r"(normali[sz]|standardi[sz]|whiten).*|zscore|mapstd|(map)?minmax"),
    "denormalise": re.compile(r"(de|un)(norm|standardi[sz]|scal).*"),
    "scale": re.compile(r"(re)?scal(ed?|ing)"),
}
_SIGNAL, _SIGN = "|".join(sorted(SIGNALS)), "|".join(sorted(SIGNS))
_COMPOUNDS = (
    re.compile(f"({_SIGNAL})s?({_SIGN})s?"),
    re.compile(f"({_SIGN})s?({_SIGNAL})s?"),
    re.compile(r"(.+)(mean|std|scale|offset)s?"),
    re.compile(r"(mean|std|scale|offset)(.+)"),
)

_REMEDY = (
    "If the network uses it, store input_mean and input_std, for (x - mean) / std, or output_mean "
    "and output_std, for y * std + mean, in its place, or export the whole model to ONNX. If not, "
    "save the layers without it"
)

Statistics = dict[tuple[str, str], Setting]
"""Settings by their side and their moment."""


def normalised(network: Network, settings: Sequence[Setting]) -> Network:
    """A chain of layers, between the normalisations that are stored beside it."""
    statistics = _statistics(settings)
    _require_no_other(settings, statistics)
    if not statistics:
        return network
    sides = {side for side, _ in statistics}
    if len(sides) == 1:
        _require_plain_side(statistics, network)
    signal = Signal.input(network.inputs)
    if "input" in sides:
        mean, deviation = _moments(statistics, "input", network.inputs)
        signal = signal.shift(mean, -1).divide(deviation)
    for (weight, bias), activation in zip(network.layers, network.activations, strict=True):
        signal = signal.multiply(weight).shift(bias).activated(activation)
    if "output" in sides:
        mean, deviation = _moments(statistics, "output", network.outputs)
        signal = signal.scale(deviation).shift(mean)
    return signal.network()


def is_statistic(setting: Setting) -> bool:
    """Whether a name plainly says a mean or a standard deviation, of the inputs or the outputs."""
    return _role(setting) is not None


def is_about_normalisation(setting: Setting) -> bool:
    """Whether a name suggests a normalisation of any kind."""
    words, own = set(_terms(setting.words)), set(_terms(setting.own_words))
    if own & CONTROLS and own - CONTROLS <= {"min", "max"}:
        return False
    is_plain = bool(own & SIGNS) and all(word in _KNOWN or word.isdigit() for word in own)
    if is_plain and own & SIGNALS:
        return True
    if setting.is_unrelated:
        return False
    return bool(words & SURE) or (is_plain and bool(own & SURE_ALONE or words & SIGNALS))


def _terms(words: Sequence[str]) -> list[str]:
    """The words in the singular, with those like `xmean` taken apart."""
    # A policy's log_std is the spread of its exploration.
    text = re.sub(r"\b(log ?std|state dict)\b", "", " ".join(words))
    return [term for word in text.split() for term in _split(word)]


def _split(word: str) -> Sequence[str]:
    for form in (word, word.removesuffix("s")):
        if form in _KNOWN:
            return [form]
    for term, pattern in _SYNONYMS.items():
        if pattern.fullmatch(word):
            return [term]
    matches = (pattern.fullmatch(word) for pattern in _COMPOUNDS)
    return next((match.groups() for match in matches if match), [word])


def _role(setting: Setting) -> tuple[str, str] | None:
    terms = [term for term in _terms(setting.words) if term not in FILLERS | METHODS]
    # A table such as `scaler_state` holds the state of an object, not that of the plant.
    if "state" in terms and "state" not in _terms(setting.own_words):
        return None
    sides = [SIDES[term] for term in terms if term in SIDES]
    moments = [MOMENTS[term] for term in terms if term in MOMENTS]
    return (sides[0], moments[0]) if len(sides) == len(moments) == 1 and len(terms) == 2 else None


def _statistics(settings: Sequence[Setting]) -> Statistics:
    statistics: Statistics = {}
    for setting in settings:
        if role := _role(setting):
            first = statistics.setdefault(role, setting)
            if not np.array_equal(_numbers(first), _numbers(setting)):
                raise InputError(
                    f"{first.name} and {setting.name} both give the {' '.join(role)}, but differ: "
                    "keep the one that the network uses"
                )
    return statistics


def _require_no_other(settings: Sequence[Setting], statistics: Statistics) -> None:
    """Refuse whatever else may normalise, or may change how the statistics are used."""
    others = [each for each in settings if not is_statistic(each)]
    doubtful = [
        each for each in others if is_about_normalisation(each) and not _agrees(each, statistics)
    ]
    related = [each for each in others if not each.is_unrelated]
    moments = [each for each in related if each.own_words in (["mu"], ["sigma"], ["sig"], ["sd"])]
    if {MOMENTS[each.own_words[0]] for each in moments} == {"mean", "std"}:
        doubtful += moments
    if statistics:
        doubtful += [each for each in related if each.own_words in (["eps"], ["epsilon"])]
    if doubtful:
        names = ", ".join(each.name for each in (*doubtful, *statistics.values()))
        raise InputError(
            f"it seems to store a normalisation, but not how that is applied: {names}. {_REMEDY}"
        )


def _agrees(setting: Setting, statistics: Statistics) -> bool:
    """Whether a setting changes nothing, or is a switch that says what the statistics say."""
    terms = set(_terms(setting.own_words))
    stored = {side for side, _ in statistics}
    named = {SIDES[term] for term in terms & SIDES.keys()}
    is_switch = isinstance(setting.value, bool) or (terms & SIGNS == {"normalise"})
    is_none = isinstance(setting.value, str) and setting.value.strip().lower() in ("", "none")
    if is_none or (is_switch and setting.equals(0)):
        return not (named & stored if named else stored)
    if is_switch and setting.equals(1):
        return bool(stored) and named <= stored and terms & SIGNALS <= SIDES.keys()
    neutral = {NEUTRAL.get(term) for term in terms & SIGNS}
    return any(neutral == {number} and setting.equals(number) for number in (0, 1))


def _require_plain_side(statistics: Statistics, network: Network) -> None:
    """Refuse the statistics of one side, if in control their names may also mean the other."""
    names = ", ".join(each.name for each in statistics.values())
    terms = {term for each in statistics.values() for term in _terms(each.words)}
    if terms & {"y", "target"}:
        raise InputError(f"{names} may be about the outputs, or an input to follow. {_REMEDY}")
    if terms & {"x", "state"} and network.inputs == network.outputs:
        raise InputError(f"{names} may be about the inputs, or the next state too. {_REMEDY}")


def _moments(statistics: Statistics, side: str, width: int) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of one side."""
    pair = [statistics[side, moment] for moment in ("mean", "std") if (side, moment) in statistics]
    if len(pair) == 1:
        raise InputError(f"{pair[0].name} is one half of a normalisation. {_REMEDY}")
    mean, deviation = map(_numbers, pair)
    for setting, values in zip(pair, (mean, deviation), strict=True):
        if len(values) not in (1, width):
            raise InputError(
                f"{setting.name} has {len(values)} entries, but the network's {side} has {width}"
            )
    if not (deviation > 0).all():
        raise InputError(f"{pair[1].name} is a standard deviation, so it must be positive")
    return mean, deviation


def _numbers(setting: Setting) -> Floats:
    numbers = setting.numbers()
    if numbers is None:
        raise InputError(f"{setting.name} must be a finite number, or a vector of them")
    return numbers
