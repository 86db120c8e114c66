"""The answer to whether every state of a required set converges."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

from certificates import Basin
from pwageom import Cell
from pwageom.arrays import Floats
from pwageom.geometry import Drawable
from solvers.aims.counterexample import Counterexample
from solvers.aims.simulated_basin import SimulatedBasin

_SAMPLES = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Drawable):
    """What `Reach.decide` has found. It is true only if the required set is proved.

    Attributes
    ----------
    aim
        The field, the equilibrium or target, and the unsafe cells that it is about.
    basin
        What is certified, if anything. It claims the required set only if that is proved.
    counterexample
        A simulated solution from the required set that does not converge, if one was found.
    """

    aim: SimulatedBasin
    required: Cell
    basin: Basin | None = None
    counterexample: Counterexample | None = None

    _pictures: ClassVar[str] = "solvers.aims.decision_plot"

    @property
    def answer(self) -> Literal["proved", "fails", "undecided"]:
        """One of "proved", "fails" and "undecided"."""
        if self.basin is not None and self.basin.required is self.required:
            return "proved"
        return "undecided" if self.counterexample is None else "fails"

    @cached_property
    def left(self) -> Floats:
        """The points of a uniform sample (N, n) of the required set that are not certified."""
        points = self.required.sample(_SAMPLES, seed=0)
        return points if self.basin is None else points[~self.basin.contains(points)]

    @property
    def left_share(self) -> float:
        """About how much of the required set is not certified."""
        return len(self.left) / _SAMPLES

    def __bool__(self) -> bool:
        return self.answer == "proved"

    def __repr__(self) -> str:
        return f"<Decision: {self.answer}>"
