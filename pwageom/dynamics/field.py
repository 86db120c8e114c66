"""Flows dx/dt = f(x) and maps x+ = f(x) on a polytopic domain."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, as_points, finite_array, homogeneous
from pwageom.dynamics.equilibria import stability
from pwageom.errors import InputError
from pwageom.geometry import Drawable, Partition, PWAFunction
from pwageom.geometry.cell import Cell, Simplex, barycentric_rows
from pwageom.geometry.transitions import crossings, landings
from pwageom.misuse import explains_misuse
from pwageom.models import Circuit, Loop, Network, Piece, Pieces, System, Time, as_time
from pwageom.models.evaluation.simplices import enclose
from pwageom.models.text.equations import Equations, first_defined
from pwageom.models.text.listing import written_out
from pwageom.models.text.loops import loop_of
from pwageom.models.text.statement import Statement, state_names
from pwageom.rigorous import Interval

if TYPE_CHECKING:
    import networkx

    from pwageom.dynamics.simulation.tape import Tape

LOOP_KEYS = "parameters", "signals", "sampling"
"""The keys that make a field a `LoopField`."""


class Enclosure(NamedTuple):
    """|f(x) - (A x + a)| <= error, entry by entry, on a cell."""

    A: Floats
    a: Floats
    error: Floats


@explains_misuse
class Field(System, Drawable):
    """A flow or a map: a `PWAField`, a `NonlinearField` or a `LoopField`. It cannot be changed.

    Attributes
    ----------
    domain
        The cell that solutions must stay in.
    time
        Whether f gives dx/dt or, if `time.is_discrete`, the next state.
    disturbance
        None, or the lower and upper bounds (2, n) of an unknown signal added to f.
    traced_from
        If the field was made of a Python function: how that was called, in words.
    """

    traced_from: str | None = None

    @staticmethod
    def from_function(
        function: Callable[..., Any],
        domain: Cell,
        *,
        states: Sequence[str] | None = None,
        args: Sequence[Any] = (),
        definitions: Mapping[Any, Any] | None = None,
        mass: Sequence[Sequence[Any]] | Callable[..., Any] | None = None,
        angles: Sequence[str | int] = (),
        controller: Network | PWAFunction | Callable[..., Any] | None = None,
        outputs: Sequence[str] = (),
        inputs: Sequence[Any] | Callable[..., Any] | None = None,
        time: Time | str | None = None,
        parameters: Mapping[str, Any] | None = None,
        signals: Mapping[str, Any] | None = None,
        sampling: Mapping[str, Any] | None = None,
    ) -> "PWAField | NonlinearField | LoopField":
        """The field of a function that is written with NumPy. `equations` shows what it became.

        The function is traced into equations, which are then compared with it at many points.
        `traced_from` says which argument was taken as what.

        The keys that are not listed here are those of `from_equations`. Each function takes by name
        those parameters, signals, definitions, held values and outputs that it has arguments for.

        Parameters
        ----------
        function
            f(t, x) as `solve_ivp` takes it, f(x, t) as `odeint` does, or f(x). It may not use t.
            It may also be a function of CasADi's, or a system of python-control without inputs.
        states
            Their names. By default they are x1, x2 and so on.
        args
            The function's further arguments.
        angles
            The states that go round, by name or by position from zero.
        time
            "continuous", or "discrete" if the function gives the next state. By default it is that
            of python-control's system, and else continuous.
        definitions
            Each is a term, or a function of the state. A tuple of names takes the several values
            of one function.
        mass, controller, inputs
            Each may also be a function: of the state, or for the controller of its `inputs`.
        sampling
            Its "updates" are given as definitions are. So may "held" be, in place of a list.

        Raises
        ------
        InputError
            If a function cannot be traced, with the line and what to write; if it differs from its
            trace; or if nothing takes one of the names.
        """
        # No check needs these, so none should have to trust them.
        from pwageom.dynamics.tracing import states_of, time_of, traced_field

        size, time = domain.dimension, time_of(function, time)
        names = states_of(function, size) if states is None else state_names(states, size)
        return traced_field(
            partial(Field.from_equations, names, domain=domain, angles=angles, time=time),
            function,
            args,
            names,
            definitions=definitions,
            mass=mass,
            controller=controller,
            outputs=outputs,
            inputs=inputs,
            parameters=parameters,
            signals=signals,
            sampling=sampling,
        )

    @staticmethod
    def from_equations(
        states: Sequence[Any],
        derivatives: Sequence[Any] | Mapping[Any, Any],
        domain: Cell,
        *,
        definitions: Mapping[Any, Any] | None = None,
        mass: Sequence[Sequence[Any]] | None = None,
        angles: Sequence[Any] = (),
        controller: Network | PWAFunction | None = None,
        outputs: Sequence[Any] = (),
        inputs: Sequence[Any] | None = None,
        time: Time | str = "continuous",
        decimals: str = "exact",
        parameters: Mapping[Any, Any] | None = None,
        signals: Mapping[Any, Any] | None = None,
        sampling: Mapping[str, Any] | None = None,
    ) -> "PWAField | NonlinearField | LoopField":
        """The field with one equation per state; a `PWAField` if they are piecewise affine.

        A name is text or a SymPy symbol. A term is text, a number or a SymPy expression, and a list
        of terms may be a SymPy matrix.

        Parameters
        ----------
        derivatives
            The right-hand sides, in order or by state. In discrete time they give the next state.
        definitions
            Further named terms, in any order. A name may have arguments, as in "spring(z)".
        mass
            A matrix M of terms, for M dx/dt = derivatives. It is proved to be invertible.
        angles
            The states that go round, by name or by position from zero. The domain gives one turn
            of each, whose ends are no walls.
        controller, inputs, outputs
            A network, the expressions that it is given (by default the states), and names for what
            it gives. With `sampling` it may also be a piecewise-affine law, as of explicit MPC.
        time
            "continuous" or "discrete".
        decimals
            "exact" takes 0.1 for a tenth, and "rounded" for the float nearest to that.
        parameters
            The range (lower, upper) of each uncertain constant. This gives a `LoopField`.
        signals
            The range (lower, upper) of each unknown input that may vary in any way, such as a load
            or a sensor's noise. This gives a `LoopField` too, and so does `sampling`.
        sampling
            Its "period"; as "held", the definitions or outputs that are computed once in each; as
            "updates", the next value of each state that lives in software; and the "delay" after
            which a held value starts to act.

        Raises
        ------
        InputError
            For an equation that cannot be read, or a term that is undefined in the domain.
        """
        statement = Statement.of(
            states,
            derivatives,
            domain,
            definitions=definitions,
            mass=mass,
            angles=angles,
            controller=controller,
            inputs=inputs,
            outputs=outputs,
            time=as_time(time),
            decimals=decimals,
            parameters=parameters,
            signals=signals,
            sampling=sampling,
        )
        if statement.parameters or statement.signals or statement.sampling:
            return LoopField(loop_of(statement, domain), domain)
        equations = Equations(statement)
        return first_defined(
            lambda mending: _of_circuit(equations.circuit(domain, mending), domain)
        )

    @staticmethod
    def from_network(
        network: Network, domain: Cell, *, time: Time | str = "continuous"
    ) -> "PWAField | NonlinearField":
        """The field whose f is a network; a `PWAField` if its activations are piecewise affine."""
        if not network.inputs == network.outputs == domain.dimension:
            raise InputError(
                f"a network for a {domain.dimension}-D domain needs {domain.dimension} inputs and "
                f"outputs, but this one has {network.inputs} and {network.outputs}"
            )
        description = {"type": "network", **network.description}
        return _of_circuit(Circuit(network.stages, description, as_time(time)), domain)

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._states)

    @cached_property
    def _states(self) -> tuple[str, ...]:
        return tuple(state_names(self.model.description.get("states"), self.dimension))

    @property
    def equations(self) -> str | None:
        """The equations that a certificate is about, to print; None for a network or pieces."""
        description = self.model.description
        return written_out(description, self.time) if description["type"] == "equations" else None

    @property
    def tape(self) -> "Tape":
        """The model in the form that compiled simulation reads."""
        from pwageom.dynamics.simulation.tape import tape_of  # It loads numba, which is slow.

        model = self.loop.plant if self.loop else self.ideal_model
        return tape_of(model, model.dimension)

    def __call__(self, points: ArrayLike) -> Floats:
        """f at points of shape (..., n), without the disturbance; NaN outside partial pieces."""
        array, leading = as_points(points, self.dimension)
        return self.model(array).reshape(*leading, self.dimension)

    def jacobian(self, points: ArrayLike) -> Floats:
        """The Jacobian at points of shape (..., n); on a kink, that of one side."""
        array, leading = as_points(points, self.dimension)
        return self.model.jacobian(array).reshape(*leading, self.dimension, self.dimension)

    def with_disturbance(self, lower: ArrayLike, upper: ArrayLike) -> Self:
        """The field f(x) + w(t), for any measurable w with lower <= w <= upper."""
        low = finite_array(lower, (self.dimension,), "lower")
        high = finite_array(upper, (self.dimension,), "upper")
        for k in np.flatnonzero(low > high):
            raise InputError(f"lower[{k}] = {low[k]:g} is above upper[{k}] = {high[k]:g}")
        field = copy.copy(self)
        field._set(disturbance=np.array([low, high]))
        return field

    def on_turns(self, domain: Cell) -> Self:
        """The same field, on a domain that gives other turns of its angles."""
        field = super().on_turns(domain)
        field._set(disturbance=self.disturbance)
        return field

    def equilibria(self) -> list[stability.Equilibrium]:
        """The equilibria in the domain, those of sliding motion included.

        Pieces and ReLU models are solved cell by cell, so the list is complete. For other models
        it has those that Newton's method finds from many starts.
        """
        return stability.every_equilibrium(self)

    def stable_equilibrium(self, near: ArrayLike | None = None) -> Floats | None:
        """The stable equilibrium nearest to `near`, or to the origin; None if none is found."""
        hint = np.zeros(self.dimension) if near is None else near
        return stability.nearest_stable(self, finite_array(hint, (self.dimension,), "equilibrium"))

    def __repr__(self) -> str:
        kind = self.model.description["type"]
        return f"<{type(self).__name__} in {self.dimension}-D, {self.time.name}, of type {kind!r}>"


@explains_misuse
class PWAField(Field, PWAFunction):  # type: ignore[misc]  # `from_network` is that of Field.
    """A piecewise-affine flow or map. Its cells are enumerated when first needed."""

    def __init__(self, model: Circuit | Pieces, domain: Cell) -> None:
        if not model.is_piecewise_affine:
            raise InputError("the model is not piecewise affine: make it a NonlinearField")
        super().__init__(model, domain)

    @classmethod
    def from_pieces(
        cls,
        pieces: Sequence[Piece],
        domain: Cell,
        *,
        time: Time | str = "continuous",
        partial: bool = False,
    ) -> "PWAField":
        """The field with these pieces (E, e, A, a), clipped to the domain. It may jump.

        A map's pieces may be `partial`, like those of explicit MPC: a state in none has left.
        Raises `GeometryError`, naming the pieces, if they overlap or leave any other gap.
        """
        return cls(Pieces(pieces, domain, as_time(time), partial), domain)

    def _build(self) -> tuple[Partition, Floats]:
        return self.regions()

    def flow_graph(self) -> "networkx.DiGraph":
        """The graph of cells, with an edge i -> j where solutions pass from cell i into cell j.

        A flow does so across a facet. A map does so in one step, and j may then be i. A
        disturbance is left out.
        """
        import networkx

        graph: networkx.DiGraph = networkx.empty_graph(len(self.partition), networkx.DiGraph)
        cells, maps = self.partition, self.maps
        pairs = landings(cells, maps, cells) if self.time.is_discrete else crossings(cells, maps)
        graph.add_edges_from(pairs.tolist())
        return graph


@explains_misuse
class NonlinearField(Field):
    """A field with smooth terms beside its kinks. Make one with `Field.from_equations`."""

    model: Circuit

    def enclose(self, simplex: Simplex) -> Enclosure:
        """An affine field and a rigorous bound on its error, which shrinks with the simplex."""
        corners = simplex.vertices[None]
        free = np.zeros(corners.shape[:2], dtype=bool)
        values = enclose(self.model, Interval.of(corners), free, {})[0]
        affine = values.mid.T @ barycentric_rows(corners)[0]
        error = (values - Interval.of(homogeneous(corners[0])) @ affine.T).magnitude.max(axis=0)
        return Enclosure(affine[:, :-1], affine[:, -1], np.nan_to_num(error, nan=np.inf))


@explains_misuse
class LoopField(Field):
    """A field with uncertain `parameters`, unknown `signals` or `sampling`.

    Its values, Jacobian and equilibria are those of the nominal loop: with each parameter and
    signal in the middle of its range, and a controller that acts continuously. Simulation samples
    the controller, and delays it.
    """

    model: Loop

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The lower and upper bound of each."""
        return self._ranges("parameters")

    @property
    def signals(self) -> dict[str, tuple[float, float]]:
        """The lower and upper bound of each."""
        return self._ranges("signals")

    def _ranges(self, key: str) -> dict[str, tuple[float, float]]:
        stated = self.model.description.get(key, {})
        return {name: (bounds["lower"], bounds["upper"]) for name, bounds in stated.items()}

    @property
    def sampling(self) -> dict[str, Any] | None:
        """As `from_equations` takes it; None if the controller acts continuously."""
        return self.model.description.get("sampling")


def require_without(keys: Sequence[str], field: Field, wanted: str) -> None:
    """Refuse a `LoopField` that has any of these keys, for what cannot take them."""
    if stated := [key for key in keys if field.loop and key in field.model.description]:
        raise InputError(
            f"{wanted} cannot be combined with {' and '.join(stated)}: certify a basin instead, "
            "with `pwageom basin` or Reach"
        )


def _of_circuit(circuit: Circuit, domain: Cell) -> PWAField | NonlinearField:
    return (PWAField if circuit.is_piecewise_affine else NonlinearField)(circuit, domain)
