"""The cones over a polytope's facets, cut into parts on which the field is affine.

Coordinates are y = x - x*, and an affine form is the n + 1 numbers (w, d) of w @ y + d. Its
constant is kept exactly zero where it should be, so that inequalities hold down to y = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from certificates.checker.equilibrium import ProvedEquilibrium
from pwageom import Field, LimitError, limits
from pwageom.arrays import Floats, Indices, Mask
from pwageom.models import Circuit, Pieces, Stage
from pwageom.rigorous import Interval, lifted, rationals

_BATCH = 20_000
"""Forms in one test, which bounds its memory."""

WHOLE = -1
"""In place of a facet: the whole polytope."""


@dataclass(frozen=True)
class Cones:
    """Parts of the polytope {y : normals @ y <= 1}, which lies in the box |y| <= reach.

    Part r is where facet j = `facets[r]` attains the gauge g and the forms `cuts[paths[r]]` are
    non-negative. Its rows are numbered: k is (normals[j] - normals[k]) @ y >= 0, except that j is
    normals[j] @ y <= 1; the cuts follow. Cut 0 is the trivial 1 >= 0 and pads the paths.
    """

    normals: Floats
    reach: Floats
    facets: Indices
    paths: Indices
    cuts: Interval

    @classmethod
    def over(cls, normals: Floats, reach: Floats, facets: Indices) -> "Cones":
        """The uncut cones over these facets."""
        trivial = Interval.of(np.eye(len(reach) + 1)[-1:])
        return cls(normals, reach, facets, np.zeros((len(facets), 1), dtype=np.intp), trivial)

    def __len__(self) -> int:
        return len(self.facets)

    def __getitem__(self, parts: Indices) -> "Cones":
        return replace(self, facets=self.facets[parts], paths=self.paths[parts])

    def restricted(self, parts: Indices, forms: Interval) -> "Cones":
        """These cones, with one more cut on each of the listed parts.

        The cut is loosened by twice its margin. A larger part is as sound, and no part is empty.
        """
        forms = forms + Interval.of(self[parts].gauges) * (2 * self.margins(forms)[:, None])
        free = np.count_nonzero(self.paths[parts], axis=1)
        paths = np.pad(self.paths, [(0, 0), (0, int((free == self.paths.shape[1]).any()))])
        paths[parts, free] = self.cuts.shape[0] + np.arange(len(parts))
        return replace(self, paths=paths, cuts=Interval.concatenate([self.cuts, forms]))

    @property
    def gauges(self) -> Floats:
        """The form that equals g on each part; zero for the whole polytope."""
        return np.pad(self.normals[self.facets] * (self.facets != WHOLE)[:, None], [(0, 0), (0, 1)])

    def margins(self, forms: Interval) -> Floats:
        """The multiple of g that a proof sets aside to pay for uncertain coefficients."""
        return (2.0**-30 * np.abs(forms.mid) + 2 * forms.radius)[:, :-1] @ self.reach

    def proves_positive(self, forms: Interval, bases: Indices) -> Mask:
        """Whether each form is positive on its part, y = 0 aside, by Farkas' lemma.

        Take from the form its margin m g and non-negative multiples of the n rows in `bases`.
        What is left is r @ y + d, and |r @ y| <= (|r| @ reach) g. If d >= 0, then since g <= 1 the
        form is at least (m + d - |r| @ reach) g.
        """
        count = len(self.normals)
        named = ((bases >= 0) & (bases < count + self.paths.shape[1])).all(axis=1)
        cones, forms, bases = self[np.flatnonzero(named)], forms[named], bases[named]
        facets, own = cones.facets[:, None], cones.gauges
        capped = ((bases == facets) | (facets == WHOLE))[..., None]
        others = np.pad(self.normals[np.minimum(bases, count - 1)], [(0, 0), (0, 0), (0, 1)])
        sides = Interval.of(np.where(capped, self.cuts.mid[0], own[:, None])) - others
        cuts = self.cuts[np.take_along_axis(cones.paths, np.maximum(bases - count, 0), axis=1)]
        rows = Interval.where((bases < count)[..., None], sides, cuts)

        margins = cones.margins(forms) * (cones.facets != WHOLE)
        target = forms - Interval.of(own) * margins[:, None]
        system = (rows.mid[..., :-1] * self.reach).transpose(0, 2, 1)
        system[~(np.abs(np.linalg.det(system)) > 0)] = np.eye(len(self.reach))
        weights = np.linalg.solve(system, (target.mid[:, :-1] * self.reach)[..., None])
        left = target - (Interval.of(np.maximum(weights, 0).transpose(0, 2, 1)) @ rows)[:, 0]
        constant = left.lower[:, -1]
        spare = Interval.of(margins) + constant - Interval.of(left.magnitude[:, :-1]) @ self.reach
        named[named] = (constant >= 0) & (spare.lower > 0)
        return named


PositivityTest = Callable[[Cones, Interval], Mask]
"""Says of one form per part whether it is positive there. It may say no when unsure."""


def velocities(
    field: Field, equilibrium: ProvedEquilibrium, cones: Cones, is_positive: PositivityTest
) -> tuple[Cones, Interval]:
    """Parts that cover the cones, and the field's forms (parts, n + 1, n) on each."""
    model = field.ideal_model
    if isinstance(model, Pieces):
        return _across_pieces(model, equilibrium, cones, is_positive)
    return _through_circuit(model, equilibrium, cones, is_positive)


