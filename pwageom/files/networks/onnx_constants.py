"""The ONNX operators on constants, which exporters leave in to make shapes and normalisers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwageom.errors import InputError
from pwageom.files.allowance import Allowance
from pwageom.files.networks.onnx_operators import FLOATS
from pwageom.files.networks.onnx_shapes import REARRANGING, rearranged

CASTS = {**FLOATS, 6: np.int32, 7: np.int64}
ARITHMETIC: dict[str, np.ufunc] = {
    "Add": np.add,
    "Div": np.divide,
    "Exp": np.exp,
    "Mul": np.multiply,
    "Neg": np.negative,
    "Pow": np.power,
    "Reciprocal": np.reciprocal,
    "Sqrt": np.sqrt,
    "Sub": np.subtract,
}


def computed(
    operator: str, operands: list[Any], attributes: dict[str, Any], allowance: Allowance
) -> list[NDArray[Any]]:
    """An operator's results, in the precision of its first operand as a runtime would give them."""
    if operator == "Constant":
        [(name, value)] = attributes.items()
        return [np.asarray(value, np.float32 if name.startswith("value_float") else None)]
    sizes = [operand.size for operand in operands if operand is not None]
    if operator in REARRANGING:
        allowance.spend(sizes if operator == "Gather" else [sum(sizes)])
        return rearranged(operator, operands, attributes)
    if operator == "Cast" and attributes["to"] in CASTS:
        allowance.spend(sizes)
        return [operands[0].astype(CASTS[attributes["to"]])]
    if operator == "CastLike":
        allowance.spend(sizes[:1])
        return [operands[0].astype(operands[1].dtype)]
    if operator in ARITHMETIC and len(operands) == ARITHMETIC[operator].nin:
        allowance.spend(np.broadcast_shapes(*(operand.shape for operand in operands)))
        with np.errstate(all="ignore"):
            return [np.asarray(ARITHMETIC[operator](*operands)).astype(operands[0].dtype)]
    raise InputError("this operator is not supported on constants: export with constant folding")
