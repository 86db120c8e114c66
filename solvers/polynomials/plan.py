"""The degree and the price of each round, chosen so that its proof has a wanted size."""

import math
from typing import NamedTuple

from pwageom.limits import MAX_POLYNOMIAL_DEGREE
from pwageom.rigorous.taylor.monomials import monomial_count
from solvers.polynomials.cost import Cost

_FIRST_BOXES, _MORE_BOXES = 3e6, 6.0
"""The first proof should take this many boxes, which is some seconds, and each next one this many
times as many. So a set comes early, and the proofs before the last take little of the time."""

_QUADRATIC_BOXES, _BOXES_PER_STATE = 5.0, 6.0
"""With no price a quadratic takes about 5 * 6^n boxes, and a quartic six times as many."""

_PER_DEGREE = 2.5
"""From there on, two more degrees take this many times the boxes."""

_UNIT_PRICE, _SAVING_POWER = 0.004, 1.5
"""A price p divides the boxes by about (1 + p / 0.004)^1.5."""

_HIGHEST_PRICE = 0.3
"""At this price V is all but quadratic, so a higher one would save nothing."""

_PLANNED_SHARE = 0.65
"""A proof is planned for this share of the time that its fit leaves, since its size is a guess."""

_LAST_STRETCH = 3.0
"""A round takes all of that time, if that is under this many times what it would take anyway."""

_LEAST_GAIN = 1.5
"""A lower price is worth a round only if it allows this many times the boxes."""

_MOST_TERMS = 2000
"""Past this a fit takes minutes, and seldom gains."""

_FITTING_SHARE = 1.5
"""Fitting, hunting and mending take about this many times as long as the last shaping, for as many
terms. Their time grows in proportion to the terms, and so does that of a box."""


class Round(NamedTuple):
    """What a round's proof was to cost; whether the time allowed it; and how long its fit took."""

    cost: Cost
    was_affordable: bool
    shaping_seconds: float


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

    def next(self, last: Round, seconds: float) -> "Plan | None":
        """The plan after this one's round, given the time that is left; None if none gains."""
        cost = last.cost
        if not math.isfinite(cost.boxes):
            return None
        plan = self._replace(free_boxes=cost.boxes * self._saving)
        if last.was_affordable and (self.degree == 2 or self.price == 0):
            free_boxes = plan.free_boxes * (_BOXES_PER_STATE if self.degree == 2 else _PER_DEGREE)
            plan = plan._replace(degree=self.degree + 2, free_boxes=free_boxes)
        growth = plan._terms / self._terms
        seconds -= _FITTING_SHARE * last.shaping_seconds * growth
        affordable = _PLANNED_SHARE * seconds * cost.boxes / (cost.seconds * growth)
        allowed = _MORE_BOXES * max(self.allowed_boxes, cost.boxes)
        allowed = affordable if affordable < _LAST_STRETCH * allowed else allowed
        if allowed <= (_LEAST_GAIN * cost.boxes if last.was_affordable else 0):
            return None
        plan = plan._replace(allowed_boxes=allowed)
        is_small = plan._terms <= _MOST_TERMS and plan.degree <= MAX_POLYNOMIAL_DEGREE
        return plan if is_small and plan.price <= _HIGHEST_PRICE else None
