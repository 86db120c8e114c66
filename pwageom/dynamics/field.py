"""Vector fields dx/dt = f(x) on a polytopic domain."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pwageom import limits
from pwageom.arrays import Floats, as_points, finite_array, homogeneous
from pwageom.dynamics import equilibria
from pwageom.dynamics.circuit import Circuit
from pwageom.dynamics.conversion import linear_regions
from pwageom.dynamics.enclosure import enclose
from pwageom.dynamics.equations import parse_equations
from pwageom.dynamics.network import ReLUNetwork
from pwageom.dynamics.pieces import Piece, Pieces
from pwageom.dynamics.singularities import require_regular
from pwageom.errors import InputError
from pwageom.geometry.cell import Cell, Simplex, barycentric_rows
from pwageom.geometry.drawable import Drawable
from pwageom.geometry.function import PWAFunction
from pwageom.geometry.partition import Partition
from pwageom.rigorous.interval import Interval

if TYPE_CHECKING:
    import networkx

    from pwageom.dynamics.tape import Tape


class Enclosure(NamedTuple):
    """|f(x) - (A x + a)| <= error, entry by entry, on a cell."""

    A: Floats
    a: Floats
    error: Floats


class Field(Drawable):
    """A vector field: a `PWAField` or a `NonlinearField`. Every solver accepts both.

    Attributes
    ----------
    domain
        The cell that solutions must stay in.
    disturbance
        None, or the lower and upper bounds (2, n) of an unknown signal added to dx/dt.
    """

    def __init__(self, model: Circuit | Pieces, domain: Cell) -> None:
        self.model, self.domain = model, domain
        self.disturbance: Floats | None = None
        self._regions: tuple[Partition, Floats] | None = None

    @staticmethod
    def from_equations(
        states: Sequence[str],
        derivatives: Sequence[str],
        domain: Cell,
        *,
        definitions: Mapping[str, str] | None = None,
        controller: ReLUNetwork | None = None,
        outputs: Sequence[str] = (),
    ) -> "PWAField | NonlinearField":
        """The field with one equation per state; a `PWAField` if they are piecewise affine.

        `controller` maps the states to the names in `outputs`. `definitions` name further terms,
        in order.

        Raises
        ------
        InputError
            For an equation that cannot be read, or a term that is singular in the domain.
        """
        if len(states) != domain.dimension:
            raise InputError(f"{len(states)} states are named for a {domain.dimension}-D domain")
        circuit = parse_equations(states, derivatives, definitions or {}, controller, outputs)
        return (PWAField if circuit.is_piecewise_affine else NonlinearField)(circuit, domain)

    @property
    def dimension(self) -> int:
        """The number of states."""
        return self.domain.dimension

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        numbered = [f"x{k + 1}" for k in range(self.dimension)]
        return list(self.model.description.get("states", numbered))

    @cached_property
    def extent(self) -> Floats:
        """The domain's width along each state: the unit of every distance in a search."""
        return np.ptp(self.domain.vertices, axis=0)

    @cached_property
    def tape(self) -> "Tape":
        """The model in the form that compiled simulation reads."""
        from pwageom.dynamics.tape import Tape

        return Tape.of(self.model, self.dimension)

    def __call__(self, points: ArrayLike) -> Floats:
        """dx/dt without the disturbance, at points of shape (..., n)."""
        array, leading = as_points(points, self.dimension)
        return self.model(array).reshape(*leading, self.dimension)

    def jacobian(self, points: ArrayLike) -> Floats:
        """The Jacobian at points of shape (..., n); on a kink, that of one side."""
        array, leading = as_points(points, self.dimension)
        return self.model.jacobian(array).reshape(*leading, self.dimension, self.dimension)

    def with_disturbance(self, lower: ArrayLike, upper: ArrayLike) -> Self:
        """The field dx/dt = f(x) + w(t), for any measurable w with lower <= w <= upper."""
        low = finite_array(lower, (self.dimension,), "lower")
        high = finite_array(upper, (self.dimension,), "upper")
        for k in np.flatnonzero(low > high):
            raise InputError(f"lower[{k}] = {low[k]:g} is above upper[{k}] = {high[k]:g}")
        field = copy.copy(self)
        field.disturbance = np.array([low, high])
        return field

    def regions(self, max_cells: int = limits.MAX_CELLS) -> tuple[Partition, Floats]:
        """The cells between the model's kinks and jumps, and (A, a) on each; NaN if not affine.

        Raises `LimitError` if finding them takes more than `max_cells` cells.
        """
        if self._regions is None:
            if isinstance(self.model, Pieces):
                partition, pieces = self.model.cells
                self._regions = partition, self.model.maps[pieces]
            else:
                self._regions = linear_regions(self.model, self.domain, max_cells)
        return self._regions

    def equilibria(self) -> list[equilibria.Equilibrium]:
        """The equilibria in the domain that Newton's method finds from many starts."""
        return equilibria.classified(self, equilibria.by_newton(self, self.domain.centroid))

    def stable_equilibrium(self, near: ArrayLike | None = None) -> Floats | None:
        """The stable equilibrium nearest to `near`, or to the origin; None if none is found."""
        hint = np.zeros(self.dimension) if near is None else near
        return equilibria.nearest_stable(self, finite_array(hint, (self.dimension,), "equilibrium"))

    def __repr__(self) -> str:
        kind = self.model.description["type"]
        return f"<{type(self).__name__} in {self.dimension}-D, of type {kind!r}>"


