"""The strategy that grows a polytope by pulling faces back along the flow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from certificates import Gauge
from certificates.checker.rest import RestPoint, rest_point
from certificates.checker.verdict import Unproved
from pwageom import Field, LimitError, PWAFunction
from pwageom.arrays import Floats
from solvers.basin import SimulatedBasin
from solvers.budget import Budget
from solvers.polytopes.cutting import Cutter
from solvers.polytopes.proof import half_widths, support, with_hints
from solvers.polytopes.walls import cell_walls, domain_walls

_COARSEST = 0.5
_SEED_SCALE = 0.8
"""A seed for a mesh keeps this far inside its walls, so that a coarse mesh can contain it."""

_SEED_ROUNDS = 60
_LOCAL = 1e-4
"""The share of the domain on which a nonlinear field is as good as piecewise affine."""


@dataclass(frozen=True)
class PullBack:
    """Finds convex invariant polytopes whose gauge is also a Lyapunov function.

    The first lies in the equilibrium's own cell. Later ones cross cells, with ever shorter steps
    along the flow and so ever more facets. Only the cells that a polytope meets are enumerated.

    Attributes
    ----------
    decay_rate
        A rate at which the gauge must fall, for claims that state one.
    tolerance
        Stop when a finer step gains less than this share of the volume.
    max_facets
        Stop before a polytope has more.
    """

    decay_rate: float = 0.0
    tolerance: float = 5e-3
    max_facets: int = 20_000

    def gauges(
        self, basin: SimulatedBasin, budget: Budget, start: PWAFunction | None, seed_only: bool
    ) -> Iterator[Gauge]:
        """Barrier functions 1 - g of polytopes, each of which contains the last."""
        field, held = basin.field, start if isinstance(start, Gauge) else None
        center = field.stable_equilibrium() if basin.equilibrium is None else basin.equilibrium
        center = center if held is None else held.center
        if center is None or (walls := domain_walls(field, center, basin.unsafe)) is None:
            return
        try:
            rest = rest_point(field, center)
        except Unproved:
            return
        fineness, failures, took = _COARSEST, 0, 0.0
        volume = 0.0 if held is None else held.superlevel_volume().value
        while (
            failures < 4 and budget.left > 2 * took and not (seed_only and held) and budget.spend()
        ):
            began, local = budget.elapsed, held is None
            found = self._polytope(field, rest, walls, held, fineness, seed_only, budget)
            took = budget.elapsed - began
            if found is not None and (held is None or _contains(found, held)):
                held, before, volume = found, volume, found.superlevel_volume().value
                yield found
                settled = volume < (1 + self.tolerance) * before and fineness < _COARSEST / 4
                if settled or not field.model.is_piecewise_affine:
                    return
            elif seed_only:
                return
            elif found is None:
                failures += 1
            if found is None or not local:
                fineness *= 0.5 if found is None or len(found.normals) < 400 else 0.7
            if fineness < 2e-3:
                return

    def _polytope(
        self,
        field: Field,
        rest: RestPoint,
        walls: Floats,
        held: Gauge | None,
        fineness: float,
        is_seed: bool,
        budget: Budget,
    ) -> Gauge | None:
        affine = field.model.is_piecewise_affine
        if held is None:
            walls = np.vstack([walls, cell_walls(field, rest.stated)])
        walls = walls / (_SEED_SCALE if is_seed else 1.0) / (1.0 if affine else _LOCAL)
        reach = half_widths(walls, field.extent * (1.0 if affine else _LOCAL))
        slowest, longest = _time_scales(field, rest.stated, self.decay_rate)
        step, margin = fineness * longest, slowest * fineness**2 / 2
        cutter = Cutter(field, rest, reach, step, margin, self.decay_rate, pushing=affine)
        rounds = _SEED_ROUNDS if is_seed else int(min(100 + 30 / (slowest * step), 20_000))
        normals = cutter.cut_down(walls, held and held.normals, rounds, self.max_facets, budget)
        if normals is None:
            return None
        reach, cutter = half_widths(normals, reach), replace(cutter, pushing=True)
        # Nonlinear terms spoil the proof as the polytope is scaled up, so take the largest scale.
        for scale in (1.0, 0.999) if affine else 0.7 ** np.arange(26) / _LOCAL:
            scaled, hints = normals / scale, np.zeros((0, field.dimension), dtype=np.int32)
            draft = Gauge(
                scaled, rest.stated, reach * scale, cutter.rates(scaled, 0.03), hints, 1.0, -1.0
            )
            try:
                if gauge := with_hints(field, rest, draft):
                    return gauge
            except LimitError:
                return None
        return None


def _time_scales(field: Field, center: Floats, decay: float) -> tuple[float, float]:
    """The slowest decay beyond `decay`, and the longest stable Euler step, around the equilibrium."""
    nearby = center + 1e-6 * (field.domain.sample(32, seed=0) - field.domain.centroid)
    poles = np.linalg.eigvals(field.model.jacobian(nearby)).ravel()
    sizes = np.maximum(np.abs(poles), 1e-6 * np.abs(poles).max() or 1.0)
    # One piece's poles need not be stable where several pieces meet.
    damping = np.maximum(np.abs(poles.real + decay), 1e-3 * sizes)
    return float(damping.min()), float((damping / sizes**2).min())


def _contains(outer: Gauge, inner: Gauge) -> bool:
    larger = outer.superlevel_volume().value > inner.superlevel_volume().value
    return larger and bool(support(inner.normals, inner.reach, outer.normals).max() <= 1 + 1e-9)
