"""What a search aims for, and why it plainly cannot succeed, before any proof is tried."""

import numpy as np
from numpy.typing import ArrayLike

from certificates import CertifiedSet
from pwageom import Cell, Field, InputError, NotCertifiedError
from pwageom.arrays import Floats
from pwageom.dynamics.equilibria import (
    is_on_a_jump,
    loop_in,
    lyapunov_matrix,
    scaled_jacobians,
    why_none_stable,
    why_not_isolated,
    why_unstable,
)
from pwageom.files.problem import require_same_space
from pwageom.limits import COINCIDENCE
from pwageom.models import Circuit
from pwageom.rigorous import Interval
from solvers.aims.simulated_basin import SimulatedBasin

_TRY_A_TARGET = (
    "If solutions settle without converging fast to one point, as with dry friction, a limit cycle "
    "or slow decay, give `pwageom basin` a `target` for them to end up in"
)

_NEAR = 1e-3
"""If the Jacobian changes by half within this share of the way to a state, first meshes are too
coarse."""

_VERY_STIFF = 1e4
"""With decay rates this far apart, the errors of the fast motion may outweigh the slow one."""


def without_equilibrium(field: Field) -> str:
    """Why no stable equilibrium was found, and what to do about it."""
    reason = why_none_stable(field, field.domain.centroid)
    if redundancy := why_not_isolated(field.nominal, field.states):
        return f"{reason}; {redundancy}"
    return f"{reason}. {_TRY_A_TARGET}"


def what_to_try(basin: SimulatedBasin) -> str:
    """Advice, where a stable equilibrium was found but nothing was proved around it."""
    field, center = basin.field, basin.center
    if is_on_a_jump(field, center) or lyapunov_matrix(field, center) is None:
        return _TRY_A_TARGET
    if isinstance(field.model, Circuit):
        with np.errstate(all="ignore"):
            bounds = field.model.slope_bounds(Interval(center, COINCIDENCE * field.extent))
        if not np.isfinite(bounds.magnitude).all():
            return (
                "A root is zero there, so its slope has no bound. Write max(hypot(x, y), c) as "
                "sqrt(max(x^2 + y^2, c^2)), or give `pwageom basin` a `target`"
            )
    nearby = center + _NEAR * (field.domain.sample(field.dimension * 8, seed=0) - center)
    slopes = scaled_jacobians(field, np.vstack([center, nearby]))
    if np.abs(slopes - slopes[0]).max() > np.abs(slopes[0]).max() / 2:
        return (
            "The model is far from linear even within a thousandth of the domain: take a smaller "
            "domain around the equilibrium. If that lies on a kink, give `pwageom basin` a "
            "`target`"
        )
    rates = np.abs(field.time.growth_rates(np.linalg.eigvals(slopes[0])))
    if (ratio := rates.max() / rates.min()) > _VERY_STIFF:
        return (
            f"Its fastest mode decays {ratio:.1g} times as fast as its slowest: allow more time, "
            "or replace the fast states by their steady values"
        )
    return "Its linearisation is stable, so allow more time"


def on_suitable_turns(
    field: Field, equilibrium: Floats | None, start: CertifiedSet | None
) -> tuple[Field, Floats | None]:
    """Both, in the start's turn of each angle, or else in one with room around the equilibrium."""
    if not field.angles:
        return field, equilibrium
    if start is not None and field.angles.is_same_space(start.field.angles):
        field = field.on_turns(start.field.domain)
    elif (center := field.stable_equilibrium() if equilibrium is None else equilibrium) is not None:
        field = field.on_turns(field.angles.centred(center))
    return field, None if equilibrium is None else field.angles.wrapped(equilibrium)


def require_undisturbed(field: Field) -> None:
    """Refuse to look for convergence under a disturbance."""
    if field.disturbance is not None:
        invariant = ", or find an invariant set instead, with `pwageom invariant` or IISE"
        raise InputError(
            "a disturbed field has no equilibrium to converge to: give `pwageom basin` a `target` "
            f"for solutions to end up in{'' if field.loop else invariant}"
        )


def aim_of_loop(
    field: Field, hint: ArrayLike | None, unsafe: tuple[Cell, ...], start: CertifiedSet | None
) -> SimulatedBasin:
    """Convergence of a `LoopField`, near the nominal equilibrium that is nearest to the hint.

    Under signals, solutions are only to end up near it, and need not have one.
    """
    if not loop_in(field).signals:
        require_undisturbed(field)
    center = field.stable_equilibrium(start.equilibrium if start and hint is None else hint)
    loop = loop_in(field)
    if loop.signals:
        return SimulatedBasin(*on_suitable_turns(field, center, start), unsafe)
    if center is None:
        nominal = loop.in_words(loop.parameter_ranges.mean(axis=0))
        terms = [f"for {nominal}"] * bool(nominal)
        if loop.hold and field.nominal is field:
            terms.append(f"with a sampling period of {loop.hold.period:g}")
        raise NotCertifiedError(", ".join([*terms, without_equilibrium(field)]))
    basin = SimulatedBasin(*on_suitable_turns(field, center, start), unsafe)
    if obstacle := why_unstable(basin.field, basin.center, basin.rate) or basin.obstruction():
        raise NotCertifiedError(obstacle)
    return basin


def aim_of_target(
    field: Field, target: Cell, unsafe: tuple[Cell, ...], start: CertifiedSet | None
) -> SimulatedBasin:
    """Solutions that end up in a target, on the turn of each angle that holds it."""
    require_same_space(target, field, "the target")
    if not field.angles.fit_in_a_turn(np.ptp(target.vertices, axis=0)):
        raise InputError("the target may take up one turn of an angle at most")
    field = on_suitable_turns(field, target.centroid, start)[0]
    if field.domain.intersection(target) is None:
        raise InputError("the target lies outside the domain")
    return SimulatedBasin(field, None, unsafe, target=target)