def _require_few(parts: int) -> None:
    if parts > limits.MAX_CELLS:
        raise LimitError(f"the polytope meets more than the limit of {limits.MAX_CELLS} cells")


def _across_pieces(
    model: Pieces, equilibrium: ProvedEquilibrium, cones: Cones, is_positive: PositivityTest
) -> tuple[Cones, Interval]:
    def centred(rows: Floats) -> Interval:
        assert equilibrium.exact is not None
        constants = rationals(rows) @ lifted(equilibrium.exact)
        return Interval.of(rows).replaced((..., -1), Interval.around(constants))

    _require_few(len(cones) * len(model.maps))
    parents, pieces = np.indices((len(cones), len(model.maps))).reshape(2, -1)
    cones = cones[parents]
    for number in range(max(map(len, model.reach))):
        trivial = cones.cuts.mid[0]
        rows = np.array([own[number] if number < len(own) else trivial for own in model.reach])
        forms = centred(rows)[pieces]
        kept = np.flatnonzero(~is_positive(cones, -forms))
        cones, pieces = cones[kept].restricted(np.arange(len(kept)), forms[kept]), pieces[kept]
    maps = centred(model.maps)[pieces]
    return cones, Interval(maps.mid.transpose(0, 2, 1), maps.radius.transpose(0, 2, 1))


def _through_circuit(
    circuit: Circuit, equilibrium: ProvedEquilibrium, cones: Cones, is_positive: PositivityTest
) -> tuple[Cones, Interval]:
    """Carry through the stages each output's change from its value at x*, as a form."""
    size = len(cones.reach)
    ranges = circuit.argument_bounds(equilibrium.box.widened(cones.reach))
    changes = [Interval.of(np.tile(np.eye(size + 1, size), (len(cones), 1, 1)))]
    for stage in circuit.stages:
        change = stage.linear_bounds([changes[source] for source in stage.sources])
        if stage.operation == "relu":
            span = ranges[stage]
            cones, parents, change = _split(cones, stage, change, equilibrium, span, is_positive)
            changes = [each[parents] for each in changes]
        else:
            change = stage.function.change(change, ranges[stage])
        changes.append(change)
    return cones, changes[-1]


def _signs(cones: Cones, forms: Interval, is_positive: PositivityTest) -> Floats:
    """1 where a form is proved >= 0 on its part, -1 where it is proved <= 0, and else 0."""
    signs = 1.0 * (is_positive(cones, forms) | (forms.magnitude == 0).all(axis=1))
    others = np.flatnonzero(signs == 0)
    signs[others] = -1.0 * is_positive(cones[others], -forms[others])
    return signs


def _split(
    cones: Cones,
    stage: Stage,
    change: Interval,
    equilibrium: ProvedEquilibrium,
    span: Interval,
    is_positive: PositivityTest,
) -> tuple[Cones, Indices, Interval]:
    """Split the parts until each ReLU of a stage has one sign on each."""
    start, parents = equilibrium.arguments[stage], np.arange(len(cones))
    arguments = change.replaced((slice(None), -1), change[:, -1] + start)
    # Most units keep their sign on a whole part, so settle those before the parts multiply.
    signs = np.tile((span.lower >= 0) - 1.0 * (span.upper < 0), (len(cones), 1))
    pairs = np.argwhere(signs == 0)
    for parts, units in (each.T for each in np.array_split(pairs, len(pairs) // _BATCH + 1)):
        signs[parts, units] = _signs(cones[parts], arguments[parts, :, units], is_positive)
    for unit in np.flatnonzero((signs == 0).any(axis=0)):
        forms, unsure = arguments[parents, :, unit], np.flatnonzero(signs[:, unit] == 0)
        if len(parents) > arguments.shape[0]:
            signs[unsure, unit] = _signs(cones[unsure], forms[unsure], is_positive)
        both = np.flatnonzero(signs[:, unit] == 0)
        order, copies = np.r_[np.arange(len(cones)), both], len(cones) + np.arange(len(both))
        _require_few(len(order))
        sides = Interval.concatenate([-forms[both], forms[both]])
        cones = cones[order].restricted(np.r_[both, copies], sides)
        parents, signs = parents[order], signs[order]
        signs[both, unit], signs[copies, unit] = -1, 1

    # relu(z) - relu(z*) is (z - z*) - relu(-z*) where z >= 0, and -relu(z*) elsewhere.
    active = signs > 0
    offsets = -stage.function.bounds(Interval.where(active, -start, start))
    change = Interval.where(active[:, None], change[parents], 0.0)
    return cones, parents, change.replaced((slice(None), -1), change[:, -1] + offsets)
