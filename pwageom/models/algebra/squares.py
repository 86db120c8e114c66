"""Expanded polynomials under a root, a logarithm or a fraction, written as sums of squares.

Computer algebra prints 1 + 1e6 (x - v)^2 multiplied out. Its terms then cancel so far that no bound
on them one by one shows its sign. Each square is subtracted exactly, so the result is the same
polynomial, whichever squares are chosen.

A root of S^2 + D often stands beside S, as in the solution of a quadratic equation. Their
difference is written as 2 max(-S, 0) + D / (root + |S|), in which nothing cancels.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from pwageom.models.algebra.expansion import expanded, recorded
from pwageom.models.algebra.linear import Atom, Linear
from pwageom.models.algebra.normal_form import NormalRecorder, rational_root
from pwageom.models.algebra.recorder import Node, Replay
from pwageom.rigorous import combined
from pwageom.rigorous.polynomials import Monomial, Polynomial, product, times

_NEEDING_A_SIGN = ("sqrt", "power", "log", "reciprocal")

_MOST_TERMS, _MOST_ATOMS = 200, 16
"""A larger polynomial is left as it is, since the search for its squares would take seconds."""

Order = Callable[[Monomial], tuple[int, ...]]


class _Squares(NamedTuple):
    """The sum of each weight times its base squared, and of the rest."""

    weights: list[Fraction]
    bases: list[Polynomial]
    rest: Polynomial

    @property
    def length(self) -> int:
        return len(self.bases) + len(self.rest)


def with_squares(recorder: NormalRecorder, values: Sequence[Linear]) -> list[Linear]:
    """The same values, with squares completed wherever a sign is needed."""
    completion = _Completion(recorder)
    return [*map(Replay(recorder, completion.rule, on_sum=completion.uncancelled), values)]


class _Completion:
    """`_roots` holds the S and the D of each root so far."""

    def __init__(self, recorder: NormalRecorder) -> None:
        self._recorder = recorder
        self._roots: dict[Atom, tuple[Polynomial, Linear]] = {}

    def rule(self, node: Node, arguments: Sequence[Linear]) -> list[Linear]:
        recorder = self._recorder
        if node.operation not in _NEEDING_A_SIGN:
            return recorder.apply(node, arguments)
        recorder.text = node.text
        odd, even = _without_odd_factor(expanded(recorder, arguments[0], keeps_brackets=True))
        if (squares := _shortest(even)) is None:
            return recorder.apply(node, arguments)
        total = recorder.multiply(recorded(recorder, {odd: Fraction(1)}), self._sum(squares))
        (output,) = recorder.apply(node, [total])
        scale = rational_root(squares.weights[0])
        if node.operation == "sqrt" and scale and not odd and squares.length > 1:
            others = _Squares(squares.weights[1:], squares.bases[1:], squares.rest)
            self._roots[output.atoms[0]] = combined([scale], squares.bases[:1]), self._sum(others)
        return [output]

    def _sum(self, squares: _Squares) -> Linear:
        total = recorded(self._recorder, squares.rest)
        for weight, base in zip(squares.weights, squares.bases, strict=True):
            inner = _shortest(base)
            value = self._sum(inner) if inner else recorded(self._recorder, base)
            total += self._recorder.multiply(value, value).scaled(weight)
        return total

    def uncancelled(self, value: Linear) -> Linear:
        """A sum, with a root less its S as one term."""
        recorder = self._recorder
        terms = expanded(recorder, value, keeps_brackets=True) if self._roots else {}
        for monomial, factor in terms.items():
            for root in (atom for atom, power in monomial if power == 1 and atom in self._roots):
                cofactor = {times(monomial, ((root, 1),), -1): factor}
                for sign in (1, -1):
                    base = combined([sign], self._roots[root][:1])
                    pair = combined([1, -1], [{monomial: factor}, product(cofactor, base)])
                    if len(combined([1, -1], [terms, pair])) + 1 < len(terms):
                        excess = self._excess(root, recorded(recorder, base))
                        term = recorder.multiply(recorded(recorder, cofactor), excess)
                        return self._less(value, pair) + term
        return value

    def _less(self, value: Linear, polynomial: Polynomial) -> Linear:
        """The difference. Only terms that take part are multiplied out."""
        total = -recorded(self._recorder, polynomial)
        for term in (Linear((each,)) for each in value.terms):
            own = expanded(self._recorder, term, keeps_brackets=True)
            total += recorded(self._recorder, own) if own.keys() & polynomial.keys() else term
        return total

    def _excess(self, root: Atom, base: Linear) -> Linear:
        recorder, remainder = self._recorder, self._roots[root][1]
        recorder.text = recorder.nodes[root[0]].text
        conjugate = Linear.output(*root) + recorder.relu(base) + recorder.relu(-base)
        return recorder.relu(-base).scaled(2) + recorder.divide(remainder, conjugate)


def _without_odd_factor(polynomial: Polynomial) -> tuple[Monomial, Polynomial]:
    """A product of atoms, and the polynomial over that, in which each least exponent is even."""
    odd = tuple((atom, 1) for atom, least in _least_exponents(polynomial).items() if least % 2)
    return odd, {times(monomial, odd, -1): factor for monomial, factor in polynomial.items()}


def _least_exponents(polynomial: Polynomial) -> dict[Atom, int]:
    atoms = sorted({atom for monomial in polynomial for atom, _ in monomial})
    return {atom: min(dict(monomial).get(atom, 0) for monomial in polynomial) for atom in atoms}


def _shortest(polynomial: Polynomial) -> _Squares | None:
    """A form with fewer terms, all of which but a constant have one sign; None if none is found."""
    atoms = list(_least_exponents(polynomial))
    if len(polynomial) > _MOST_TERMS or len(atoms) > _MOST_ATOMS:
        return None
    found = (_completed(polynomial, order) for order in _orders(atoms))
    usable = [each for each in found if each.length < len(polynomial) and _has_one_sign(each)]
    return min(usable, key=lambda each: each.length, default=None)


def _has_one_sign(squares: _Squares) -> bool:
    factors = [*squares.weights, *(factor for key, factor in squares.rest.items() if key)]
    return len({factor > 0 for factor in factors}) == 1


def _orders(atoms: list[Atom]) -> Iterator[Order]:
    """By degree and then by exponents, with each atom first in turn."""

    def from_atom(first: int) -> Order:
        def rank(monomial: Monomial) -> tuple[int, ...]:
            exponents = [dict(monomial).get(atom, 0) for atom in atoms[first:] + atoms[:first]]
            return sum(exponents), *exponents

        return rank

    return map(from_atom, range(len(atoms)))


def _completed(polynomial: Polynomial, order: Order) -> _Squares:
    """Take off the square of the largest term again and again. Any other term goes to the rest."""
    found = _Squares([], [], {})
    while polynomial and found.length < _MOST_TERMS:
        largest = max(polynomial, key=order)
        weight = polynomial[largest]
        is_even = all(exponent % 2 == 0 for _, exponent in largest)
        base = _base(polynomial, largest, order) if is_even else {}
        if len(base) > 1:
            found.weights.append(weight)
            found.bases.append(base)
            polynomial = combined([1, -weight], [polynomial, product(base, base)])
        else:
            found.rest[largest] = weight
            polynomial = {key: factor for key, factor in polynomial.items() if key != largest}
    return found._replace(rest=combined([1, 1], [found.rest, polynomial]))


def _base(polynomial: Polynomial, largest: Monomial, order: Order) -> Polynomial:
    """The polynomial's square root over that of its largest term, as long division finds it."""
    lead = last = tuple((atom, exponent // 2) for atom, exponent in largest)
    base, weight, least = {lead: Fraction(1)}, polynomial[largest], _least_exponents(polynomial)

    def may_follow(monomial: Monomial) -> bool:
        is_whole = all(2 * dict(monomial).get(atom, 0) >= each for atom, each in least.items())
        return is_whole and order(monomial) < order(last)

    # A base with more terms than the polynomial could not shorten it.
    while len(base) < len(polynomial):
        rest = combined([1 / weight, -1], [polynomial, product(base, base)])
        quotients = {times(monomial, lead, -1): factor / 2 for monomial, factor in rest.items()}
        if not (followers := list(filter(may_follow, quotients))):
            break
        last = max(followers, key=order)
        base[last] = quotients[last]
    return base
