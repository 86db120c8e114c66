"""Cutting a polytope down, with small linear programs, until the flow crosses it inward."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certificates.checker.equilibrium import ProvedEquilibrium
from certificates.checker.polytopes.farkas import Cones, decay_forms, velocities
from pwageom.arrays import Floats, Indices
from solvers.polytopes.farkas.cone_programs import are_facets, least, seems_positive, support
from solvers.polytopes.margins import TESTED, Margins

_COLLAPSED = 1e6
"""A cut this many times closer to the equilibrium than the walls leaves nothing worth having."""

_NIBBLE = 1.05
"""A cut that bites no deeper than this is moved out to touch the inner polytope."""

_LEAST_DEPTH = 0.1
"""A cut must remove its point by this share of one step's margin, or cutting would never end."""

_LEAST_ROOM = 0.1
"""A cut whose plane keeps less than this share of its distance nearly cuts off the equilibrium."""

_PRUNING_GROWTH = 1.3
"""All rows are tested for redundancy whenever their number has grown by this factor."""

_COMMON_PIECES, _PIECE_SAMPLES = 16, 400


class _Outflows(NamedTuple):
    """The worst point of each facet that misses its rate, scaled up onto the facet.

    Attributes
    ----------
    pieces
        The field's form (k, n + 1, n) at each point, with its offset scaled likewise.
    uncertainties
        The rate that the uncertainty in a nonlinear field's form costs.
    """

    facets: Indices
    points: Floats
    pieces: Floats
    uncertainties: Floats


@dataclass(frozen=True, eq=False)
class LPCutter:
    """Pulls facets back through the Euler map P(y) = (y + step * f(y)) / (1 - step * rate).

    Coordinates are y = x - x*, and a polytope is {y : normals @ y <= 1} in the box |y| <= reach.
    """

    equilibrium: ProvedEquilibrium
    reach: Floats
    margins: Margins

    def cut_down(
        self, walls: Floats, inner: Floats | None, rounds: int, hopeless: Callable[[Floats], bool]
    ) -> Floats | None:
        """The normals of a contracting polytope between `inner` and the walls, or None."""
        normals, due, pruned = walls, np.arange(len(walls)), len(walls)
        for _ in range(rounds):
            found = self._outflows(normals, due)
            if len(found.facets) == 0:
                return normals[are_facets(normals, self.reach, np.arange(len(normals)))]
            cuts = self._cuts(normals[found.facets], found, inner)
            if cuts is None or hopeless(normals):
                return None
            # Cutting only shrinks the other cones, so what was shown on them still holds.
            is_due = np.append(np.isin(np.arange(len(normals)), found.facets), [True] * len(cuts))
            normals, prunes_all = np.vstack([normals, cuts]), len(is_due) > _PRUNING_GROWTH * pruned
            kept = ~(is_due | prunes_all)
            kept[~kept] = are_facets(normals, self.reach, np.flatnonzero(~kept))
            normals, due = normals[kept], np.flatnonzero(is_due[kept])
            pruned = len(normals) if prunes_all else pruned
        return None

    def _outflows(self, normals: Floats, facets: Indices) -> _Outflows:
        """Test facets by a linear program in each cell of the model that their cones meet."""
        whole = Cones.over(normals, self.reach, facets)
        cones, pieces = velocities(self.margins.field, self.equilibrium, whole, seems_positive)
        forms = decay_forms(cones, pieces, self.margins.rates(normals, TESTED)[cones.facets])
        worst = least(cones, forms)
        heights = np.einsum("pn,pn->p", normals[cones.facets], worst.points)
        parts = np.argsort(worst.values, kind="stable")
        parts = parts[(worst.values[parts] < 0) & (heights[parts] > 0)]
        failing, first = np.unique(cones.facets[parts], return_index=True)
        parts = parts[first]
        forms_there, heights = pieces.mid[parts], heights[parts, None]
        forms_there[:, -1] /= heights
        uncertainties = cones.margins(forms)[parts]
        return _Outflows(failing, worst.points[parts] / heights, forms_there, uncertainties)

    def _cuts(self, normals: Floats, found: _Outflows, inner: Floats | None) -> Floats | None:
        """A cut for each outflow; None if one would bite `inner` or collapse the polytope."""
        rates = self.margins.rates(normals, 1.0) + found.uncertainties
        cuts = self._pulled_back(normals, rates, found.pieces[:, None])[:, 0]
        bites = ~(self._harm(cuts, inner) <= 1)
        if bites.any():
            # A cut is global, so one through a saturated piece also removes states that never
            # saturate. Another piece may overstate the outflow at the point and do no such harm.
            others = self._pulled_back(normals[bites], rates[bites], self._common_pieces[None])
            others = np.concatenate([cuts[bites, None], others], axis=1)
            harm = self._harm(others.reshape(-1, len(self.reach)), inner).reshape(others.shape[:2])
            others /= np.maximum(harm, 1)[..., None]
            depths = np.einsum("kqn,kn->kq", others, found.points[bites]) - 1
            harm[~(depths > _LEAST_DEPTH * self.margins.step * self.margins.margin)] = np.inf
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
        step = self.margins.step
        outflow = step * (pieces @ normals[:, None, :, None])[..., 0]
        room = 1 - step * rates[:, None, None] - outflow[..., -1:]
        return (normals[:, None] + outflow[..., :-1]) / np.where(room > _LEAST_ROOM, room, np.nan)

    @cached_property
    def _common_pieces(self) -> Floats:
        """The forms (q, n + 1, n) of the equilibrium's piece, and of those that are most common."""
        center, field = self.equilibrium.stated, self.margins.field
        points = np.vstack([center, field.domain.sample(_PIECE_SAMPLES, seed=0)])
        slopes = field.model.jacobian(points).transpose(0, 2, 1)
        constants = field.model(points)[:, None] - (points - center)[:, None] @ slopes
        forms = np.concatenate([slopes, constants], axis=1)
        scaled = forms * np.append(field.extent, 1)[:, None] / field.extent * self.margins.step
        rounded = scaled.round(9) + 0
        _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
        return forms[np.r_[0, first[np.argsort(-counts, kind="stable")[:_COMMON_PIECES]]]]
