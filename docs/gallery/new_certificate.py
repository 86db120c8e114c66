"""A new certificate type: an invariant set on which the speed stays below a limit."""

from dataclasses import dataclass
from functools import partial

from certificates import BarrierFunction, Condition, Within, value
from pwageom import Cell, load_example
from solvers import IISE


@dataclass(frozen=True, eq=False, repr=False)
class SpeedLimit(BarrierFunction, kind="speed-limit"):
    limit: float = 1.0

    def conditions(self):
        yield from super().conditions()
        (left, _), (right, top) = self.field.domain.bounds
        too_fast = Cell.box([left, self.limit], [right, top])
        yield Condition("slow enough", value(self.function) < 0, Within(too_fast))

    @property
    def claim(self):
        return f"{super().claim} Its speed stays below {self.limit}."


method = IISE(claim=partial(SpeedLimit, limit=1.2))
slow = method.run(load_example("pendulum").field, equilibrium=[0, 0], time_limit=None, iterations=8)
assert slow.check()
assert slow.contains([[-1, 1.1], [-1, 1.3]]).tolist() == [True, False]

slow.plot().figure.savefig("new_certificate.png", bbox_inches="tight")
