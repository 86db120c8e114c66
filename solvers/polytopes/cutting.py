"""Cutting a polytope down until the flow crosses all its faces inward."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates.bounds.cones import Cones
from certificates.bounds.rest import RestPoint
from pwageom import Field
from pwageom.arrays import Floats, Mask
from pwageom.dynamics.pieces import Pieces
from solvers.polytopes.leaks import Leaks, exact_leaks, guessed_leaks, tangents
from solvers.polytopes.proof import are_facets, support

_TESTED = 0.5
"""The share of a cut's own margin that a face must keep. Below one, so that cutting ends."""

_COLLAPSED = 1e6
_FEW_KINKS = 8
_NIBBLE = 1.05
"""A cut that bites no deeper than this is moved out to touch the inner polytope."""
_PIECES = 16


@dataclass(frozen=True, eq=False)
class Cutter:
    """Pulls faces back through the Euler map P(y) = (y + step * f(y)) / (1 - step * rate).

    Coordinates are y = x - x*, and a polytope is {y : normals @ y <= 1} in the box |y| <= reach.
    Its gauge must fall at the rate `decay`, and outrun any disturbance.
    """

    field: Field
    rest: RestPoint
    reach: Floats
    step: float
    margin: float
    decay: float

    def rates(self, normals: Floats, share: float) -> Floats:
        """The rate at which the gauge must fall over each facet, with a share of the margin."""
        return self.decay + share * self.margin + pushes(self.field, normals)

    def cut_down(
        self, walls: Floats, inner: Floats | None, rounds: int, hopeless: Callable[[Floats], bool]
    ) -> Floats | None:
        """The normals of a contracting polytope between `inner` and the walls, or None."""
        normals, pruned, crowded = walls, len(walls), is_crowded(self.field)
        unsure, fresh = np.ones((2, len(walls)), dtype=bool)
        for _ in range(rounds):
            # Where cones meet many cells, enumerate them only once guessing finds no more leaks.
            leaks = self._leaks(guessed_leaks, normals, fresh, 1.5 * _TESTED) if crowded else None
            if leaks is None or len(leaks.facets) == 0:
                leaks = self._leaks(exact_leaks, normals, unsure, _TESTED)
                unsure = np.zeros(len(normals), dtype=bool)
            if len(leaks.facets) == 0:
                return normals[are_facets(normals, self.reach, np.arange(len(normals)))]
            cuts = self._cuts(normals[leaks.facets], leaks, inner)
            if cuts is None or hopeless(normals):
                return None
            # Cutting only shrinks the other cones, so what was shown on them still holds.
            fresh = np.append(np.isin(np.arange(len(normals)), leaks.facets), [True] * len(cuts))
            unsure = np.append(unsure, [True] * len(cuts)) | fresh
            normals, all_due = np.vstack([normals, cuts]), len(fresh) > 1.3 * pruned
            kept = ~(fresh | all_due)
            kept[~kept] = are_facets(normals, self.reach, np.flatnonzero(~kept))
            normals, unsure, fresh = normals[kept], unsure[kept], fresh[kept]
            pruned = len(normals) if all_due else pruned
        return None

    def _leaks(
        self, find: Callable[..., Leaks], normals: Floats, facets: Mask, share: float
    ) -> Leaks:
        cones = Cones.over(normals, self.reach, np.flatnonzero(facets))
        return find(self.field, self.rest, cones, self.rates(normals, share))

    def _cuts(self, normals: Floats, leaks: Leaks, inner: Floats | None) -> Floats | None:
        """A cut that removes each leak; None if one would bite `inner` or collapse the polytope."""
        rates = self.rates(normals, 1.0) + leaks.doubts
        cuts = self._pulled_back(normals, rates, leaks.pieces[:, None])[:, 0]
        bites = ~(self._harm(cuts, inner) <= 1)
        if bites.any():
            # A cut is global, so one through a saturated piece also removes states that never
            # saturate. Another piece may overstate the outflow at the leak and do no such harm.
            others = self._pulled_back(normals[bites], rates[bites], self._pieces[None])
            others = np.concatenate([cuts[bites, None], others], axis=1)
            harm = self._harm(others.reshape(-1, len(self.reach)), inner).reshape(others.shape[:2])
            others /= np.maximum(harm, 1)[..., None]
            depths = np.einsum("kqn,kn->kq", others, leaks.points[bites]) - 1
            harm[~(depths > 0.1 * self.step * self.margin)] = np.inf
            if harm.min(axis=1).max() > _NIBBLE:
                return None
            cuts[bites] = others[np.arange(len(others)), harm.argmin(axis=1)]
        return cuts[np.sort(np.unique((cuts * self.reach).round(9), axis=0, return_index=True)[1])]

    def _harm(self, cuts: Floats, inner: Floats | None) -> Floats:
        """How far each cut reaches in: past one it bites, and NaN is no cut at all."""
        harm, real = np.full(len(cuts), np.nan), np.isfinite(cuts).all(axis=1)
        if inner is None:
            harm[real] = np.abs(cuts[real]) @ self.reach / _COLLAPSED
        else:
            harm[real] = support(inner, self.reach, cuts[real])
        return harm

    def _pulled_back(self, normals: Floats, rates: Floats, pieces: Floats) -> Floats:
        """Each facet through each of its pieces (k, q, n + 1, n); NaN if that cuts off x*."""
        outflow = self.step * (pieces @ normals[:, None, :, None])[..., 0]
        room = 1 - self.step * rates[:, None, None] - outflow[..., -1:]
        return (normals[:, None] + outflow[..., :-1]) / np.where(room > 0.1, room, np.nan)

    @cached_property
    def _pieces(self) -> Floats:
        """The forms (q, n + 1, n) of the equilibrium's piece, and of those that are most common."""
        center, field = self.rest.stated, self.field
        points = np.vstack([center, field.domain.sample(400, seed=0)])
        forms = tangents(field, center, points - center)
        scaled = forms * np.append(field.extent, 1)[:, None] / field.extent * self.step
        _, first, counts = np.unique(
            scaled.round(9) + 0, axis=0, return_index=True, return_counts=True
        )
        return forms[np.r_[0, first[np.argsort(-counts, kind="stable")[:_PIECES]]]]


def pushes(field: Field, normals: Floats) -> Floats:
    """The most that the disturbance adds to the gauge's rate over each facet."""
    if field.disturbance is None:
        return np.zeros(len(normals))
    return np.maximum((normals[:, None] * field.disturbance).max(axis=1).sum(axis=1), 0)


def is_crowded(field: Field) -> bool:
    """Whether a model has so many kinks that enumerating its cells is the main cost."""
    if isinstance(field.model, Pieces):
        return len(field.model.maps) > _FEW_KINKS
    units = (len(stage.table) for stage in field.model.stages if stage.operation == "relu")
    return sum(units) > _FEW_KINKS
