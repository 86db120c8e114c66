"""The degree and the price of each round, chosen so that its proof has a wanted size."""

import math
from typing import NamedTuple

from pwageom.rigorous.taylor.monomials import monomial_count
from solvers.polynomials.cost import Cost

_FIRST_BOXES, _MORE_BOXES = 3e6, 6.0
"""The first proof should take this many boxes, which is some seconds, and each next one this many
times as many. So a set comes early, and the proofs before the last take little of the time."""

_QUADRATIC_BOXES, _BOXES_PER_STATE = 5.0, 6.0
"""With no price a quadratic takes about 5 * 6^n boxes. Two more degrees count as one more state."""

_SAVING_PER_STATE = 5.0
"""A price p divides the boxes by about exp(5 n p)."""

_HIGHEST_PRICE = 0.3
"""At this price V is all but quadratic, so a higher one would save nothing."""

_PLANNED_SHARE = 0.65
"""A proof is planned for this share of the time that its fit leaves, since its size is a guess."""

_LAST_STRETCH = 3.0
"""A round takes all of that time, if that is under this many times what it would take anyway."""

_LEAST_GAIN = 1.5
"""A lower price is worth a round only if it allows this many times the boxes."""

_MOST_TERMS, _MOST_DEGREE = 2000, 6
"""Past these a fit takes minutes, and seldom gains."""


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
    def price(self) -> float:
        """The price on V's higher terms that should bring the proof down to the boxes allowed."""
        excess = math.log(self.free_boxes / self.allowed_boxes)
        return max(excess, 0.0) / (_SAVING_PER_STATE * self.dimension)

    def next(self, cost: Cost, was_affordable: bool, seconds: float) -> "Plan | None":
        """The plan after a round of this cost, given the time for a proof; None if none gains."""
        if not math.isfinite(cost.boxes):
            return None
        affordable = _PLANNED_SHARE * seconds * cost.boxes / cost.seconds
        allowed = _MORE_BOXES * max(self.allowed_boxes, cost.boxes)
        allowed = affordable if affordable < _LAST_STRETCH * allowed else allowed
        if allowed <= (_LEAST_GAIN * cost.boxes if was_affordable else 0):
            return None
        free = cost.boxes * math.exp(_SAVING_PER_STATE * self.dimension * self.price)
        plan = self._replace(free_boxes=free, allowed_boxes=allowed)
        if self.degree == 2 or (self.price == 0 and was_affordable):
            plan = plan._replace(degree=self.degree + 2, free_boxes=free * _BOXES_PER_STATE)
        is_small = monomial_count(plan.dimension, plan.degree) <= _MOST_TERMS
        is_useful = plan.price <= _HIGHEST_PRICE and plan.degree <= _MOST_DEGREE
        return plan if is_small and is_useful else None
