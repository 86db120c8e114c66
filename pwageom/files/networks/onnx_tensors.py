"""The constant tensors of an ONNX model."""

from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pwageom.errors import InputError, import_extra
from pwageom.files.access import read_bytes
from pwageom.files.allowance import Allowance


class TensorReader:
    """Reads tensors within the size limit, from the model or from data files in its folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self._files: dict[Path, bytes] = {}
        self.allowance = Allowance()

    def array(self, tensor: Any) -> NDArray[Any]:
        """The values of a `TensorProto`."""
        onnx = import_extra("onnx", "onnx")
        self.allowance.spend(tensor.dims)
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            location = {item.key: item.value for item in tensor.external_data}
            tensor.raw_data = self._external(location)
            tensor.data_location = onnx.TensorProto.DEFAULT
        array: NDArray[Any] = onnx.numpy_helper.to_array(tensor)
        if tensor.data_type == onnx.TensorProto.BFLOAT16:
            return array.astype(float)
        if array.dtype.kind not in "biuf":
            raise InputError(f"tensor {tensor.name!r} does not hold real numbers")
        return array

    def _external(self, place: dict[str, str]) -> bytes:
        path = (self._folder / place["location"]).resolve()
        if not path.is_relative_to(self._folder):
            raise InputError(f"its data file {place['location']!r} is outside the model's folder")
        if not path.is_file():
            raise InputError(f"its data file {place['location']!r} is missing")
        if path not in self._files:
            self._files[path] = read_bytes(path)
            self.allowance.spend((len(self._files[path]),), item_bytes=1)
        start = int(place.get("offset", 0))
        end = start + int(place["length"]) if "length" in place else None
        return self._files[path][start:end]
