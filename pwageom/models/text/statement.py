"""Equations as text, from whatever a caller gives: text, numbers or SymPy."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, MappingView, Set, Sized
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwageom import limits
from pwageom.errors import InputError, LimitError, require_kind, suggestion, wrong_kind
from pwageom.geometry import Cell, PWAFunction
from pwageom.models.network import Network
from pwageom.models.text import symbolic
from pwageom.models.text.running import PiecewiseLaw, Ranges, Sampling, ranges_of, sampling_of
from pwageom.models.text.tokens import NAME
from pwageom.models.time import Time

_SIGNATURE = re.compile(rf"({NAME})(?:\s*\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\))?")


@dataclass(frozen=True)
class Statement:
    """The arguments of `Field.from_equations`, which explains them. `rows` has the equations."""

    states: list[str]
    rows: list[str]
    definitions: dict[str, str]
    mass: list[list[str]]
    angles: list[str]
    controller: Network | PiecewiseLaw | None
    inputs: list[str] | None
    outputs: list[str]
    time: Time
    decimals: str
    parameters: Ranges
    signals: Ranges
    sampling: Sampling | None

    @classmethod
    def of(
        cls,
        states: Any,
        equations: Any,
        domain: Cell,
        *,
        definitions: Any,
        mass: Any,
        angles: Any,
        controller: Any,
        inputs: Any,
        outputs: Any,
        time: Time,
        decimals: Any,
        parameters: Any,
        signals: Any,
        sampling: Any,
    ) -> "Statement":
        """Check the kinds and the sizes of the arguments, and write every term as text."""
        states, outputs = _listed("states", states), _listed("outputs", outputs)
        is_empty = definitions is None or (isinstance(definitions, Sized) and not len(definitions))
        definitions = {} if is_empty else definitions
        require_kind("definitions", definitions, Mapping, "a dictionary from names to terms")
        constants = ranges_of("parameter", parameters, _Writer.name)
        varying = ranges_of("signal", signals, _Writer.name)
        writer = _Writer([*states, *outputs, *definitions, *(parameters or ()), *(signals or ())])
        states, outputs = [*map(writer.name, states)], [*map(writer.name, outputs)]
        keys = [*map(writer.name, definitions)]
        plain = [*state_names(states, domain.dimension), *outputs, *constants, *varying]
        _require_valid_names(plain, keys)
        if decimals not in ("exact", "rounded"):
            raise InputError(f"decimals must be 'exact' or 'rounded', not {str(decimals)[:40]!r}")
        statement = cls(
            states=states,
            rows=writer.texts(time.equations, _rows(time.equations, equations, states, writer)),
            definitions={
                key: writer.definition(f"definitions.{key}", term)
                for key, term in zip(keys, definitions.values(), strict=True)
            },
            mass=[] if mass is None else _matrix(mass, len(states), writer),
            angles=_angles(angles, states, writer),
            controller=PiecewiseLaw.of(controller)
            if isinstance(controller, PWAFunction)
            else controller,
            inputs=None if inputs is None else writer.texts("controller.inputs", inputs),
            outputs=outputs,
            time=time,
            decimals=decimals,
            parameters=constants,
            signals=varying,
            sampling=None if sampling is None else sampling_of(sampling, writer.name, writer.text),
        )
        statement._require_fitting_controller()
        statement._require_fitting_hold()
        statement._require_fitting_updates()
        writer.require_assumptions(statement._known_ranges(domain))
        return statement

    @property
    def held(self) -> list[str]:
        """The names that are held between samples."""
        return self.sampling.held if self.sampling else []

    @property
    def updates(self) -> dict[str, str]:
        """The next value of each state that lives in software."""
        return self.sampling.updates if self.sampling else {}

    def _known_ranges(self, domain: Cell) -> Ranges:
        """The least and the greatest value of each state, parameter, signal and plain number."""
        bounds = zip(self.states, *(corner.tolist() for corner in domain.bounds), strict=True)
        ranges = (
            {name: (lower, upper) for name, lower, upper in bounds} | self.parameters | self.signals
        )
        for name, text in self.definitions.items():
            with suppress(ValueError, ArithmeticError):
                ranges[name] = (float(text),) * 2
        return ranges

    def _require_fitting_hold(self) -> None:
        if self.sampling and self.time.is_discrete:
            raise InputError("sampling is for a plant in continuous time, and this is a map")
        numbers = [key for key, text in self.definitions.items() if text.lstrip()[:1] != "["]
        for name in self.held:
            if name not in (*numbers, *self.outputs) or signature(name)[1]:
                raise InputError(
                    f"sampling holds {name[:40]!r}, which is neither a definition of one number "
                    f"nor an output of the controller{suggestion(name, numbers + self.outputs)}"
                )
        if isinstance(self.controller, PiecewiseLaw) and (
            set(self.held) != set(self.outputs)
            or self.inputs is not None
            or self.angles
            or self.updates
        ):
            raise InputError(
                "a controller in pieces needs sampling that holds its outputs and nothing else, "
                "and takes neither `inputs` nor angles nor updates"
            )

    def _require_fitting_updates(self) -> None:
        """A state in software must stand still between samples."""
        _require_states("sampling.updates", self.updates, self.states)
        for name in self.updates:
            number = self.states.index(name)
            couplings = [
                m for k, m in enumerate(self.mass[number] if self.mass else ()) if k != number
            ]
            if not all(map(_is_zero, [self.rows[number], *couplings])):
                raise InputError(
                    f"the state {name!r} has an update, so it lives in software: its derivative "
                    "must be 0, and any mass matrix must have a row of the identity for it"
                )

    def _require_fitting_controller(self) -> None:
        if self.controller is None:
            if self.outputs or self.inputs is not None:
                raise InputError("inputs and outputs belong to a controller, but none is given")
            return
        if not isinstance(self.controller, Network | PiecewiseLaw):
            raise wrong_kind("the controller", self.controller, "a Network, as load_network gives")
        given, kind = (self.states, "states") if self.inputs is None else (self.inputs, "inputs")
        if (self.controller.inputs, self.controller.outputs) != (len(given), len(self.outputs)):
            raise InputError(
                f"the controller has {self.controller.inputs} inputs and {self.controller.outputs} "
                f"outputs, but {len(given)} {kind} and {len(self.outputs)} outputs are named"
                + "; list what it sees as its `inputs`"
                * (self.controller.inputs != len(given))
            )

    @property
    def description(self) -> dict[str, Any]:
        """The model's entry in a problem file."""
        description: dict[str, Any] = {
            "type": "equations",
            "states": self.states,
            "definitions": self.definitions,
            self.time.equations: self.rows,
        }
        description |= {"mass": self.mass} if self.mass else {}
        description |= {"angles": self.angles} if self.angles else {}
        for key, ranges in (("parameters", self.parameters), ("signals", self.signals)):
            stated = {name: {"lower": a, "upper": b} for name, (a, b) in ranges.items()}
            description |= {key: stated} if stated else {}
        description |= {"sampling": self.sampling.description} if self.sampling else {}
        if self.controller:
            inputs = {} if self.inputs is None else {"inputs": self.inputs}
            ends = {**inputs, "outputs": self.outputs}
            description["controller"] = self.controller.description | ends
        return description | ({} if self.decimals == "exact" else {"decimals": self.decimals})


