"""The NNet text format of the Stanford Intelligent Systems Laboratory."""

import math
from collections import deque
from pathlib import Path

from pwageom.errors import InputError
from pwageom.files.access import read_text
from pwageom.files.networks.signal import Signal
from pwageom.models import Network

PLACEHOLDER = [0.0]
"""The line that writers leave in place of bounds or scaling that they do not use."""


class _Lines:
    """The lines of a file that are neither blank nor comments, taken one at a time."""

    def __init__(self, text: str) -> None:
        stripped = enumerate((line.strip() for line in text.split("\n")), start=1)
        self._lines = deque((n, line) for n, line in stripped if line and line[:2] != "//")
        self._number = 0

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._number}: {cause}")

    def take(self, what: str) -> str:
        if not self._lines:
            raise InputError(f"the file ends before {what}")
        self._number, line = self._lines.popleft()
        return line

    def numbers(self, what: str) -> list[float]:
        line = self.take(what)
        try:
            return [float(field) for field in line.removesuffix(",").split(",")]
        except ValueError:
            raise self.error(f"{what} must be numbers separated by commas") from None

    def sizes(self, what: str, count: int) -> list[int]:
        values = self.numbers(what)[:count]
        if len(values) < count or not all(value.is_integer() and value > 0 for value in values):
            raise self.error(f"{what} must be {count} positive whole numbers")
        return [int(value) for value in values]

    def setting(self, what: str, count: int) -> list[float]:
        values = self.numbers(what)
        if values != PLACEHOLDER and len(values) != count:
            raise self.error(f"{what} must be {count} numbers, not {len(values)}")
        return values

    def row(self, what: str, count: int) -> list[float]:
        values = self.numbers(what)
        if len(values) != count or not all(map(math.isfinite, values)):
            raise self.error(f"{what} must be {count} finite numbers")
        return values

    def require_end(self) -> None:
        if self._lines:
            raise InputError(f"line {self._lines[0][0]}: there is more after the last layer")


def read_nnet(path: Path) -> Network:
    """The network that clips and normalises its inputs, and scales its outputs back."""
    lines = _Lines(read_text(path))
    depth, inputs, outputs, _ = lines.sizes("the header", 4)
    sizes = lines.sizes("the layer sizes", depth + 1)
    if (sizes[0], sizes[-1]) != (inputs, outputs):
        raise lines.error(f"the layer sizes must run from {inputs} inputs to {outputs} outputs")
    lines.take("the unused flag")
    signal = _clipped(Signal.input(inputs), lines)
    means, ranges = _scaling(lines, inputs)
    signal = signal.shift(means[:inputs], -1).divide(ranges[:inputs])
    for layer, size in enumerate(sizes[1:], start=1):
        weight = [lines.row(f"a row of layer {layer}", signal.width) for _ in range(size)]
        bias = [lines.row(f"a bias of layer {layer}", 1)[0] for _ in range(size)]
        activation = "relu" if layer < depth else "linear"
        signal = signal.multiply(weight).shift(bias).activated(activation)
    lines.require_end()
    return signal.scale(ranges[inputs:] or 1.0).shift(means[inputs:] or 0.0).network()


def _clipped(signal: Signal, lines: _Lines) -> Signal:
    lower = lines.setting("the input minima", signal.width)
    upper = lines.setting("the input maxima", signal.width)
    if lower == upper == PLACEHOLDER:
        return signal
    if len(lower) != len(upper):
        raise lines.error("only one of the minima and the maxima is given for every input")
    if any(low > high for low, high in zip(lower, upper, strict=True)):
        raise lines.error("an input's maximum is below its minimum")
    return signal.clip(lower, upper)


def _scaling(lines: _Lines, inputs: int) -> tuple[list[float], list[float]]:
    """The means and ranges of the inputs, followed by those of the outputs if given."""
    means = lines.setting("the means", inputs + 1)
    ranges = lines.setting("the ranges", inputs + 1)
    if ranges == PLACEHOLDER:
        return means, [1.0]
    if 0 in ranges:
        raise lines.error("a range is zero")
    return means, ranges
