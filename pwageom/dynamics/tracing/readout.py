"""The values that a field's equations give to any terms in its names.

A probe is a state, followed by values of the parameters and the signals.
"""

from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats
from pwageom.models import DISCRETE, Network, System
from pwageom.models.text.equations import Equations
from pwageom.models.text.statement import Statement
from pwageom.rigorous import Interval


def extended(field: System, probes: Floats) -> Floats:
    """The extended states at probes. Each held value is the one that a sample there computes."""
    return field.loop.extend(*np.hsplit(probes, [field.dimension])) if field.loop else probes


class Readout:
    """Some terms, as functions of a field's extended state. The `network` is its controller."""

    def __init__(self, field: System, network: Network | None, terms: Sequence[str]) -> None:
        description, loop = field.model.description, field.loop
        names, self._places = list(description["states"]), [*range(field.dimension)]
        if loop:
            names += [*loop.parameters, *loop.signals, *loop.held]
            self._places += [*loop.uncertain, *range(loop.acting.start, loop.acting.stop)]
        controller = description.get("controller", {})
        statement = Statement(
            states=names,
            rows=list(terms),
            definitions={
                k: text for k, text in description["definitions"].items() if k not in names
            },
            mass=[],
            angles=[],
            controller=network,
            inputs=controller.get("inputs", description["states"]),
            # A held output is a state here, so the network's own gets a name that no text can use.
            outputs=[f"own {k}" if k in names else k for k in controller.get("outputs", ())],
            time=DISCRETE,  # As in a map, a term then keeps its value on a jump.
            decimals=description.get("decimals", "exact"),
            parameters={},
            signals={},
            sampling=None,
        )
        self._field, self._circuit = field, Equations(statement, is_pruned=True).readout()

    def values(self, probes: Floats) -> Floats:
        """The values (N, terms)."""
        return self._circuit(extended(self._field, probes)[:, self._places])

    def bounds(self, probes: Floats) -> Interval:
        """The values, with their rounding. On a jump they span both sides."""
        states = extended(self._field, probes)[:, self._places]
        radius = np.nan_to_num(self._circuit.bounds(Interval.of(states)).radius, posinf=0)
        return Interval(self._circuit(states), radius)