class PWAField(Field, PWAFunction):
    """A piecewise-affine vector field. Its cells are enumerated when first needed."""

    @classmethod
    def from_network(cls, network: ReLUNetwork, domain: Cell) -> "PWAField":
        """The field whose derivative is a network's output."""
        if not network.inputs == network.outputs == domain.dimension:
            raise InputError(
                f"a network for a {domain.dimension}-D domain needs {domain.dimension} inputs and "
                f"outputs, but this one has {network.inputs} and {network.outputs}"
            )
        return cls(Circuit.from_network(network), domain)

    @classmethod
    def from_pieces(cls, pieces: Sequence[Piece], domain: Cell) -> "PWAField":
        """The field with these pieces (E, e, A, a), clipped to the domain. It may jump.

        Raises `GeometryError`, naming the pieces, if they overlap or leave a gap.
        """
        return cls(Pieces(pieces, domain), domain)

    def _build(self) -> tuple[Partition, Floats]:
        return self.regions()

    def equilibria(self) -> list[equilibria.Equilibrium]:
        """All equilibria in the domain, solved for cell by cell, and those of sliding motion."""
        return equilibria.classified(self, equilibria.by_cells(self, *self.regions()))

    def flow_graph(self) -> "networkx.DiGraph":
        """The graph of cells with an edge i -> j where cell i's flow crosses a facet into j."""
        import networkx

        partition = self.partition
        graph: networkx.DiGraph = networkx.empty_graph(len(partition), networkx.DiGraph)
        for first, second in partition.graph.edges:
            if facet := partition.shared_facet(first, second):
                corners = homogeneous(facet.vertices).T
                for source, target, sign in ((first, second, -1), (second, first, 1)):
                    terms = np.abs(facet.normal) @ np.abs(self.maps[source]) @ np.abs(corners)
                    outflow = sign * facet.normal @ self.maps[source] @ corners
                    if (outflow > limits.COINCIDENCE * terms.max()).any():
                        graph.add_edge(source, target)
        return graph


class NonlinearField(Field):
    """A field with smooth terms beside its kinks. Make one with `Field.from_equations`."""

    model: Circuit

    def __init__(self, model: Circuit, domain: Cell) -> None:
        require_regular(model, domain)
        super().__init__(model, domain)

    def enclose(self, simplex: Simplex) -> Enclosure:
        """An affine field and a rigorous bound on its error, which shrinks with the simplex."""
        corners = simplex.vertices[None]
        free = np.zeros(corners.shape[:2], dtype=bool)
        values = enclose(self.model, Interval.of(corners), free, {})[0]
        affine = values.mid.T @ barycentric_rows(corners)[0]
        error = (values - Interval.of(homogeneous(corners[0])) @ affine.T).magnitude.max(axis=0)
        return Enclosure(affine[:, :-1], affine[:, -1], np.nan_to_num(error, nan=np.inf))
