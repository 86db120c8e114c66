"""The outcome of a check."""

from dataclasses import dataclass

from pwageom.arrays import Floats

NO_COMMON_FORM = (
    "the functions must be nodal on one mesh, or else polynomials and gauges of one set. A "
    "continuous PWAFunction f on the domain becomes nodal as "
    "NodalFunction(mesh, f(mesh.vertices)), with mesh, _ = f.partition.triangulated()"
)
"""Why no proof takes the functions of some conditions."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """True if a certificate is proved. Otherwise it says which condition failed, and where.

    Attributes
    ----------
    condition
        The name of the first condition that could not be proved, or None.
    cell
        The number of the simplex, or of a gauge's facet, on which it failed.
    witness
        A point there.
    """

    condition: str | None = None
    cell: int | None = None
    witness: Floats | None = None
    detail: str = ""

    def __bool__(self) -> bool:
        return self.condition is None

    def __str__(self) -> str:
        if self:
            return "valid"
        cell = "" if self.cell is None else f" in cell {self.cell}"
        point = "" if self.witness is None else f" at {self.witness.tolist()}"
        detail = f": {self.detail}" if self.detail else ""
        return f"the condition '{self.condition}' fails{cell}{point}{detail}"


class Unproved(Exception):
    """Ends a check early, with the verdict that says why."""

    def __init__(
        self, condition: str, detail: str, cell: int | None = None, witness: Floats | None = None
    ) -> None:
        self.verdict = Verdict(str(condition), None if cell is None else int(cell), witness, detail)
        super().__init__(str(self.verdict))
