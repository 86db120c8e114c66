"""Why a system has no stable equilibrium, in words."""

import itertools
from collections.abc import Sequence

import numpy as np

from pwageom.arrays import Floats, with_few_digits
from pwageom.dynamics.equilibria import search
from pwageom.dynamics.equilibria.linearisation import scaled_jacobians
from pwageom.dynamics.equilibria.stability import classified, equilibria_near
from pwageom.dynamics.simulation import integrate, lengths
from pwageom.limits import COINCIDENCE
from pwageom.models import System

_LONGEST_CYCLE = 64
_TRANSIENT = 2000
"""The steps after which a map's solution is taken to have reached its cycle, if it has one."""

_SAMPLES = 200
"""What holds at so many random states, to rounding, is taken to hold at all."""

_TRIED_SHIFT = 0.15
"""A shift by this share of the domain carries many samples across any jump, and few out of the
domain."""


def why_none_stable(system: System, near: Floats) -> str:
    """What a system has near a point in place of a stable equilibrium."""
    noun = "fixed point" if system.time.is_discrete else "equilibrium"
    facts = [f"no stable {noun} was found in the domain"]
    for each in classified(system, np.array(equilibria_near(system, near)[:3])):
        stability = "a saddle" if each.stability == "saddle" else each.stability
        facts.append(f"{with_few_digits(each.point)} is {stability}")
    if (cycle := _cycle_near(system, near)) is not None:
        start = with_few_digits(cycle[0])
        facts.append(f"solutions fall into a cycle of {len(cycle)} steps through {start}")
    return "; ".join(facts)


def _cycle_near(system: System, near: Floats) -> Floats | None:
    """The states (period, n) of a cycle of two steps or more that a map falls into near a point."""
    if not system.time.is_discrete:
        return None
    starts = search.starts_around(system, near)
    states, left = integrate(system, starts, _TRANSIENT, near, avoiding=())
    orbits = [states[left == 0]]
    for _ in range(_LONGEST_CYCLE):
        orbits.append(system.model(orbits[-1]))
    for orbit in np.stack(orbits, axis=1):
        distances = lengths((orbit[1:] - orbit[0]) / system.extent)
        # A slow spiral into a fixed point also comes back close, but not for the size of its steps.
        returns = np.flatnonzero(distances < 1e-6 * distances[0])
        if len(returns) and distances[0] > COINCIDENCE:
            return orbit[: returns[0] + 1]
    return None


def why_not_isolated(system: System, states: Sequence[str]) -> str | None:
    """Say that there is a state too many, if a sum of them is conserved or only offsets count."""
    points, facts = system.domain.sample(_SAMPLES, seed=0), []
    drifts = np.nan_to_num(system.model.drift(points)) / system.extent
    if (weights := _null_vector(drifts)) is not None:
        facts.append(f"{_in_words(weights / system.extent, states)} is conserved")
        remedy = "fix that total, and write one state in terms of the others"
    if (shift := _idle_shift(system, points, drifts)) is not None:
        moved = ", ".join(itertools.compress(states, shift))
        facts.append(f"the motion is conserved under a common shift of {moved}")
        remedy = "take one of those as the reference, as for absolute angles, and leave it out"
    if not facts or system.dimension == 1:
        return None
    return f"{', and '.join(facts)}. So no equilibrium is isolated, and a state must go: {remedy}"


def _idle_shift(system: System, points: Floats, drifts: Floats) -> Floats | None:
    """A direction along which the drift is constant, in widths of the domain; None if none is."""
    slopes = system.time.drift(scaled_jacobians(system, points), np.eye(system.dimension))
    if (shift := _null_vector(slopes.reshape(-1, system.dimension))) is None:
        return None
    # Slopes do not show a jump, so the shift itself is tried.
    shifted = system.model.drift(points + _TRIED_SHIFT * shift * system.extent) / system.extent
    changes = np.nan_to_num(np.abs(shifted - drifts))
    return shift if (changes <= COINCIDENCE * np.abs(drifts).max(axis=0)).all() else None


def _null_vector(rows: Floats) -> Floats | None:
    """A vector that all the rows take to zero, with its rounding noise cleared; None if none is."""
    sizes = np.abs(rows).max(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    _, singular_values, vectors = np.linalg.svd(rows / sizes, full_matrices=False)
    null = vectors[singular_values <= COINCIDENCE * singular_values[0]]
    if not len(null):
        return None
    # Where there are several, elimination leaves one that has few states in it.
    while len(null) > 1:
        row, column = np.unravel_index(np.abs(null).argmax(), null.shape)
        null = np.delete(null - np.outer(null[:, column] / null[row, column], null[row]), row, 0)
    vector = np.where(np.abs(null[0]) > np.sqrt(COINCIDENCE), null[0], 0.0) / sizes
    return vector / np.abs(vector).max()


def _in_words(weights: Floats, states: Sequence[str]) -> str:
    """A sum of the states, such as "a + 2*b", whose first weight is one."""
    weights = weights / weights[np.flatnonzero(weights)[0]]
    terms = (
        f"{'-' if weight < 0 else '+'} {abs(weight):.4g}*{name}".replace(" 1*", " ")
        for weight, name in zip(weights, states, strict=True)
        if weight
    )
    return " ".join(terms).removeprefix("+ ")