def state_names(states: Any, dimension: int) -> list[str]:
    """A valid name for each state. By default they are numbered."""
    if states is None:
        return [f"x{k + 1}" for k in range(dimension)]
    names = [*map(_Writer.name, _listed("states", states))]
    if len(names) != dimension:
        raise InputError(f"{len(names)} states are named for a {dimension}-D domain")
    _require_valid_names(names, [])
    return names


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?(0+\.?0*|\.0+)\s*", text))


def signature(key: str) -> tuple[str, tuple[str, ...]]:
    """The name of a definition such as "spring(z)", and its parameters."""
    if not (match := _SIGNATURE.fullmatch(key)):
        raise _invalid(key)
    parameters = tuple(re.findall(NAME, match[2] or ""))
    if len(set(parameters)) < len(parameters):
        raise InputError(f"{key[:80]!r} names an argument twice")
    return match[1], parameters


class _Writer:
    """Writes names and terms as text. SymPy's symbols must be among those that are declared."""

    def __init__(self, declared: list[Any]) -> None:
        self._names = {symbolic.label(each): self.name(each) for each in declared}
        self._symbols: set[Any] = set()

    @staticmethod
    def name(item: Any) -> str:
        if symbolic.is_symbolic(item):
            return symbolic.name_of(item)
        if not isinstance(item, str):
            raise _invalid(item)
        return str(item)

    def text(self, place: str, term: Any) -> str:
        if symbolic.is_symbolic(term):
            self._symbols |= symbolic.symbols_in(term)
            term = symbolic.text_of(place, term, self._names)
        elif isinstance(term, numbers.Rational) and not isinstance(term, bool):
            term = f"{term.numerator}" + f"/{term.denominator}" * (term.denominator != 1)
        elif isinstance(term, float | np.floating):
            if not math.isfinite(term):
                raise InputError(f"{place} is NaN or infinite")
            term = repr(float(term))
        elif not isinstance(term, str):
            raise _wrong_term(place, "text, a number or a SymPy expression", term)
        if len(term) > limits.MAX_EQUATION_LENGTH:
            raise LimitError(
                f"{place} is past the limit of {limits.MAX_EQUATION_LENGTH} characters"
            )
        return str(term)

    def require_assumptions(self, ranges: Ranges) -> None:
        """Refuse a range that contradicts what a symbol in the terms so far is assumed to be."""
        for symbol in sorted(self._symbols, key=symbolic.label):
            if (name := self._names.get(symbolic.label(symbol))) in ranges:
                symbolic.require_assumptions(symbol, *ranges[name])

    def texts(self, place: str, terms: Any) -> list[str]:
        return [self.text(f"{place}[{k}]", term) for k, term in enumerate(_listed(place, terms))]

    def definition(self, place: str, term: Any) -> str:
        if isinstance(term, list | tuple) or (isinstance(term, np.ndarray) and term.ndim):
            return self.text(place, f"[{', '.join(self.texts(place, term))}]")
        return self.text(place, term)


