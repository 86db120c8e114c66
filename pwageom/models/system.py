"""A model on a domain: all that simulation and the search for equilibria need of a field."""

import copy
from functools import cached_property
from typing import Self

import numpy as np

from pwageom import limits
from pwageom.arrays import Floats
from pwageom.errors import InputError
from pwageom.geometry import Cell, Partition
from pwageom.immutable import Immutable, read_only
from pwageom.models.angles import Angles
from pwageom.models.circuit import Circuit
from pwageom.models.linear_regions import linear_regions
from pwageom.models.loop import Hold, Loop
from pwageom.models.pieces import Pieces
from pwageom.models.prism import Prism
from pwageom.models.rewiring import with_signals
from pwageom.models.singularities import require_defined
from pwageom.models.time import Time


class System(Immutable):
    """A model, and a domain on the whole of which it is known to be defined."""

    model: Circuit | Pieces | Loop
    disturbance: Floats | None = None
    domain: Cell
    angles: Angles
    _regions: tuple[Partition, Floats] | None

    def __init__(
        self, model: Circuit | Pieces | Loop, domain: Cell, *, is_defined: bool = False
    ) -> None:
        if isinstance(model, Pieces):
            if not np.array_equal(model.domain.constraints, domain.constraints):
                raise InputError("the pieces were fitted to another domain: use from_pieces")
        elif model.dimension != domain.dimension:
            raise InputError(
                f"the model has {model.dimension} states for a {domain.dimension}-D domain"
            )
        elif isinstance(model, Circuit) and not (model.is_piecewise_affine or is_defined):
            require_defined(model, domain)
        periods = np.zeros(domain.dimension) if isinstance(model, Pieces) else model.periods
        self._set(model=model, domain=domain, angles=Angles(domain, periods), _regions=None)

    @property
    def time(self) -> Time:
        """Whether the model gives dx/dt or the next state."""
        return self.model.time

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.domain.dimension

    @cached_property
    def extent(self) -> Floats:
        """The domain's width along each state: the unit of every distance in a search."""
        return read_only(np.ptp(self.domain.vertices, axis=0))

    @property
    def loop(self) -> Loop | None:
        """The model, if it has parameters, signals or sampling."""
        return self.model if isinstance(self.model, Loop) else None

    @property
    def ideal_model(self) -> Circuit | Pieces:
        """The model, for code that knows nothing of parameters and holds. It refuses a loop."""
        if isinstance(self.model, Loop):
            raise InputError("this cannot take a model with parameters, signals or sampling")
        return self.model

    @property
    def hold(self) -> Hold | None:
        """What resets the held values, if there are any."""
        return self.loop.hold if self.loop else None

    @property
    def parameter_count(self) -> int:
        """The number of uncertain constants."""
        return len(self.loop.parameters) if self.loop else 0

    @property
    def has_signals(self) -> bool:
        """Whether signals or a disturbance keep solutions from coming to rest."""
        return self.disturbance is not None or bool(self.loop and self.loop.signals)

    @property
    def further_ranges(self) -> Floats:
        """The corners (2, k) of the box of the parameters and the held values. Mostly k is zero."""
        loop = self.loop
        return loop.ranges[:, : loop.pending.stop - loop.dimension] if loop else np.zeros((2, 0))

    @property
    def extended(self) -> "System":
        """The motion between samples, in which those are further states, and signals are terms."""
        return self._extended if self.loop else self

    @cached_property
    def _extended(self) -> "System":
        assert self.loop is not None
        domain = Prism(self.domain, self.further_ranges).cell
        plant = with_signals(self.loop.plant, self.loop.signal_ranges)
        return System(plant, domain, is_defined=True)

    @property
    def varying(self) -> "System":
        """The system of x alone, whose parameters and signals are terms that vary in any way.

        It refuses a hold. A system that is no loop is its own.
        """
        return self._varying if self.loop else self

    @cached_property
    def _varying(self) -> "System":
        assert self.loop is not None
        if self.hold:
            raise InputError("this cannot take a model with sampling")
        plant = with_signals(self.loop.plant, self.loop.ranges)
        return System(plant, self.domain, is_defined=True)

    @property
    def nominal(self) -> "System":
        """A loop with its nominal parameters and no hold, if it has such a circuit; else itself."""
        return self._nominal or self

    @cached_property
    def _nominal(self) -> "System | None":
        circuit = self.loop and self.loop.nominal
        return System(circuit, self.domain) if circuit else None

    @cached_property
    def resets(self) -> "System | None":
        """The map that the extended state undergoes at each sampling instant, if there is one."""
        if self.loop is None or self.hold is None:
            return None
        if isinstance(law := self.hold.law, Pieces):
            return System(law, law.domain)
        law = with_signals(law, self.loop.signal_ranges)
        return System(law, self.extended.domain, is_defined=True)

    def walls_of(self, part: "System") -> Floats:
        """The rows (E, e) that solutions must keep for `extended` or `resets` to be defined.

        The rows of the parameters are left out, as they hold anyway. Each angle has three turns.
        """
        rows = part.angles.unrolled.constraints
        return rows[~rows[:, self.dimension :][:, : self.parameter_count].any(axis=1)]

    def on_turns(self, domain: Cell) -> Self:
        """The same system, on a domain that gives other turns of its angles."""
        return self if domain is self.domain else type(self)(self.model, domain)

    @cached_property
    def with_walled_turns(self) -> "System":
        """For simulation: the system in which the ends of each turn are walls after all."""
        walled = copy.copy(self)
        walled._set(angles=Angles(self.domain, np.zeros(self.dimension)))
        return walled

    def regions(self, max_cells: int = limits.MAX_CELLS) -> tuple[Partition, Floats]:
        """The cells between the model's kinks and jumps, and (A, a) on each; NaN if not affine.

        Raises `LimitError` if finding them takes more than `max_cells` cells.
        """
        if isinstance(self.model, Loop):
            raise InputError("a model with parameters, signals or sampling has no cells of its own")
        if self._regions is not None:
            return self._regions
        if isinstance(self.model, Pieces):
            partition, pieces = self.model.cells
            regions = partition, self.model.maps[pieces]
        else:
            regions = linear_regions(self.model.stages, self.domain, max_cells)
        self._set(_regions=regions)
        return regions
