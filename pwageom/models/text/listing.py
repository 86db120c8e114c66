"""A model's equations, listed for a reader."""

from collections.abc import Mapping
from typing import Any

from pwageom.models.time import Time


def written_out(description: Mapping[str, Any], time: Time) -> str:
    """A description of equations, as lines for a reader."""
    states, lines = description["states"], []
    if controller := description.get("controller"):
        inputs = ", ".join(controller.get("inputs", states))
        kind = "law" if "pieces" in controller else "network"
        lines.append(f"{', '.join(controller['outputs'])} = {kind}({inputs})")
    for name, bounds in description.get("parameters", {}).items():
        lines.append(f"{bounds['lower']} <= {name} <= {bounds['upper']}")
    for name, bounds in description.get("signals", {}).items():
        lines.append(f"{bounds['lower']} <= {name}(t) <= {bounds['upper']}")
    lines += [f"{name} = {text}" for name, text in description["definitions"].items()]
    sides = [f"next {name}" if time.is_discrete else f"d{name}/dt" for name in states]
    if mass := description.get("mass"):
        terms = (
            [(m, side) for m, side in zip(row, sides, strict=True) if m != "0"] for row in mass
        )
        sides = [" + ".join(f"({m})*{side}" for m, side in row) for row in terms]
    equations = zip(sides, description[time.equations], strict=True)
    lines += [f"{side} = {text}" for side, text in equations]
    return "\n".join(lines + _sampling_lines(description.get("sampling", {})))


def _sampling_lines(sampling: Mapping[str, Any]) -> list[str]:
    updates = sampling.get("updates", {}).items()
    lines = [f"next {name} = {text}, once in {sampling['period']}" for name, text in updates]
    if sampling.get("held"):
        late = f", and {sampling['delay']} late" if "delay" in sampling else ""
        lines.append(f"{', '.join(sampling['held'])}: held for {sampling['period']}{late}")
    return lines
