"""The proof that a gauge falls on one part, as a matrix that is negative definite.

Lemma. Scale z by the part's outer radius, and let the model give m = value + slope @ z + errors.

- A flow's gauge falls at the rate r where 2 z @ m + 2 r z @ z < 0.
- A map's does where 2 w @ m - w @ w - (1 - r)^2 z @ z < 0 for every w, and so for w = m.

Call v the vector that m is multiplied by. An error e adds at most 2 |e @ v| <= p + (e @ v)^2 / p,
for any p > 0. The part's sides are quadratics that are not negative on it, so adding multiples of
them can only raise the left side there. The sum is a quadratic form in (z, 1), or in (z, w, 1). If
it is negative definite, the inequality holds on the part.
"""

from typing import NamedTuple

import numpy as np

from certificates.checker.ellipsoids.parts import Parts
from certificates.checker.ellipsoids.shell import FieldBounds
from pwageom.arrays import Floats, Mask
from pwageom.rigorous import Interval
from pwageom.rigorous.matrices import is_negative_definite

_SHORTEST = 2.0**-200
"""An error counts as this long at least, so that its p is positive."""


class Inequalities(NamedTuple):
    """The lemma's terms, as symmetric matrices, in each of N cases.

    Attributes
    ----------
    decrease
        The left side without the errors.
    sides
        One for each coordinate of z, and then for the outer and the inner sphere.
    errors
        As linear forms.
    """

    decrease: Interval
    sides: Floats
    errors: Interval

    @property
    def error_lengths(self) -> Floats:
        """Each p is given as a multiple of this."""
        return np.linalg.norm(self.errors.mid, axis=2) + _SHORTEST

    def hold(self, multipliers: Floats) -> Mask:
        """Which cases these multipliers prove: those of the sides, and then those of the errors."""
        count, sides, size, _ = self.sides.shape
        weights = multipliers[:, :sides]
        splits = multipliers[:, sides:] * self.error_lengths
        flat = Interval.of(weights[:, None]) @ self.sides.reshape(count, sides, size * size)
        added = Interval(*(each.reshape(count, size, size) for each in (flat.mid, flat.radius)))
        squares = self.errors.transposed() @ (
            self.errors * Interval.of(splits).reciprocal()[..., None]
        )
        constant = Interval.of(splits).sum(1)[:, None, None] * np.diag(np.eye(size)[-1])
        is_allowed = (weights >= 0).all(axis=1) & (splits > 0).all(axis=1)
        return is_allowed & is_negative_definite(self.decrease + added + squares + constant)


def inequalities(parts: Parts, bounds: FieldBounds, rate: float, is_map: bool) -> Inequalities:
    """The inequalities that show a gauge to fall at a rate. A map's rate must not be past one."""
    size = bounds.slope.shape[-1]
    scales = 1 / parts.upper[:, -1:]
    variables = np.eye(2 * size + 1 if is_map else size + 1)
    z = variables[:size]
    v = variables[-1 - size : -1]
    one = variables[-1:]
    model = Interval.concatenate([bounds.slope, (bounds.value * scales)[..., None]], axis=2)
    product = Interval.of(v.T) @ model @ np.vstack([z, one])
    if is_map:
        kept = Interval.of(1.0) - rate
        allowance = -(kept * kept * (z.T @ z) + v.T @ v)
    else:
        allowance = Interval.of(rate) * (2 * z.T @ z)
    errors = (Interval.of(bounds.errors) * scales[..., None]) @ v
    decrease = product + product.transposed() + allowance
    return Inequalities(decrease, _sides(parts, scales, len(variables)), errors)


def _sides(parts: Parts, scales: Floats, width: int) -> Floats:
    """radius^2 - (z - middle)^2 for each coordinate; outer^2 - z @ z; and z @ z - inner^2."""
    box = Interval.between(*parts)[:, :-1] * scales
    axes = np.arange(parts.lower.shape[1] - 1)
    middles, radii = Interval.of(box.mid), Interval.of(box.radius)
    inner, outer = (Interval.of(ends[:, -1]) * scales[:, 0] for ends in parts)
    sides = np.zeros((parts.count, len(axes) + 2, width, width))
    sides[:, axes, axes, axes] = -1
    sides[:, axes, axes, -1] = sides[:, axes, -1, axes] = box.mid
    sides[:, axes, -1, -1] = (radii * radii - middles * middles).upper
    sides[:, -2, axes, axes] = -1
    sides[:, -2, -1, -1] = (outer * outer).upper
    sides[:, -1, axes, axes] = 1
    sides[:, -1, -1, -1] = -(inner * inner).lower
    return sides
