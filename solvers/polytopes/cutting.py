"""Cutting a polytope down until the flow crosses all its faces inward."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certificates.checker.cones import Cones, velocities
from certificates.checker.polytope import decay_forms
from certificates.checker.rest import RestPoint
from pwageom import Field, LimitError
from pwageom.arrays import Floats, Indices
from solvers.budget import Budget
from solvers.polytopes.proof import are_facets, least, seems_positive, support

_TESTED = 0.3
"""The share of a cut's own margin that a face must keep. Below one, so that cutting ends."""

_COLLAPSED = 1e6
_PIECES = 16


@dataclass(frozen=True, eq=False)
class Cutter:
    """Pulls faces back through the Euler map P(y) = (1 + step * margin) (y + step * f(y)).

    Coordinates are y = x - x*, and a polytope is {y : normals @ y <= 1} in the box |y| <= reach.
    Its gauge must fall at the rate `decay`, and outrun any disturbance that is `pushing`.
    """

    field: Field
    rest: RestPoint
    reach: Floats
    step: float
    margin: float
    decay: float
    pushing: bool

    def rates(self, normals: Floats, share: float) -> Floats:
        """The rate at which the gauge must fall over each facet, with a share of the margin."""
        rates = np.full(len(normals), self.decay + share * self.margin)
        if self.pushing and self.field.disturbance is not None:
            pushes = (normals[:, None] * self.field.disturbance).max(axis=1).sum(axis=1)
            rates += np.maximum(pushes, 0)
        return rates

    def cut_down(
        self, walls: Floats, inner: Floats | None, rounds: int, max_facets: int, budget: Budget
    ) -> Floats | None:
        """The normals of a contracting polytope inside the walls; None past any of the limits.

        Cuts stay clear of the polytope `inner` where they can.
        """
        normals, unsure, pruned = walls, np.arange(len(walls)), len(walls)
        for _ in range(rounds):
            try:
                leaky, cuts = self._cuts(normals, unsure, inner)
            except LimitError:
                return None
            if len(leaky) == 0:
                return normals[are_facets(normals, self.reach, np.arange(len(normals)))]
            alive = np.abs(cuts * self.reach).max() < _COLLAPSED
            if not (alive and len(normals) + len(cuts) <= max_facets and budget.left > 0):
                return None
            # Cutting only shrinks the other cones, so what was shown on them still holds.
            changed = np.r_[np.isin(np.arange(len(normals)), leaky), np.ones(len(cuts), dtype=bool)]
            normals, all_due = np.vstack([normals, cuts]), len(changed) > 1.3 * pruned
            kept = ~(changed | all_due)
            kept[~kept] = are_facets(normals, self.reach, np.flatnonzero(~kept))
            normals, unsure = normals[kept], np.flatnonzero(changed[kept])
            pruned = len(normals) if all_due else pruned
        return None

    def _cuts(
        self, normals: Floats, facets: Indices, inner: Floats | None
    ) -> tuple[Indices, Floats]:
        """The facets over which the gauge may not fall, and a cut for the worst point of each."""
        cones = Cones.over(normals, self.reach, facets)
        cones, forms = velocities(self.field, self.rest, cones, seems_positive)
        worst = least(cones, decay_forms(cones, forms, self.rates(normals, _TESTED)[cones.facets]))
        heights = np.einsum("pn,pn->p", normals[cones.facets], worst.points)
        parts = np.argsort(worst.values, kind="stable")
        parts = parts[(worst.values[parts] < 0) & (heights[parts] > 1e-9)]
        leaky, first = np.unique(cones.facets[parts], return_index=True)
        parts = parts[first]

        # A point below the facet is moved up to it, along with its piece's offset.
        own = forms.mid[parts]
        own[:, -1] /= heights[parts, None]
        points = worst.points[parts] / heights[parts, None]
        cuts = self._pulled_back(normals[leaky], own[:, None])[:, 0]
        bites = ~np.isfinite(cuts).all(axis=1)
        if inner is not None:
            bites[~bites] = support(inner, self.reach, cuts[~bites]) > 1 + 1e-9
        if bites.any():
            cuts[bites] = self._gentlest(normals[leaky[bites]], points[bites], cuts[bites], inner)
        distinct = np.unique((cuts * self.reach).round(9), axis=0, return_index=True)[1]
        return leaky, cuts[np.sort(distinct)]

    def _pulled_back(self, normals: Floats, pieces: Floats) -> Floats:
        """Each facet through each of its pieces (k, q, n + 1, n); NaN if that cuts off x*."""
        outflow = self.step * (pieces @ normals[:, None, :, None])[..., 0]
        growth = 1 + self.step * self.rates(normals, 1.0)[:, None, None]
        room = 1 / growth - outflow[..., -1:]
        return (normals[:, None] + outflow[..., :-1]) / np.where(room > 0.1, room, np.nan)

    def _gentlest(
        self, normals: Floats, points: Floats, own: Floats, inner: Floats | None
    ) -> Floats:
        """Of the cuts through any piece that remove the point, the one furthest from `inner`.

        A cut is global, so one through a saturated piece also removes states that never saturate.
        The unsaturated piece then overstates the outflow at the point, and does no such harm.
        """
        cuts = np.concatenate(
            [own[:, None], self._pulled_back(normals, self._pieces[None])], axis=1
        )
        removes = np.einsum("kqn,kn->kq", cuts, points) > 1 + _TESTED * self.step * self.margin
        harm = np.full(removes.shape, np.inf)
        harm[removes] = 0.0 if inner is None else support(inner, self.reach, cuts[removes])
        return cuts[np.arange(len(cuts)), harm.argmin(axis=1)]

    @cached_property
    def _pieces(self) -> Floats:
        """The forms (q, n + 1, n) of the equilibrium's piece, and of those that are most common."""
        center, field = self.rest.stated, self.field
        points = np.vstack([center, field.domain.sample(400, seed=0)])
        slopes = field.model.jacobian(points).transpose(0, 2, 1)
        offsets = field.model(points)[:, None] - (points - center)[:, None] @ slopes
        forms = np.concatenate([slopes, offsets], axis=1)
        scaled = forms * np.append(field.extent, 1)[:, None] / field.extent * self.step
        _, first, counts = np.unique(
            scaled.round(9) + 0, axis=0, return_index=True, return_counts=True
        )
        return forms[np.r_[0, first[np.argsort(-counts, kind="stable")[:_PIECES]]]]
