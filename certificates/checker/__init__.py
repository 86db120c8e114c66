"""The checker: it proves conditions from a model and a function, and solves nothing.

Every decision rests on an outward-rounded interval or on fractions. What those leave open fails.
"""

from collections.abc import Sequence

import numpy as np

from certificates.checker.nodal import check_nodal
from certificates.checker.polytope import check_gauge
from certificates.checker.verdict import Unproved, Verdict
from certificates.conditions import AtEquilibrium, Condition
from certificates.gauge import Gauge
from pwageom import Field, GeometryError
from pwageom.arrays import Floats


def check(field: Field, equilibrium: Floats | None, conditions: Sequence[Condition]) -> Verdict:
    """Prove conditions on a field, or say which one is not proved and where."""
    functions = [function for condition in conditions for function in condition.functions]
    if not functions:
        return Verdict("form", detail="the certificate states no condition on a function")
    if equilibrium is None and any(
        each.except_equilibrium or isinstance(each.region, AtEquilibrium) for each in conditions
    ):
        return Verdict("equilibrium", detail="a condition needs one, but the certificate has none")
    try:
        with np.errstate(all="ignore"):
            prove = check_gauge if isinstance(functions[0], Gauge) else check_nodal
            prove(field, equilibrium, conditions)
    except Unproved as failure:
        return failure.verdict
    except (GeometryError, OverflowError, np.linalg.LinAlgError) as error:
        return Verdict("form", detail=f"its numbers are degenerate: {error}")
    return Verdict()