def _wrong_term(place: str, wanted: str, given: Any) -> InputError:
    error = wrong_kind(place, given, wanted)
    return (
        InputError(f"{error}; for a function use Field.from_function") if callable(given) else error
    )


def _listed(place: str, items: Any, is_unordered: bool = False) -> list[Any]:
    """The items of a list, an array or a SymPy matrix. A word counts as a list of its letters."""
    if symbolic.is_matrix(items):
        return list(items)
    if not is_unordered and _has_no_order(items):
        raise wrong_kind(place, items, "a list, since their order matters")
    is_text = isinstance(items, str) and not re.fullmatch(r"\w*", items)
    is_scalar = isinstance(items, np.ndarray) and not items.ndim
    if is_text or is_scalar or not isinstance(items, Iterable):
        raise _wrong_term(place, "a list", items)
    return list(items)


def _has_no_order(items: Any) -> bool:
    """A dictionary's keys are a set too, but they keep their order."""
    is_set = isinstance(items, Set) and not isinstance(items, MappingView)
    return (is_set or getattr(items, "is_FiniteSet", False)) and len(items) > 1


def _rows(key: str, given: Any, states: list[str], writer: _Writer) -> list[Any]:
    """The equations in the order of the states."""
    if isinstance(given, Mapping):
        by_name = {writer.name(name): term for name, term in given.items()}
        _require_states(key, by_name, states)
        if missing := [name for name in states if name not in by_name]:
            raise InputError(f"{key} lacks the state {missing[0]!r}")
        return [by_name[name] for name in states]
    if len(rows := _listed(key, given)) != len(states):
        raise InputError(f"{key} has {len(rows)} entries for {len(states)} states")
    return rows


def _matrix(mass: Any, size: int, writer: _Writer) -> list[list[str]]:
    rows = mass.tolist() if symbolic.is_matrix(mass) or isinstance(mass, np.ndarray) else mass
    texts = [writer.texts(f"mass[{k}]", row) for k, row in enumerate(_listed("mass", rows))]
    if [len(row) for row in texts] != [size] * size:
        raise InputError(
            f"mass must have {size} rows of {size} entries, one for each state; a state whose "
            "derivative is given as it is has a row of the identity"
        )
    return texts


def _angles(angles: Any, states: list[str], writer: _Writer) -> list[str]:
    def name(angle: Any) -> str:
        if not isinstance(angle, numbers.Integral):
            return writer.name(angle)
        if isinstance(angle, bool) or not 0 <= int(angle) < len(states):
            raise InputError(f"angles has {angle}, but the states go from 0 to {len(states) - 1}")
        return states[int(angle)]

    is_one = isinstance(angles, str) or symbolic.is_symbolic(angles)
    names = [*map(name, [angles] if is_one else _listed("angles", angles, is_unordered=True))]
    _require_states("angles", names, states)
    return [name for name in states if name in names]


def _require_states(place: str, names: Iterable[str], states: list[str]) -> None:
    for name in names:
        if name not in states:
            hint = suggestion(name, states)
            raise InputError(f"{place} names {name[:40]!r}, which is no state{hint}")


def _require_valid_names(plain: list[str], keys: list[str]) -> None:
    seen = set()
    for name in (*plain, *(signature(key)[0] for key in keys)):
        if not re.fullmatch(NAME, name):
            raise _invalid(name)
        if name in seen:
            raise InputError(f"the name '{name}' is defined twice")
        seen.add(name)


def _invalid(name: object) -> InputError:
    return InputError(f"{repr(name)[:80]} is no valid name: use letters, digits and underscores")
