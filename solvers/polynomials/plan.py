"""The degree and the price of each round, chosen so that its proof has a wanted size."""

import math
from typing import NamedTuple

from pwageom.limits import MAX_POLYNOMIAL_DEGREE
from pwageom.rigorous.taylor.monomials import monomial_count

_FIRST_BOXES, _MORE_BOXES = 3e6, 4.0
"""The first proof should take this many boxes, which is some seconds, and each next one this many
times as many. So a set comes early, and the proofs before the last take little of the time."""

_OVERRUN = 3.0
"""A proof may take this many times its boxes. With more, V is fitted again at a higher price."""

_QUADRATIC_BOXES, _BOXES_PER_STATE = 5.0, 6.0
"""With no price a quadratic takes about 5 * 6^n boxes, and a quartic six times as many."""

_PER_DEGREE = 2.5
"""From there on, two more degrees take this many times the boxes."""

_UNIT_PRICE, _SAVING_POWER = 0.004, 1.5
"""A price p divides the boxes by about (1 + p / 0.004)^1.5."""

_HIGHEST_PRICE = 0.3
"""At this price V is all but quadratic, so a higher one would save nothing."""

_MOST_TERMS = 2000
"""Past this a fit takes minutes, and seldom gains."""

_FIT_WORK, _TERM_WORK, _MATRIX_WORK = 1.2e9, 4e6, 14.0
"""The operations of a fit and its hunts: a fixed number, one for each of V's terms, and one for the
cube of their number."""


class Plan(NamedTuple):
    """A round's degree; the boxes that it would take with no price; and those that it may take."""

    dimension: int
    degree: int
    free_boxes: float
    allowed_boxes: float

    @classmethod
    def first(cls, dimension: int, degree: int) -> "Plan":
        """The plan of a first round, from what is typical."""
        free_boxes = _QUADRATIC_BOXES * _BOXES_PER_STATE ** (dimension + degree / 2 - 1)
        return cls(dimension, degree, free_boxes, _FIRST_BOXES)

    @property
    def _saving(self) -> float:
        """The factor by which the price should divide the boxes."""
        return max(self.free_boxes / self.allowed_boxes, 1.0)

    @property
    def price(self) -> float:
        """The price on V's higher terms that should bring the proof down to the boxes allowed."""
        return float(_UNIT_PRICE * (self._saving ** (1 / _SAVING_POWER) - 1))

    @property
    def _terms(self) -> int:
        return monomial_count(self.dimension, self.degree)

    @property
    def fitting_work(self) -> float:
        """About the operations that the round takes before its proof."""
        return _FIT_WORK + _TERM_WORK * self._terms + _MATRIX_WORK * self._terms**3

    @property
    def most_boxes(self) -> float:
        """The boxes past which a proof is not begun."""
        return _OVERRUN * self.allowed_boxes

    def next(self, boxes: float) -> "Plan | None":
        """The plan after a round whose proof was to take so many boxes; None if none gains."""
        if not math.isfinite(boxes):
            return None
        plan = self._replace(free_boxes=boxes * self._saving)
        if boxes <= self.most_boxes:
            plan = plan._replace(allowed_boxes=max(_MORE_BOXES * boxes, self.allowed_boxes))
            if self.degree == 2 or self.price == 0:
                more = _BOXES_PER_STATE if self.degree == 2 else _PER_DEGREE
                plan = plan._replace(degree=self.degree + 2, free_boxes=more * plan.free_boxes)
        is_small = plan._terms <= _MOST_TERMS and plan.degree <= MAX_POLYNOMIAL_DEGREE
        return plan if is_small and plan.price <= _HIGHEST_PRICE else None
